"""Rows and named columns, held as text or as a matrix. Faults are named by row and column."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gaugebench.datasets.files import layout, numerals
from gaugebench.datasets.files.text import name_key, note
from gaugebench.numerics.checks import Array


class Sheet(ABC):
    """A table whose ``columns`` hold data; ``names`` is empty if it has no header."""

    names: Sequence[str] = ()
    columns: Sequence[int]

    @abstractmethod
    def numbers(self, columns: Sequence[int], gaps: bool = False) -> Any:
        """Return some columns as a matrix. With ``gaps``, a missing cell is NaN and no fault."""

    @abstractmethod
    def labels(self, column: int) -> Array:
        """Return a column as numbers if it holds numbers, and otherwise as text."""

    @abstractmethod
    def words(self, column: int) -> Array:
        """Return a column as text."""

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

    def __init__(self, what: str, array: Any) -> None:
        if array.dtype.hasobject:
            raise ValueError(f"{what} holds objects, not numbers; nothing is ever unpickled")
        if array.ndim not in (1, 2) or 0 in array.shape:
            raise ValueError(f"{what} must be a vector or a matrix, but its shape is {array.shape}")
        self.what = what
        self.array = array.reshape(array.shape[0], -1)
        self.columns = range(self.array.shape[1])

    def numbers(self, columns: Sequence[int], gaps: bool = False) -> Any:
        if self.array.dtype.kind not in "biufc":
            raise ValueError(f"{self.what} must hold numbers, but its type is {self.array.dtype}")
        values = self.array.astype(complex if self.array.dtype.kind == "c" else float, copy=False)
        if len(columns) < len(self.columns):
            values = (values.tocsc() if sparse.issparse(values) else values)[:, columns]
        entries = values.tocoo().data if sparse.issparse(values) else values.ravel()
        faulty = np.isinf(entries) if gaps else ~np.isfinite(entries)
        if faulty.any():
            k = int(faulty.argmax())
            if sparse.issparse(values):
                i, j = (indices[k] for indices in values.tocoo().coords)
            else:
                i, j = divmod(k, len(columns))
            fault = "is missing (NaN)" if np.isnan(entries[k]) else "is infinite"
            raise ValueError(f"row {i + 1}, column {columns[j] + 1} of {self.what} {fault}")
        return values

    def labels(self, column: int) -> Array:
        if self.array.dtype.kind in "US":
            return np.strings.strip(self.array[:, column].astype(str))
        return self.vector(column)

    def words(self, column: int) -> Array:
        values = self.labels(column).tolist()
        return np.array([str(value).removesuffix(".0") for value in values])


class TextSheet(Sheet):
    """The table in a delimited text. A first column with a blank header holds row labels."""

    def __init__(
        self,
        text: str,
        delimiter: str,
        target: str | None,
        decimal: str | None,
        header: bool | None,
    ) -> None:
        self._delimiter = delimiter
        self._decimal = decimal
        rows = layout.split_rows(text, delimiter)
        self.names, self.rows = layout.split_header(rows, target, header)
        if not self.rows:
            raise ValueError("it has a header, but no rows of data")
        self.columns = self._pad()
        if len(self.columns) == 1 and self.rows[-1].line - self.rows[0].line >= len(self.rows):
            note("blank rows within the column are passed over")

    def numbers(self, columns: Sequence[int], gaps: bool = False) -> Array:
        values = np.empty((len(self.rows), len(columns)))
        for i, (line, cells, _) in enumerate(self.rows):
            chosen = [cells[j] for j in columns]
            with suppress(ValueError):  # Python's own reading is quick, and nearly always enough
                if self._mark == "." and "_" not in "".join(chosen):
                    values[i] = chosen
                    if np.isfinite(values[i]).all():
                        continue
            values[i] = [self._number(line, j, cells[j], gaps) for j in columns]
        return values

    def labels(self, column: int) -> Array:
        cells = [row.cells[column] for row in self.rows]
        if sum(map(numerals.is_number, cells)) > len(cells) / 2:
            return self.vector(column)
        return np.char.lower(self.words(column))

    def words(self, column: int) -> Array:
        for line, cells, _ in self.rows:
            if numerals.is_missing(cells[column]):
                raise ValueError(f"{self._place(line, column)} is missing")
        return np.array([row.cells[column] for row in self.rows])

    def _pad(self) -> list[int]:
        """Give the rows one length, and return the columns from the first to the last in use."""
        lengths = Counter(len(row.cells) for row in self.rows)
        width = max(len(self.names), *lengths)
        if self.names and width > len(self.names) and lengths[width] <= len(self.rows) / 2:
            line = next(row.line for row in self.rows if len(row.cells) == width)
            raise ValueError(f"row {line} has {width} cells, but the header has {len(self.names)}")
        for _, cells, _ in self.rows:
            cells += [""] * (width - len(cells))
        header = list(self.names) + [""] * width
        first = next(j for j in range(width) if header[j] or any(row.cells[j] for row in self.rows))
        if self.names and name_key(header[first]) in ("", "unnamed:0"):  # pandas's name for none
            note("column %d has no name, so it is taken for row labels and left out", first + 1)
            first += 1
        return list(range(first, width))

    @cached_property
    def _mark(self) -> str:
        """The decimal mark: the user's, or the one that the cells show. It is never guessed."""
        cells = (cell for row in self.rows for cell in row.cells)
        mark = self._decimal or numerals.find_decimal_mark(cells)
        if mark:
            return mark
        usual, doubtful = (",", ".") if self._delimiter == ";" else (".", ",")
        for line, row, _ in self.rows:
            for j, cell in enumerate(row):
                if doubtful in cell and numerals.is_number(cell):
                    raise ValueError(
                        f"{self._place(line, j)} holds {cell!r}, where {doubtful!r} could mark "
                        f"decimals or thousands: pass --decimal . or --decimal ,"
                    )
        return usual

    def _number(self, line: int, column: int, cell: str, gaps: bool) -> float:
        value = numerals.parse(cell, self._mark)
        if np.isfinite(value) or (gaps and numerals.is_missing(cell)):
            return value
        if numerals.is_missing(cell):
            fault = f"is missing ({cell!r})" if cell else "is missing"
        elif np.isnan(value) and numerals.is_number(cell):
            fault = f"holds {cell!r}, but the file's decimal mark is {self._mark!r}"
        else:
            fault = f"holds {cell[:40]!r}, which is not a finite number"
            if not any(numerals.is_number(row.cells[column]) for row in self.rows):
                fault += "; --ignore leaves a column out"
            elif not self.names and line == self.rows[0].line:
                fault += "; if this row is the header, pass --header"
            elif line == self.rows[0].line and len(self.columns) == 1:
                fault += "; if it is the column's name, pass it as --target"
        raise ValueError(f"{self._place(line, column)} {fault}")

    def _place(self, line: int, column: int) -> str:
        name = self.name(column)
        named = "" if name == str(column + 1) else f" ({name!r})"
        return f"row {line}, column {column + 1}{named}"
