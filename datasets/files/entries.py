"""The observed entries of a matrix: a grid with gaps, or a list of row, column and value."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gaugebench.datasets.files.identifiers import counts_rows, has_fractions, note_identifiers
from gaugebench.datasets.files.incomplete import drop_incomplete
from gaugebench.datasets.files.sheets import Sheet
from gaugebench.datasets.files.text import name_key, note
from gaugebench.numerics.checks import Array

_MOST_DIGITS = 18  # that always fit a 64-bit integer
_FEWEST_ENTRIES = 6  # in which a list's repeated labels can be told from chance
_MOST_GAPS = 0.1  # the share of a list's rows that may lack a label
_VALUE_NAME = re.compile(r"ratings?|values?|stars")


class Entries(NamedTuple):
    """A sparse matrix that stores the observed entries, and its rows' and columns' labels."""

    matrix: sparse.coo_array
    labels: tuple[list[Any], list[Any]] | None = None


def find_entries(
    sheet: Sheet, columns: Sequence[int], target: str | None, layout: str | None, drop: bool
) -> Entries:
    """Read a list if ``target`` names its values or ``layout`` says so, or else as it looks."""
    if not columns:
        raise ValueError("every column is ignored")
    if target is not None:
        if layout == "grid":
            raise ValueError("--target names the values of a list, so it does not apply to a grid")
        return _listed(sheet, columns, sheet.find(target), drop)
    if sheet.is_sparse and layout != "list":
        return Entries(_without_repeats(sheet.numbers(columns).tocoo()))

    fields = _without_row_numbers(sheet, columns)
    if layout == "list" and len(fields) < 3:
        raise ValueError(
            f"a list needs a row, a column and a value, but it has {len(fields)} cells"
        )
    value = _named_value(sheet, fields)
    keys = [j for j in fields[:3] if j != value][:2]
    could_be_list = layout is None and len(fields) in (3, 4) and _hold_labels(sheet, keys)
    if layout == "list" or (could_be_list and (value is not None or _pair_up(sheet, keys))):
        value = fields[2] if value is None else value
        hint = "" if layout else "; --layout grid reads it as the matrix itself"
        note("it is taken for a list, with the values in column %s%s", sheet.name(value), hint)
        return _listed(sheet, columns, value, drop)
    return _grid(sheet, columns, could_be_list, insist=layout == "grid")


def _grid(sheet: Sheet, columns: Sequence[int], could_be_list: bool, insist: bool) -> Entries:
    grid = sheet.numbers(columns, gaps=True)
    seen = ~np.isnan(grid)
    starts_with_indices = len(columns) in (3, 4) and np.all(grid[:, :2].real % 1 == 0)
    if seen.all() and starts_with_indices and not insist:
        raise ValueError(
            "it has no gaps: if its columns are row, column and value, name the last with "
            "--target; if it is the matrix itself, pass --layout grid"
        )
    if could_be_list:
        note("it is taken for the matrix itself; --layout list reads row, column and value")
    note_identifiers(sheet, columns, "entries of the matrix", "--ignore leaves it out")
    return Entries(sparse.coo_array((grid[seen], seen.nonzero()), grid.shape))


def _without_row_numbers(sheet: Sheet, columns: Sequence[int]) -> Sequence[int]:
    """Drop a first column that only counts the rows of a list."""
    return columns[1:] if len(columns) in (4, 5) and counts_rows(sheet, columns[0]) else columns


def _hold_labels(sheet: Sheet, columns: Sequence[int]) -> bool:
    """Whether the columns hold words or whole numbers, and few gaps."""
    n_gaps = sheet.missing(columns).any(axis=1).sum()
    are_whole = not any(has_fractions(sheet.peek([j])) for j in columns)
    return are_whole and n_gaps <= max(1, _MOST_GAPS * sheet.n_rows)


def _pair_up(sheet: Sheet, keys: Sequence[int]) -> bool:
    """Whether two columns surely label entries: they hold words, or repeat but never as a pair."""
    if sheet.text_columns(keys[1:]):
        return True
    if sheet.text_columns(keys):  # a grid's rows may have names too, but no name comes twice
        return len(sheet.words(keys[0], gaps=True).distinct) < sheet.n_rows
    pairs = sheet.peek(keys)
    is_whole = ~np.isnan(pairs).any(axis=1)
    n_pairs = is_whole.sum()
    (rows, row_labels), (places, column_labels) = (pd.factorize(key[is_whole]) for key in pairs.T)
    shape = row_labels.size, column_labels.size
    repeats_labels = min(shape) <= n_pairs / 2 and max(shape) < n_pairs
    return n_pairs >= _FEWEST_ENTRIES and repeats_labels and not _repeats(rows, places, shape).size


def _named_value(sheet: Sheet, fields: Sequence[int]) -> int | None:
    candidates = fields if len(fields) == 3 else fields[2:]
    return next((j for j in candidates if _VALUE_NAME.fullmatch(name_key(sheet.name(j)))), None)


def _listed(sheet: Sheet, columns: Sequence[int], value: int, drop: bool) -> Entries:
    """Each distinct label gets a row or a column, in sorted order."""
    keys = _keys(sheet, columns, value)
    note_identifiers(sheet, [value], "the values", "--target chooses another")
    if drop:
        drop_incomplete((sheet, [*keys, value]))
    (row_labels, rows), (column_labels, places) = (_sorted_labels(sheet, j) for j in keys)
    labels = row_labels, column_labels
    matrix = sparse.coo_array((sheet.vector(value), (rows, places)))
    return Entries(_without_repeats(matrix, labels), labels)


def _keys(sheet: Sheet, columns: Sequence[int], value: int) -> Sequence[int]:
    """Return the columns of the row and the column; MovieLens puts a time after the value."""
    others = [j for j in columns if j != value]
    keys = [j for j in _without_row_numbers(sheet, columns) if j != value]
    if len(others) == 2:
        return others
    if len(keys) > 2:
        keys = [j for j in keys if j < value]
    if len(keys) != 2:
        raise ValueError(
            f"a list of entries needs two columns beside the target, for the row and the column, "
            f"but it has {len(others)}; --ignore leaves a column out"
        )
    unused = ", ".join(sheet.name(j) for j in others if j not in keys)
    note("the labels are in columns %s and %s; left out: %s", *map(sheet.name, keys), unused)
    return keys


def _sorted_labels(sheet: Sheet, column: int) -> tuple[list[Any], Array]:
    """Return a column's distinct labels in order, and each row's position among them."""
    if (integers := sheet.integers(column)) is not None:
        labels, positions = integers
    else:
        words, positions = sheet.words(column)
        labels = np.array(words)
        if np.strings.isdecimal(labels).all() and np.strings.str_len(labels).max() <= _MOST_DIGITS:
            labels = labels.astype(int)  # so that 9 comes before 10
    distinct, ranks = np.unique(labels, return_inverse=True)
    return distinct.tolist(), ranks.astype(np.int32)[positions]


def _repeats(rows: Array, columns: Array, shape: tuple[int, int]) -> Array:
    """Return the flat indices of the entries that come again."""
    places = np.ravel_multi_index((rows, columns), shape)
    places.sort()
    return places[1:][places[1:] == places[:-1]]


def _without_repeats(matrix: sparse.coo_array, labels: Any = None) -> sparse.coo_array:
    repeats = _repeats(matrix.row, matrix.col, matrix.shape)
    if repeats.size:
        i, j = divmod(int(repeats[0]), matrix.shape[1])
        row, column = (labels[0][i], labels[1][j]) if labels else (i + 1, j + 1)
        raise ValueError(f"the entry in row {row}, column {column} is given twice")
    return matrix
