"""A table's cells in memory: a matrix of numbers, and a code for each cell that holds a word."""

from collections.abc import Collection, Sequence
from decimal import Decimal
from math import isfinite, nan
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gaugebench.datasets.files import numerals
from gaugebench.datasets.files.limits import check_size
from gaugebench.numerics.checks import Array


class Cells:
    """A table that is filled from the top, from lists of cells or from DataFrames.

    Parameters
    ----------
    most_rows : int
        The rows to make room for.
    mark : str, optional
        The decimal mark with which plain numbers are read from text. Without one, text stays text.
    verbatim : collection of int
        The columns whose numbers are kept as text too, so that 007 differs from 7.

    Attributes
    ----------
    numbers : (rows, columns) array
        NaN where a cell is empty or holds a word.
    codes : (rows, columns) array of int
        Each word's place in `vocabulary`; 0 for a number or an empty cell.
    lines : (rows,) array of int
        The number by which the user knows each row.
    """

    def __init__(
        self,
        most_rows: int,
        mark: str | None = None,
        verbatim: Collection[int] = (),
        dtype: type = float,
    ) -> None:
        check_size("the table", (most_rows,))
        self.numbers: Array = np.empty((most_rows, 0), dtype)
        self.codes: Array = np.empty((most_rows, 0), np.int32)
        self.lines: Array = np.empty(most_rows, np.int64)
        self._mark = mark
        self._verbatim = verbatim
        self._code_of = {"": 0}
        self._n_rows = 0

    @property
    def vocabulary(self) -> list[str]:
        """The distinct words."""
        return list(self._code_of)

    def add_rows(self, lines: Sequence[int], rows: Sequence[Sequence[Any]]) -> None:
        """Append rows of any lengths, whose cells are text or Python's values."""
        width = max(map(len, rows), default=0)
        place = self._make_room(lines, width)
        grid = np.full((len(rows), width), "", object)
        for padded, row in zip(grid, rows, strict=True):
            padded[: len(row)] = row
        verbatim = np.isin(np.arange(width), list(self._verbatim))
        numbers, codes = self._read(grid, verbatim)
        self.numbers[place, :width] = numbers
        wordy = np.flatnonzero(codes.any(axis=0))
        self.codes[place, wordy] = codes[:, wordy]

    def add_frame(self, lines: Sequence[int], frame: pd.DataFrame) -> None:
        """Append the rows of a DataFrame."""
        place = self._make_room(lines, frame.shape[1])
        is_numeric = np.array([dtype.kind in "biufc" for dtype in frame.dtypes], bool)
        is_numeric[[j for j in self._verbatim if j < is_numeric.size]] = False
        numeric = np.flatnonzero(is_numeric)
        chosen = frame if is_numeric.all() else frame.iloc[:, numeric]
        with np.errstate(over="ignore"):
            values = chosen.to_numpy(self.numbers.dtype, na_value=nan)
        self.numbers[place, numeric] = values
        is_numeric[numeric[np.isinf(values).any(axis=0)]] = False  # "inf" is a word, and a fault
        for j in np.flatnonzero(~is_numeric):
            positions, distinct = _factorize(frame.iloc[:, j])
            numbers, codes = self._read(np.append(distinct, nan), j in self._verbatim)
            self.numbers[place, j] = numbers[positions]  # the position -1 is that of the NaN
            self.codes[place, j] = codes[positions]

    def widen(self, width: int) -> None:
        """Add empty columns, until there are at least so many."""
        n_rows, present = self.numbers.shape
        if width > present:
            check_size("the table", (n_rows, width))
            # By columns, so that the codes of a column of numbers are never given real memory.
            numbers = np.full((n_rows, width), nan, self.numbers.dtype, "F")
            codes = np.zeros((n_rows, width), np.int32, "F")
            numbers[:, :present], codes[:, :present] = self.numbers, self.codes
            self.numbers, self.codes = numbers, codes

    def finish(self) -> "Cells":
        """Give up the rows that were not needed."""
        self._cut(self._n_rows)
        return self

    def keep(self, rows: Array) -> None:
        """Keep these rows alone, in this order. A row may come twice."""
        if rows.size > self.lines.size:
            self.numbers, self.codes = self.numbers[rows], self.codes[rows]
        else:  # in place, since the table may fill most of the memory
            for numbers, codes in zip(self.numbers.T, self.codes.T, strict=True):
                numbers[: rows.size] = numbers[rows]
                if codes.any():
                    codes[: rows.size] = codes[rows]
        self.lines = self.lines[rows]
        self._cut(rows.size)

    def _cut(self, n_rows: int) -> None:
        self.numbers = self.numbers[:n_rows]
        self.codes = self.codes[:n_rows]
        self.lines = self.lines[:n_rows]

    def _make_room(self, lines: Sequence[int], width: int) -> slice:
        place = slice(self._n_rows, self._n_rows + len(lines))
        self.widen(width)
        self.lines[place] = np.arange(lines.start, lines.stop) if type(lines) is range else lines
        self._n_rows = place.stop
        return place

    def _read(self, cells: Array, verbatim: Array | bool) -> tuple[Array, Array]:
        """Return the numbers and the codes of an array of objects."""
        numbers = np.fromiter(map(self._number, cells.flat), float, cells.size).reshape(cells.shape)
        codes = np.zeros(cells.shape, np.int32)
        is_word = np.isnan(numbers) | verbatim
        known = self._code_of
        codes[is_word] = [known.setdefault(as_text(cell), len(known)) for cell in cells[is_word]]
        return numbers, codes

    def _number(self, cell: Any) -> float:
        if isinstance(cell, str):
            return numerals.parse_plain(cell, self._mark) if self._mark else nan
        try:
            value = float(cell) if isinstance(cell, Real | Decimal | np.bool_) else nan
        except OverflowError:
            return nan
        return value if isfinite(value) else nan


def as_text(cell: Any) -> str:
    """Return a cell as a spreadsheet shows it."""
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace").strip()
    if pd.isna(cell) is True:
        return ""
    return str(cell).removesuffix(".0")


def _factorize(column: pd.Series) -> tuple[Array, Array]:
    """Return each cell's position among the distinct values, or -1 if it is empty; and those."""
    try:
        positions, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # the cells are lists, say
        positions, distinct = pd.factorize(column.astype(object).map(as_text))
    return positions, distinct.to_numpy(object)
