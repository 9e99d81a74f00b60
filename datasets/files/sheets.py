"""Rows and named columns, whatever holds them. Faults are named by row and column."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gaugebench.datasets.files.text import name_key
from gaugebench.numerics.checks import Array

DROP_HINT = "--drop-incomplete leaves such rows out"


class Words(NamedTuple):
    """A column as text: its distinct words, and each row's position among them."""

    distinct: list[str]
    positions: Array

    def by_row(self) -> Array:
        """Return each row's word."""
        return np.array(self.distinct, object)[self.positions]


class Sheet(ABC):
    """A table whose ``columns`` hold data; ``names`` is empty if it has no header."""

    names: Sequence[str] = ()
    columns: Sequence[int]
    is_sparse = False
    is_complex = False
    target_is_last = False  # whatever the columns are called, as in ARFF

    @property
    @abstractmethod
    def n_rows(self) -> int:
        """The number of rows."""

    @abstractmethod
    def numbers(self, columns: Sequence[int], gaps: bool = False) -> Any:
        """Return some columns as a matrix. With ``gaps``, a missing cell is NaN and no fault."""

    @abstractmethod
    def peek(self, columns: Sequence[int], rows: slice = slice(None)) -> Array:
        """Return some cells as a dense real matrix, with NaN for each that holds no number."""

    @abstractmethod
    def missing(self, columns: Sequence[int]) -> Any:
        """Return a matrix, which may be sparse, that is true for each missing cell."""

    @abstractmethod
    def text_columns(self, columns: Sequence[int]) -> list[int]:
        """Return those of the columns that hold words, and no number."""

    @abstractmethod
    def labels(self, column: int) -> Array:
        """Return a column as numbers if it holds numbers, and otherwise as text."""

    @abstractmethod
    def words(self, column: int, gaps: bool = False) -> Words:
        """Return a column as text. With ``gaps``, a missing cell is no fault."""

    @abstractmethod
    def keep(self, rows: Array) -> None:
        """Keep these rows alone, in this order. Messages still give their numbers in the file."""

    @abstractmethod
    def place(self, row: int, column: int) -> str:
        """Say where a cell is in the file."""

    def row_labels(self) -> Array | None:
        """Return the rows' labels, if they stand apart from the columns."""
        return None

    def integers(self, column: int) -> tuple[Array, Array] | None:
        """Return what `words` does, as integers, where that is quicker for a column of digits."""
        return None

    def take(self, columns: Sequence[int], is_taken: Array | None = None) -> Any:
        """Return `numbers`, as the sheet's last use. The columns must be in order.

        With ``is_taken``, they go where it is true, in a wider matrix whose rest is not filled.
        """
        if is_taken is None:
            return self.numbers(columns)
        matrix = np.empty((self.n_rows, is_taken.size), complex if self.is_complex else float, "F")
        if columns:
            matrix[:, is_taken] = self.numbers(columns)
        return matrix

    def vector(self, column: int) -> Array:
        """Return one column of numbers."""
        values = self.numbers([column])
        return (values.toarray() if sparse.issparse(values) else values).ravel()

    def name(self, column: int) -> str:
        """Return a column's name, or its number if it has none."""
        is_named = column < len(self.names) and self.names[column]
        return self.names[column] if is_named else str(column + 1)

    def find(self, wanted: str) -> int:
        """Return the column of that name, whatever its case and spaces, or of that number."""
        for key in str.strip, name_key:  # an exact match comes first
            found = [j for j, name in enumerate(self.names) if name and key(name) == key(wanted)]
            if len(found) > 1:
                numbers = " and ".join(str(j + 1) for j in found)
                raise ValueError(f"{wanted!r} names the columns {numbers}: give a number instead")
            if found:
                return found[0]
        if wanted.strip().isdecimal() and int(wanted) - 1 in self.columns:
            return int(wanted) - 1
        known = ", ".join(repr(self.name(j)) for j in self.columns[:30])
        hint = "The columns are" if self.names else "It has no header, so its columns are numbered"
        more = ", ..." if len(self.columns) > 30 else ""
        raise ValueError(f"there is no column {wanted!r}. {hint}: {known}{more}")


