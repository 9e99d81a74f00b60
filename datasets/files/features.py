"""From a table's columns to a design matrix, in which each level of a text has a 0/1 column."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from gaugebench.datasets.files.limits import check_size
from gaugebench.datasets.files.sheets import Sheet, Words
from gaugebench.datasets.files.text import name_key, note

MOST_LEVELS = 100  # of a text column that the user has not called categorical

# An amount such as $5, 12% or (0.5), or a spreadsheet's error such as #DIV/0!.
_SPOILED_NUMBER = re.compile(r"[\W_]*\d[\d.,' ]*[\W_]*|#\w.*[!?]|[+-]?inf(inity)?", re.IGNORECASE)
_RANGE_SIGNS = re.compile(r"[<>\u2264\u2265]|\+$")  # as in the levels <50 and 65+
_NEARLY = 0.75  # the share of letters in which a typo agrees with its word
_MOST_SHOWN = 8  # levels in a note


def design_matrix(
    sheet: Sheet, columns: Sequence[int], categorical: Collection[int]
) -> tuple[Any, list[str] | None]:
    """Return the matrix, and its columns' names unless their numbers say as much.

    A categorical column gives way to one column for each level but the first in sorted order.
    This uses the sheet up.
    """
    factors = sorted({*sheet.text_columns(columns), *categorical})
    if not factors:
        return sheet.take(columns), [sheet.name(j) for j in columns] if sheet.names else None
    if sheet.is_sparse:
        raise ValueError("--categorical does not apply to a sparse matrix")
    levels = {j: _levels(sheet, j, j in categorical) for j in factors}
    widths = [len(levels[j].distinct) - 1 if j in levels else 1 for j in columns]
    check_size("the table with a column for each level", (sheet.n_rows, sum(widths)))
    if not any(widths):
        raise ValueError("it has no column of features that varies")

    is_numeric = np.repeat([j not in levels for j in columns], widths)
    matrix = sheet.take([j for j in columns if j not in levels], is_numeric)
    names: list[str] = []
    for j in columns:
        if j not in levels:
            names.append(sheet.name(j))
            continue
        distinct, positions = levels[j]
        for position, level in enumerate(distinct[1:], 1):
            matrix[:, len(names)] = positions == position
            names.append(f"{sheet.name(j)}={level}")
        _note_levels(sheet.name(j), distinct)
        _note_misspelling(sheet, j, levels[j])
    return matrix, names


def may_have_lost_header(sheet: Sheet, columns: Sequence[int]) -> bool:
    """A first row such as shelf,2023,2024 passes for data, but its words never come again."""
    texts = [sheet.words(j, gaps=True) for j in sheet.text_columns(columns)]
    return bool(texts) and not any(words.positions[0] in words.positions[1:] for words in texts)


def _levels(sheet: Sheet, column: int, declared: bool) -> Words:
    """Return a column's levels in sorted order: by value if all are numbers."""
    values = sheet.peek([column]).ravel()
    if not np.isnan(values).any():
        distinct, positions = np.unique(values, return_inverse=True)
        return Words([str(value).removesuffix(".0") for value in distinct.tolist()], positions)
    words = sheet.words(column)
    # Unicode has several ways to write what looks like one word.
    spellings = [unicodedata.normalize("NFKC", word) for word in words.distinct]
    distinct, ranks = np.unique(np.array(spellings, object), return_inverse=True)
    levels = Words(distinct.tolist(), ranks[words.positions])
    if not declared:
        _refuse_other_text(sheet, column, levels)
    return levels


def _refuse_other_text(sheet: Sheet, column: int, words: Words) -> None:
    """Levels are few, and come again. Names do not, and an amount is not a level."""
    n_levels = len(words.distinct)
    are_few = n_levels <= min(max(sheet.n_rows / 2, 2), MOST_LEVELS) and n_levels < sheet.n_rows
    spoiled = [
        position
        for position, word in enumerate(words.distinct[:MOST_LEVELS])
        if _SPOILED_NUMBER.fullmatch(word) and not _RANGE_SIGNS.search(word)
    ]
    if are_few and not spoiled:
        return
    row = int(np.isin(words.positions, spoiled).argmax())  # the first row if none is spoiled
    cell = words.distinct[words.positions[row]]
    reason = "" if spoiled else f", and {n_levels:,} different words are too many for levels"
    raise ValueError(
        f"{sheet.place(row, column)} holds {cell[:40]!r}, which is not a finite number{reason}; "
        f"--ignore leaves a column out, and --categorical gives each word a 0/1 column"
    )


def _note_levels(name: str, levels: list[str]) -> None:
    first, *others = levels
    if not others:
        note("column %r holds only %r, so it is left out", name, first)
        return
    shown = ", ".join(map(repr, others[:_MOST_SHOWN])) + ", ..." * (len(others) > _MOST_SHOWN)
    note("column %r becomes 0/1 columns for %s; the baseline is %r", name, shown, first)


def _note_misspelling(sheet: Sheet, column: int, levels: Words) -> None:
    """Point out a level that is another but for case and spaces, or that is rare and nearly so."""
    counts = np.bincount(levels.positions)
    commoner: dict[str, str] = {}
    for position in np.argsort(-counts, kind="stable")[:MOST_LEVELS].tolist():
        level = levels.distinct[position]
        is_rare = counts[position] == 1
        likeness = _NEARLY if is_rare else 1
        for key in get_close_matches(name_key(level), commoner, 1, likeness):
            place = sheet.place(int(np.argmax(levels.positions == position)), column)
            note(
                "%s holds %r, which is taken for another level than %r", place, level, commoner[key]
            )
            return
        commoner[name_key(level)] = level
