"""A table's cells in memory: a matrix of numbers, and a code for each cell that holds a word."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import compress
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
    has_words : (columns,) array of bool
        Whether a column's codes have been written. The others take no real memory.
    first_row : sequence
        The cells that `add_rows` was given first, which show how each column is written.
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
        self._memory: Array = np.empty(0, dtype)  # holds the numbers, column after column
        self._height = most_rows  # of a column there
        self.numbers: Array = self._memory.reshape(most_rows, 0)
        self.codes: Array = np.empty((most_rows, 0), np.int32)
        self.has_words: Array = np.empty(0, bool)
        self.first_row: Sequence[Any] = ()
        self.lines: Array = np.empty(most_rows, np.int32)
        self._mark = mark
        self._verbatim = verbatim
        self.vocabulary = [""]
        self.n_rows = 0

    def add_rows(self, lines: Sequence[int], rows: Sequence[Sequence[Any]]) -> None:
        """Append rows of any lengths, whose cells are text or Python's values."""
        if rows and not self.n_rows:
            self.first_row = rows[0]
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
        self.has_words[wordy] = True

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
            self.has_words[j] |= codes.any()

    def widen(self, width: int) -> None:
        """Add empty columns, until there are at least so many."""
        n_rows, present = self.numbers.shape
        if width > present:
            check_size("the table", (n_rows, width))
            # Memory is real only once written. So it costs nothing to have half as much again, for
            # the levels' columns in `take`, nor to have codes for a column of numbers.
            self._memory = np.empty(n_rows * (width + width // 2), self.numbers.dtype)
            self._height = n_rows
            numbers = self._matrix(n_rows, width)
            codes = np.zeros((n_rows, width), np.int32, "F")
            filled, wordy = slice(self.n_rows), np.flatnonzero(self.has_words)
            numbers[filled, :present], numbers[filled, present:] = self.numbers[filled], nan
            codes[filled, wordy] = self.codes[filled, wordy]
            self.numbers, self.codes = numbers, codes
            self.has_words = np.pad(self.has_words, (0, width - present))

    def finish(self) -> "Cells":
        """Give up the rows that were not needed."""
        self._cut(self.n_rows)
        return self

    def keep(self, rows: Array) -> None:
        """Keep these rows alone, in this order. A row may come twice."""
        if rows.size > self.lines.size:
            self._memory, self._height = self.numbers[rows].ravel("F"), rows.size
            self.numbers = self._matrix(rows.size, self.numbers.shape[1])
            self.codes = self.codes[rows]
        else:  # in place, since the table may fill most of the memory
            for column in *self.numbers.T, *compress(self.codes.T, self.has_words):
                column[: rows.size] = column[rows]
        self.lines = self.lines[rows]
        self._cut(rows.size)

    def take(self, columns: Sequence[int], places: Sequence[int], width: int) -> Array:
        """Move some columns to these places in a matrix of that width. Both must be in order.

        A large matrix takes over the table's own memory, so the table is of no use afterwards.
        """
        if self._memory.size / 3 <= self.n_rows * width <= self._memory.size:
            matrix = self._matrix(self.n_rows, width)
        else:  # it does not fit, or would keep much more memory alive than it needs
            matrix = np.empty((self.n_rows, width), self.numbers.dtype, "F")
        moves = list(zip(columns, places, strict=True))
        back = [(j, k) for j, k in moves if k * self.n_rows <= j * self._height]
        forward = [(j, k) for j, k in moves if k * self.n_rows > j * self._height]
        for j, k in *back, *reversed(forward):  # so that no column is overwritten before it moves
            matrix[:, k] = self.numbers[:, j]
        del self.numbers
        return matrix

    def _matrix(self, n_rows: int, width: int) -> Array:
        return self._memory[: n_rows * width].reshape((n_rows, width), order="F")

    def _cut(self, n_rows: int) -> None:
        self.n_rows = n_rows
        self.numbers = self.numbers[:n_rows]
        self.codes = self.codes[:n_rows]
        self.lines = self.lines[:n_rows]

    def _make_room(self, lines: Sequence[int], width: int) -> slice:
        place = slice(self.n_rows, self.n_rows + len(lines))
        self.widen(width)
        self.numbers[place, width:] = nan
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
