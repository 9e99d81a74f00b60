"""Samples and their targets, wherever they came from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A matrix with a sample in each row, and the targets. `load` and `read` return one.

    To add a data set by name, write a subclass with a ``name`` and the class method `load`, and
    put it in a ``--plugin`` file or in the entry point group ``gaugebench.datasets``.

    Parameters
    ----------
    A : (m, n) array or sparse matrix
    b : (m,) array, optional
        Numbers, or the names of classes. A matrix to complete has none.
    features : sequence of n str, optional
        The names of A's columns.

    Raises
    ------
    ValueError
        If the sizes do not agree.
    """

    name: ClassVar[str]

    A: Any
    b: Any = None
    features: Sequence[str] | None = None

    def __post_init__(self) -> None:
        matrix = self.A if sparse.issparse(self.A) else np.asarray(self.A)
        if matrix.ndim != 2:
            raise ValueError(f"A must be a matrix, but its shape is {matrix.shape}")
        n_rows, n_columns = matrix.shape
        object.__setattr__(self, "A", matrix)
        if self.b is not None:
            targets = np.asarray(self.b)
            if targets.shape != (n_rows,):
                raise ValueError(f"A has {n_rows} rows, but the shape of b is {targets.shape}")
            is_text = targets.dtype.hasobject and all(isinstance(word, str) for word in targets)
            object.__setattr__(self, "b", targets.astype(str) if is_text else targets)
        if self.features is not None:
            names = [str(name) for name in self.features]
            if len(names) != n_columns:
                raise ValueError(f"A has {n_columns} columns, but there are {len(names)} features")
            object.__setattr__(self, "features", names)

    def __repr__(self) -> str:
        storage = "sparse" if sparse.issparse(self.A) else "dense"
        return (
            f"<Dataset of {self.A.shape[0]:,} samples and {self.A.shape[1]:,} features, {storage}>"
        )

    @classmethod
    def load(cls) -> "Dataset":
        """Return the data of a named data set, as ``cls(A, b, features)`` or from `read`."""
        raise NotImplementedError