class MatrixSheet(Sheet):
    """A dense or sparse array; a vector is one column. ``what`` is its name in messages."""

    def __init__(self, what: str, array: Any, names: Sequence[str] = ()) -> None:
        if array.dtype.hasobject:
            raise ValueError(f"{what} holds objects, not numbers; nothing is ever unpickled")
        if array.ndim not in (1, 2) or 0 in array.shape:
            raise ValueError(f"{what} must be a vector or a matrix, but its shape is {array.shape}")
        self.what = what
        self.array = array.reshape(array.shape[0], -1)
        self.names = names
        self.columns = range(self.array.shape[1])
        self.is_sparse = sparse.issparse(array)
        self.is_complex = array.dtype.kind == "c"
        self._lines = np.arange(1, self.n_rows + 1)

    @property
    def n_rows(self) -> int:
        return self.array.shape[0]

    def numbers(self, columns: Sequence[int], gaps: bool = False) -> Any:
        if self.array.dtype.kind not in "biufc":
            raise ValueError(f"{self.what} must hold numbers, but its type is {self.array.dtype}")
        stored = self._select(columns)
        with np.errstate(over="ignore"):
            values = stored.astype(complex if self.is_complex else float, copy=False)
        entries = values.tocoo().data if self.is_sparse else values.ravel()
        faulty = np.isinf(entries) if gaps else ~np.isfinite(entries)
        if not faulty.any():
            return values
        k = int(faulty.argmax())
        if self.is_sparse:
            i, j = (indices[k] for indices in values.tocoo().coords)
        else:
            i, j = divmod(k, len(columns))
        entry = (stored.tocsr() if self.is_sparse else stored)[i, j]
        if np.isnan(entry):
            fault = f"is missing (NaN); {DROP_HINT}"
        elif np.isinf(entry):
            fault = "is infinite"
        else:
            fault = f"holds {entry!s}, which is too large for double precision: rescale the data"
        raise ValueError(f"{self.place(i, columns[j])} {fault}")

    def peek(self, columns: Sequence[int], rows: slice = slice(None)) -> Array:
        if self.array.dtype.kind not in "biufc":
            return np.full((len(self._lines[rows]), len(columns)), np.nan)
        part = (
            self._select(columns).toarray()[rows] if self.is_sparse else self.array[rows, columns]
        )
        with np.errstate(over="ignore"):
            values = part.real.astype(float)
        return np.where(np.isfinite(values), values, np.nan)

    def missing(self, columns: Sequence[int]) -> Any:
        stored = self._select(columns)
        if self.is_sparse:
            entries = stored.tocoo()
            return sparse.coo_array((np.isnan(entries.data), entries.coords), entries.shape)
        return np.isnan(stored) if stored.dtype.kind in "fc" else np.zeros(stored.shape, bool)

    def text_columns(self, columns: Sequence[int]) -> list[int]:
        return []  # an array of text may hold classes, but not features

    def labels(self, column: int) -> Array:
        if self._is_text:
            return np.strings.strip(self.array[:, column].astype(str))
        return self.vector(column)

    def words(self, column: int, gaps: bool = False) -> Words:
        distinct, positions = np.unique(self.labels(column), return_inverse=True)
        return Words([str(value).removesuffix(".0") for value in distinct.tolist()], positions)

    def keep(self, rows: Array) -> None:
        self.array = (self.array.tocsr() if self.is_sparse else self.array)[rows]
        self._lines = self._lines[rows]

    def place(self, row: int, column: int) -> str:
        return f"row {self._lines[row]}, column {column + 1} of {self.what}"

    @property
    def _is_text(self) -> bool:
        return self.array.dtype.kind in "US"

    def _select(self, columns: Sequence[int]) -> Any:
        if len(columns) == len(self.columns):
            return self.array
        return (self.array.tocsc() if self.is_sparse else self.array)[:, columns]
