"""A table's cells in memory: a matrix of numbers, and a code for each cell that holds a word."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from decimal import Decimal
from math import nan
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gaugebench.datasets.files import numerals
from gaugebench.datasets.files.limits import check_size
from gaugebench.numerics.checks import Array

_RUN = 256  # cells that are converted at once, unless one of them is no plain number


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
        Each word's place in ``vocabulary``; 0 for a number or an empty cell.
    n_rows : int
        The rows that are filled.
    vocabulary : list of str
        A word may be in it more than once.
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
        self.vocabulary = [""]
        self.n_rows = 0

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
            if distinct.inferred_type == "string":  # they are parsed if the column is needed
                self.numbers[place, j] = nan
                codes = self._encode(distinct.str.strip().to_numpy(object))
            else:
                numbers, codes = self._read(distinct.to_numpy(object), j in self._verbatim)
                self.numbers[place, j] = np.append(numbers, nan)[positions]
            self.codes[place, j] = np.append(codes, 0)[positions]  # an empty cell's position is -1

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
        self._cut(self.n_rows)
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
        self.n_rows = n_rows
        self.numbers = self.numbers[:n_rows]
        self.codes = self.codes[:n_rows]
        self.lines = self.lines[:n_rows]

    def _make_room(self, lines: Sequence[int], width: int) -> slice:
        place = slice(self.n_rows, self.n_rows + len(lines))
        self.widen(width)
        self.lines[place] = np.arange(lines.start, lines.stop) if type(lines) is range else lines
        self.n_rows = place.stop
        return place

    def _read(self, cells: Array, verbatim: Array | bool) -> tuple[Array, Array]:
        """Return the numbers and the codes of an array of objects."""
        numbers = np.empty(cells.shape)
        flat_cells, flat_numbers = cells.ravel(), numbers.ravel()
        for start in range(0, cells.size, _RUN):
            flat_numbers[start : start + _RUN] = self._numbers(flat_cells[start : start + _RUN])
        numbers[np.isinf(numbers)] = nan
        is_word = np.isnan(numbers) | verbatim
        positions, words = pd.factorize(np.array(list(map(as_text, cells[is_word])), object))
        codes = np.zeros(cells.shape, np.int32)
        codes[is_word] = self._encode(words)[positions]
        return numbers, codes

    def _encode(self, words: Array) -> Array:
        """Add some words to the vocabulary, and return their codes."""
        first = len(self.vocabulary)
        self.vocabulary += words.tolist()
        return np.where(words == "", 0, np.arange(first, len(self.vocabulary)))

    def _numbers(self, cells: Array) -> Array | list[float]:
        with suppress(TypeError, ValueError):  # Python's own reading is quick, and mostly enough
            if self._mark == "." and "_" not in "".join(cells):
                return cells.astype(float)
        return list(map(self._number, cells))

    def _number(self, cell: Any) -> float:
        if isinstance(cell, str):
            return numerals.parse_plain(cell, self._mark) if self._mark else nan
        try:
            return float(cell) if isinstance(cell, Real | Decimal | np.bool_) else nan
        except OverflowError:
            return nan


def as_text(cell: Any) -> str:
    """Return a cell as a spreadsheet shows it."""
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace").strip()
    if pd.isna(cell) is True:
        return ""
    return str(cell).removesuffix(".0")


def _factorize(column: pd.Series) -> tuple[Array, pd.Index]:
    """Return each cell's position among the distinct values, or -1 if it is empty; and those."""
    try:
        positions, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # the cells are lists, say
        positions, distinct = pd.factorize(column.astype(object).map(as_text))
    return positions, distinct.astype(object) if distinct.dtype == "category" else distinct
