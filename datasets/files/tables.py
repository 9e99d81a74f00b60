"""A table whose cells hold numbers, words or nothing: from text, a workbook or a DataFrame."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
import pandas as pd

from gaugebench.datasets.files import numerals
from gaugebench.datasets.files.cells import Cells, as_text
from gaugebench.datasets.files.sheets import DROP_HINT, Sheet, Words
from gaugebench.datasets.files.text import name_key, note
from gaugebench.numerics.checks import Array

_TOTALS = "total", "totals", "grandtotal", "sum"
_EXACT_INTEGERS = 2**53  # below this, no two whole numbers become the same double


class TableSheet(Sheet):
    """A table of cells. A first column with a blank header holds row labels.

    Parameters
    ----------
    names : sequence of str
    load : callable
        Reads the cells, given a decimal mark and the columns to keep as text.
    mark : str, optional
        The decimal mark, if it is known.
    usual_mark : str
        The one that holds if no cell shows another.
    index : callable, optional
        Returns row labels that are not among the cells.
    """

    def __init__(
        self,
        names: Sequence[str],
        load: Callable[[str, Collection[int]], Cells],
        mark: str | None,
        usual_mark: str = ".",
        index: Callable[[], Array] | None = None,
    ) -> None:
        self.names = names
        self._load = load
        self._index = index
        self._mark = mark or usual_mark
        self._cells = load(self._mark, ())
        if not self.n_rows:
            raise ValueError("it has a header, but no rows of data")
        shown = mark or numerals.find_decimal_mark(self._cells.vocabulary)
        if shown not in (None, self._mark):
            self._mark = str(shown)
            self._cells = load(self._mark, ())
        self._cells.widen(len(names))
        self.is_complex = np.iscomplexobj(self._cells.numbers)
        self._vocabulary = self._cells.vocabulary
        self._has_words = self._cells.has_words
        self._is_parsed: Array = ~self._has_words
        self._rows: Array | slice = slice(None)  # those that are kept
        self._decoded: dict[int, Words] = {}
        self._label_column: int | None = None
        self._refuse_totals()
        self.columns = self._columns_in_use()
        if shown is None:
            self._refuse_doubtful_mark()
        lines = self._cells.lines
        if len(self.columns) == 1 and lines[-1] - lines[0] >= self.n_rows:
            note("blank rows within the column are passed over")

    @property
    def n_rows(self) -> int:
        return self._cells.n_rows

    def numbers(self, columns: Sequence[int], gaps: bool = False) -> Array:
        self._check(columns, gaps)
        return self._select(columns).copy("F")

    def take(self, columns: Sequence[int], is_taken: Array | None = None) -> Array:
        self._check(columns, gaps=False)
        if is_taken is None:
            is_taken = np.ones(len(columns), bool)
        return self._cells.take(columns, np.flatnonzero(is_taken).tolist(), is_taken.size)

    def peek(self, columns: Sequence[int], rows: slice = slice(None)) -> Array:
        return self._select(columns, rows).real

    def integers(self, column: int) -> tuple[Array, Array] | None:
        first_cell = self._cells.first_row[column : column + 1]
        if self._has_words[column] or not "".join(map(as_text, first_cell)).isdecimal():
            return None
        values = self._cells.numbers[:, column]
        if not 0 <= values.min() <= values.max() < _EXACT_INTEGERS:
            return None
        whole = values.astype(np.int64)
        if not np.array_equal(whole, values):
            return None
        positions, distinct = pd.factorize(whole, size_hint=1)
        return distinct, positions

    def missing(self, columns: Sequence[int]) -> Array:
        self._parse_words(columns)
        missing = np.empty((self.n_rows, len(columns)), bool, "F")
        for k, j in enumerate(columns):  # one by one, which copies no numbers
            np.isnan(self._cells.numbers[:, j], out=missing[:, k])
        for k in np.flatnonzero(self._has_words[columns]).tolist():
            among_numbers = not missing[:, k].all()
            words = self._stored_words(columns[k])
            says_so = [numerals.is_missing(word, among_numbers) for word in words.distinct]
            missing[:, k] &= np.array(says_so)[words.positions]
        return missing

    def text_columns(self, columns: Sequence[int]) -> list[int]:
        wordy = np.asarray(columns, int)[self._has_words[columns]].tolist()
        self._parse_words(wordy)
        without_numbers = [j for j in wordy if np.isnan(self._cells.numbers[:, j]).all()]
        return [j for j in without_numbers if not self.missing([j]).all()]

    def labels(self, column: int) -> Array:
        n_numbers = np.isfinite(self.peek([column])).sum()
        if n_numbers > self.n_rows / 2:
            return self.vector(column)
        words = self.words(column)
        classes = np.char.lower(words.distinct)
        if len(set(classes)) > max(self.n_rows / 2, 2):  # classes come again, unlike $5.20
            return self.vector(column)
        return classes[words.positions]

    def words(self, column: int, gaps: bool = False) -> Words:
        is_number = ~np.isnan(self._cells.numbers[:, column])
        if (is_number & (self._cells.codes[:, column] == 0)).any():
            again = self._load(self._mark, [column])  # a number has not kept its spelling
            words = _decode(again.codes[self._rows, column], again.vocabulary)
        else:
            words = self._stored_words(column)
        missing = [k for k, word in enumerate(words.distinct) if numerals.is_missing(word)]
        if missing and not gaps:
            raise ValueError(self._fault(int(np.isin(words.positions, missing).argmax()), column))
        return words

    def keep(self, rows: Array) -> None:
        self._rows = rows if isinstance(self._rows, slice) else self._rows[rows]
        self._cells.keep(rows)
        self._decoded.clear()

    def place(self, row: int, column: int) -> str:
        name = self.name(column)
        named = "" if name == str(column + 1) else f" ({name!r})"
        return f"row {self._cells.lines[row]}, column {column + 1}{named}"

    def row_labels(self) -> Array | None:
        if self._label_column is not None:
            return self.words(self._label_column, gaps=True).by_row()
        return None if self._index is None else self._index()[self._rows]

    def _select(self, columns: Sequence[int], rows: slice = slice(None)) -> Array:
        """Return some cells' numbers, with no copy if the columns are neighbours."""
        self._parse_words(columns)
        if len(columns) and (np.diff(columns) == 1).all():
            return self._cells.numbers[rows, columns[0] : columns[-1] + 1]
        return self._cells.numbers[rows].T[list(columns)].T

    def _check(self, columns: Sequence[int], gaps: bool) -> None:
        """Name the first cell that should hold a number, and does not."""
        self._parse_words(columns)
        suspects = [j for j in columns if np.isnan(self._cells.numbers[:, j].min())]
        faulty = np.isnan(self._select(suspects))
        if gaps:
            faulty &= ~self.missing(suspects)
        if faulty.any():
            row = int(faulty.any(axis=1).argmax())
            raise ValueError(self._fault(row, suspects[faulty[row].argmax()]))

    def _stored_words(self, column: int) -> Words:
        if column not in self._decoded:
            self._decoded[column] = _decode(self._cells.codes[:, column], self._vocabulary)
        return self._decoded[column]

    def _parse_words(self, columns: Sequence[int]) -> None:
        """Read the numbers that are not plainly written, such as 1,250.5 or TRUE."""
        for j in np.asarray(columns, int)[~self._is_parsed[columns]].tolist():
            words = self._stored_words(j)
            values = np.array([numerals.parse(word, self._mark) for word in words.distinct])
            if np.isfinite(values).any():
                is_number = np.isfinite(values)[words.positions]
                self._cells.numbers[is_number, j] = values[words.positions[is_number]]
            self._is_parsed[j] = True

    def _is_filled(self, column: int) -> Array:
        return (self._cells.codes[:, column] > 0) | ~np.isnan(self._cells.numbers[:, column])

    def _columns_in_use(self) -> list[int]:
        """Return the columns from the first to the last in use, less one of row labels."""
        n_names, width = len(self.names), self._cells.numbers.shape[1]
        while width > n_names and not self._is_filled(width - 1).any():
            width -= 1
        if 0 < n_names < width:
            is_long = self._is_filled(width - 1)
            if is_long.sum() <= self.n_rows / 2:
                line = self._cells.lines[is_long.argmax()]
                raise ValueError(f"row {line} has {width} cells, but the header has {n_names}")
        header = [*self.names, *[""] * width]
        first = next((j for j in range(width) if header[j] or self._is_filled(j).any()), width)
        if self.names and name_key(header[first]) in ("", "unnamed:0"):  # pandas's name for none
            note("column %d has no name, so it is taken for row labels and left out", first + 1)
            self._label_column = first
            first += 1
        return list(range(first, width))

    def _refuse_totals(self) -> None:
        last_row = self._cells.codes[-1]
        for j in np.flatnonzero(last_row).tolist():
            word = self._vocabulary[last_row[j]]
            if name_key(word).rstrip(":") in _TOTALS:
                positions = self._stored_words(j).positions
                if positions[-1] not in positions[:-1]:
                    line = self._cells.lines[-1]
                    raise ValueError(f"row {line} holds {word!r}: remove the row of totals")

    def _refuse_doubtful_mark(self) -> None:
        """The decimal mark is never guessed."""
        other = "," if self._mark == "." else "."
        for code, word in enumerate(self._vocabulary):
            if other in word and numerals.is_number(word):
                row, column = np.argwhere(self._cells.codes == code)[0]
                raise ValueError(
                    f"{self.place(row, column)} holds {word!r}, where {other!r} could mark "
                    f"decimals or thousands: pass --decimal . or --decimal ,"
                )

    def _fault(self, row: int, column: int) -> str:
        """Say why a cell gives no number."""
        cell = self._vocabulary[self._cells.codes[row, column]]
        if self.missing([column])[row, 0]:
            fault = f"is missing ({cell!r}); {DROP_HINT}" if cell else f"is missing; {DROP_HINT}"
        elif numerals.is_number(cell) and np.isnan(numerals.parse(cell, self._mark)):
            fault = f"holds {cell!r}, but the file's decimal mark is {self._mark!r}"
        else:
            fault = f"holds {cell[:40]!r}, which is not a finite number"
            if self.text_columns([column]):
                fault += "; --ignore leaves a column out"
            elif not self.names and row == 0:
                fault += "; if this row is the header, pass --header"
            elif row == 0 and len(self.columns) == 1:
                fault += "; if it is the column's name, pass it as --target"
        return f"{self.place(row, column)} {fault}"


def _decode(codes: Array, vocabulary: list[str]) -> Words:
    """Return the distinct words that some codes stand for."""
    positions, used = pd.factorize(codes, size_hint=1)
    ranks, distinct = pd.factorize(np.array([vocabulary[code] for code in used.tolist()], object))
    return Words(distinct.tolist(), ranks.astype(np.int32)[positions])
