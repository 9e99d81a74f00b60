"""Columns that say which row this is: noticing them, and matching two files' rows by them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gaugebench.datasets.files.sheets import Sheet
from gaugebench.datasets.files.text import name_key, note
from gaugebench.numerics.checks import Array

_IDENTIFIER = re.compile(
    r"(?i:(.*[\W_])?(id|idx|index|key|identifier)|id[\W_].*|(user|item|movie|sample|patient)id"
    r"|(row|obs|case|record|serial)[\W_]?(no|nr|num|number|names?)?\.?|no\.?|nr\.?|#)"
    r"|.*[a-z]I[dD]"
)
_FEWEST_ROWS = 10  # with fewer, whole numbers may well be distinct or consecutive by chance
_FIRST_ROWS = 50  # that rule out nearly every column at little cost


class Match(NamedTuple):
    """The target's row for each row of features, and the feature column that gave it, if any."""

    rows: Array | None = None  # None if the rows are paired in their order
    key: int | None = None


def counts_rows(sheet: Sheet, column: int) -> bool:
    """Whether a column holds consecutive whole numbers, in any order if there are many."""
    values = sheet.peek([column]).ravel()
    if values.size >= _FEWEST_ROWS:
        return values.max() - values.min() == values.size - 1 and _is_counter(np.sort(values))
    return values.size > 2 and column == sheet.columns[0] and _is_counter(values)


def has_fractions(values: Array) -> bool:
    """Whether any number is not whole. A NaN does not count."""
    return bool((np.floor(values) < values).any())


def note_identifiers(sheet: Sheet, columns: Sequence[int], role: str, remedy: str) -> None:
    """Say which columns look like row numbers or identifiers, and what they are taken for."""
    named = {j for j in columns if _has_identifier_name(sheet, j)} if sheet.names else set()
    scanned = columns[:1] if sheet.is_sparse else columns
    top = np.sort(sheet.peek(scanned, slice(_FIRST_ROWS)), axis=0)
    are_distinct = (top % 1 == 0).all(axis=0) & (np.diff(top, axis=0) > 0).all(axis=0)
    for j in sorted(named | {scanned[k] for k in np.flatnonzero(are_distinct).tolist()}):
        values = sheet.peek([j]).ravel()
        is_long_first = j == sheet.columns[0] and values.size >= _FEWEST_ROWS
        if counts_rows(sheet, j):
            kind = "row numbers"
        elif (j in named or (is_long_first and _rises(values))) and _are_whole(values):
            kind = "identifiers"
        else:
            continue
        note("column %s looks like %s, but is taken for %s; %s", sheet.name(j), kind, role, remedy)


def holds_labels(sheet: Sheet, column: int) -> bool:
    """Whether a column is first or named as an identifier, with its own word or integer a row."""
    if not sheet.names or not (column == sheet.columns[0] or _has_identifier_name(sheet, column)):
        return False
    values = sheet.peek([column]).ravel()
    if sheet.is_sparse or has_fractions(values) or sheet.missing([column]).any():
        return False
    return len(sheet.words(column).distinct) == sheet.n_rows


def match_rows(features: Sheet, targets: Sheet, target: int) -> Match:
    """Pair the rows by the labels that both tables have."""
    own_key, their_key = _keys(features, targets, target)
    theirs = targets.row_labels() if their_key is None else targets.words(their_key).by_row()
    if theirs is None:
        return Match()
    own = features.row_labels() if own_key is None else features.words(own_key).by_row()
    if own is None:
        return Match()
    return Match(_positions(own, theirs), own_key)


def _keys(features: Sheet, targets: Sheet, target: int) -> tuple[int | None, int | None]:
    """Return the column of labels in each table; None stands for those apart from the columns."""
    their_keys = [j for j in targets.columns if j != target and holds_labels(targets, j)]
    for theirs in their_keys:
        for own, name in enumerate(features.names):
            is_namesake = name_key(name) == name_key(targets.name(theirs))
            if is_namesake and not features.missing([own]).any():
                return own, theirs
    # Under different names only words are surely labels: numbers could be a feature.
    first = features.columns[0]
    own_words = features.text_columns([first]) and holds_labels(features, first)
    their_words = targets.text_columns(their_keys)
    return first if own_words else None, their_words[0] if their_words else None


def _positions(own: Array, theirs: Array) -> Array | None:
    """Return the place of each of one's own labels among theirs, or None to go by the order."""
    if np.array_equal(own, theirs):
        return None
    known = pd.Index(theirs, object)
    is_known = pd.Index(own, object).isin(known)
    are_counters = [_is_counter(pd.to_numeric(labels, errors="coerce")) for labels in (own, theirs)]
    is_one_to_one = is_known.all() and known.is_unique and len(set(own)) == own.size
    if own.size == theirs.size and not is_one_to_one and (any(are_counters) or not is_known.any()):
        note("the row labels of the two files differ, so the rows are paired in their order")
        return None
    if all(are_counters) or not is_known.any():
        return None  # they label nothing, so that the lengths must agree
    if not is_known.all():
        raise ValueError(f"the row labelled {own[is_known.argmin()]!r} has no target")
    if not known.is_unique:
        raise ValueError(f"the label {known[known.duplicated()][0]!r} has more than one target")
    positions = known.get_indexer(own)
    n_unused = theirs.size - np.unique(positions).size
    unused = f"; {n_unused:,} of them belong to no row" if n_unused else ""
    note("the targets are matched to the rows by their labels%s", unused)
    return positions


def _has_identifier_name(sheet: Sheet, column: int) -> bool:
    return bool(_IDENTIFIER.fullmatch(sheet.name(column)))


def _are_whole(values: Array) -> bool:
    return bool((np.floor(values) == values).all())


def _is_counter(values: Array) -> bool:
    return bool(values[0] % 1 == 0 and (np.diff(values) == 1).all())


def _rises(values: Array) -> bool:
    return bool((np.diff(values) > 0).all())
