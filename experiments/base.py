"""What an experiment is."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, TypeVar

from matplotlib.figure import Figure

from gaugebench.reports.claims import Claim
from gaugebench.reports.tables import Table
from gaugebench.runner.plan import Scale, Study
from gaugebench.runner.store.records import Records

T = TypeVar("T")


@dataclass(frozen=True)
class Setting:
    """One line of a protocol, and whether the paper, its authors' scripts or we chose it."""

    text: str
    origin: Literal["paper", "authors", "ours"] = "paper"


class Experiment(Study):
    """A published table or figure: its protocol, its claims, and how to show its records.

    The first line of a subclass's docstring is its title.

    Attributes
    ----------
    source : str
        The paper, and the table or figure in it, as in "Sun and Bach (2020), Figure 5". The page
        groups experiments by what comes before the table or figure.
    key_figure : str
        The name of the figure that stands for the paper on the page's first screen. If none of
        the paper's experiments names one, their first figure does.
    datasets : tuple of str
        The real data sets it reads. They are fetched before any run starts.
    optional_datasets : tuple of str
        Those it can do without, by running on a labelled stand-in.
    compares_solvers : bool
        Whether the report adds convergence curves and a performance profile.
    needs_measurements : bool
        Whether its table and figures read what `run` returns. If so, they get no run that was
        killed at its time limit.
    unjudged : tuple of str
        The labels of solvers that are only shown. No claim sees their runs.
    """

    source: ClassVar[str] = ""
    key_figure: ClassVar[str] = ""
    datasets: ClassVar[tuple[str, ...]] = ()
    optional_datasets: ClassVar[tuple[str, ...]] = ()
    compares_solvers: ClassVar[bool] = False
    needs_measurements: ClassVar[bool] = True
    unjudged: ClassVar[tuple[str, ...]] = ()

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        """Describe the settings at a scale."""
        return ()

    @abstractmethod
    def table(self, records: Records) -> Table:
        """Summarise the runs that gave a point. There is at least one, but any may be missing."""

    def figures(self, records: Records) -> Mapping[str, Figure]:
        """Draw the same runs; the keys name the files."""
        return {}

    def claims(self) -> Sequence[Claim]:
        """Return the published claims that the runs test."""
        return ()


def at_scale(scale: Scale, *, smoke: T, standard: T, paper: T) -> T:
    """Pick the value for a scale."""
    return {"smoke": smoke, "standard": standard, "paper": paper}[scale]
