"""Data sets by name: the built-in ones, those of installed packages, and those in plugin files."""

from difflib import get_close_matches
from inspect import getattr_static

from gaugebench.datasets.dataset import Dataset
from gaugebench.solvers.plugins import Registry


class _DataSets(Registry[Dataset]):
    def _check(self, cls: object) -> None:
        super()._check(cls)
        method = getattr_static(cls, "load")
        if method is vars(Dataset)["load"] or not isinstance(method, classmethod | staticmethod):
            raise TypeError(
                f"{getattr(cls, '__name__', cls)} does not define the class method load"
            )


DATA_SETS = _DataSets("gaugebench.datasets", Dataset)


def load(name: str) -> Dataset:
    """Return a data set by its name, downloading it if it is not in the cache.

    Parameters
    ----------
    name : str
        ``"dorothea"``, ``"mnist"``, or the name of an installed plugin's data set.

    Returns
    -------
    Dataset
        The built-in ones give their training samples, with the labels -1 and +1.

    Raises
    ------
    ValueError
        If the name is unknown.
    RuntimeError
        If the data set is neither cached nor to be had; the message says where its files belong.
    """
    data = DATA_SETS.find(name).load()
    if not isinstance(data, Dataset):
        raise TypeError(f"load of {name!r} must return a gb.Dataset, got {type(data).__name__}")
    return data


def is_known(name: str) -> bool:
    """Whether a data set has that name."""
    return name in DATA_SETS.names()


def hint(name: str) -> str:
    """Return what to tell a user who gave an unknown name."""
    known = sorted(DATA_SETS.names())
    guess = "".join(f"Did you mean {close!r}? " for close in get_close_matches(name, known, 1))
    return f"{guess}The data sets are: {', '.join(known)}"
