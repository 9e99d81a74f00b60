"""A user's file as samples, as a point, or as the observed entries of a matrix."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gaugebench.datasets.files import identifiers, variables
from gaugebench.datasets.files.arrays import UNNAMED
from gaugebench.datasets.files.entries import Entries, find_entries
from gaugebench.datasets.files.features import design_matrix, may_have_lost_header
from gaugebench.datasets.files.incomplete import drop_incomplete
from gaugebench.datasets.files.sheets import MatrixSheet, Sheet
from gaugebench.datasets.files.source import Source, naming, open_source, select
from gaugebench.datasets.files.tables import TableSheet
from gaugebench.datasets.files.text import name_key, note
from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array


class Samples(NamedTuple):
    """A matrix with a sample in each row, the targets, and the columns' names if it has any."""

    matrix: Any
    targets: Array
    names: list[str] | None


class _Column(NamedTuple):
    sheet: Sheet
    column: int


class Responses(NamedTuple):
    """The samples of a linear model, with the names of its targets and the weights of its rows."""

    samples: Samples
    target_names: list[str]
    weights: Array | None


def read_samples(source: Source, classes: bool = False) -> Samples:
    """Read a design matrix and its targets; with ``classes``, these may be text."""
    return read_responses(source, classes).samples


def read_responses(
    source: Source,
    classes: bool = False,
    more_targets: Sequence[str] | None = None,
    weights: str | None = None,
) -> Responses:
    """Read samples as `read_samples` does, and set further columns or variables apart.

    Unless ``more_targets`` is None, the targets are a matrix: ``source.target``, which may be a
    matrix variable, and then those. ``weights`` lies in the file of the features.
    """
    several = more_targets is not None
    targets: list[_Column] = []
    target_source, words = source, list(more_targets or ())
    if source.target_file is not None:
        target_source = replace(source, path=source.target_file, ignore=(), sheet=None)
        with naming(target_source):
            first = _only_column(target_source)
            targets = [first, *(_Column(first.sheet, first.sheet.find(word)) for word in words)]
        words = []
    with naming(source):
        words += [] if weights is None else [weights]
        sheet, columns, targets, apart = _open_table(source, targets, words, several)
        columns, target = _features_and_target(source, sheet, columns, next(iter(targets), None))
        targets = [target, *targets[1:], *apart]
        if len(set(targets)) < len(targets):
            raise ValueError("a column is named twice among the targets and the row weights")
        categorical = {j for j in map(sheet.find, source.categorical) if j in columns}
        numeric = [j for j in columns if j not in categorical] if categorical else columns
        identifiers.note_identifiers(sheet, numeric, "a feature", "--ignore leaves it out")
        if source.drop_incomplete:
            drop_incomplete((sheet, columns), *((part, [j]) for part, j in targets))
        weight = None if weights is None else targets.pop()
    with naming(target_source):
        values = [(part.labels if classes else part.vector)(j) for part, j in targets]
    with naming(source):
        row_weights = weight.sheet.vector(weight.column) if weight else None
        found_no_header = source.header is None and not sheet.names
        is_doubtful = found_no_header and may_have_lost_header(sheet, columns)
        matrix, names = design_matrix(sheet, columns, categorical)
        if is_doubtful:  # only now, since a faulty cell says more
            raise ValueError(
                "its first row could be a header or data: pass --header or --no-header"
            )
    samples = Samples(matrix, np.column_stack(values) if several else values[0], names)
    return Responses(samples, [_name(target) for target in targets], row_weights)


def read_vector(source: Source) -> Array:
    """Read the target column or variable, or else the file's only column or row."""
    with naming(source):
        sheet, column = _only_column(source)
        if source.drop_incomplete:
            drop_incomplete((sheet, [column]))
        return sheet.vector(column)


def read_entries(source: Source) -> Entries:
    """Read a sparse matrix, a grid with gaps, or a list of row, column and target value."""
    with naming(source):
        checks.one_of("--layout", source.layout, ("list", "grid", None))
        content = open_source(source)
        target = source.target
        if isinstance(content, dict):
            is_column_number = target is not None and target.strip().isdecimal()
            variable = None if is_column_number else target
            variables.keep_matrix(content, variable)
            if variable and UNNAMED not in content:
                target = None  # it named the matrix, and not one of its columns
        sheet, columns = select(content, source)
        return find_entries(sheet, columns, target, source.layout, source.drop_incomplete)


def _open_table(
    source: Source, targets: list[_Column], words: Sequence[str], several: bool
) -> tuple[Sheet, Sequence[int], list[_Column], list[_Column]]:
    """Return the table, its other columns, any targets outside it, and what the ``words`` name."""
    content = open_source(source)
    apart: dict[str, _Column] = {}
    if isinstance(content, dict) and len(content) > 1:
        for word in dict.fromkeys(words):
            if not word.strip().isdecimal():
                apart[word] = _Column(variables.pop_targets(content, word), 0)
        if not targets and len(content) > 1:
            block = variables.pop_targets(content, source.target, several)
            targets = [_Column(block, j) for j in block.columns]
        variables.keep_matrix(content)
    sheet, columns = select(content, source)
    for word, (part, _) in apart.items():
        if part.n_rows != sheet.n_rows:
            raise ValueError(f"it has {sheet.n_rows} rows, but {word} has {part.n_rows} entries")
    apart |= {word: _Column(sheet, sheet.find(word)) for word in words if word not in apart}
    if taken := {j for part, j in apart.values() if part is sheet}:
        columns = [j for j in columns if j not in taken]
    return sheet, columns, targets, [apart[word] for word in words]


def _features_and_target(
    source: Source, sheet: Sheet, columns: Sequence[int], target: _Column | None
) -> tuple[Sequence[int], _Column]:
    """Return the table's columns of features, and a target for each of its rows."""
    if target is None:
        target = _Column(sheet, _target_column(sheet, columns, source.target))
        identifiers.note_identifiers(
            sheet, [target.column], "the target", "--target chooses another"
        )
        columns = [j for j in columns if j != target.column]
    elif columns:
        match = identifiers.match_rows(sheet, *target)
        if match.rows is not None:
            target.sheet.keep(match.rows)
        if match.key is not None and sheet.text_columns([match.key]):
            columns = [j for j in columns if j != match.key]
    if not columns:
        raise ValueError("it has no column of features beside the target")
    if sheet.n_rows != target.sheet.n_rows:
        raise ValueError(f"it has {sheet.n_rows} rows, but there are {target.sheet.n_rows} targets")
    return columns, target


def _name(target: _Column) -> str:
    sheet, column = target
    if isinstance(sheet, MatrixSheet) and len(sheet.columns) == 1:
        return sheet.what
    return sheet.name(column)


def _only_column(source: Source) -> _Column:
    content = open_source(source, one_column=True)
    if isinstance(content, dict) and (
        len(content) > 1 or any(map(variables.is_vector, content.values()))
    ):
        return _Column(variables.pop_targets(content, source.target), 0)
    sheet, columns = select(content, source)
    if source.target is not None:
        return _Column(sheet, sheet.find(source.target))
    if len(columns) == 1:
        return _Column(sheet, columns[0])
    if isinstance(sheet, TableSheet) and sheet.n_rows == 1 and columns:
        row = sheet.numbers(columns, gaps=source.drop_incomplete)
        return _Column(MatrixSheet("the row", row.ravel()), 0)
    if len(columns) == 2 and identifiers.holds_labels(sheet, columns[0]):
        note("the values are in column %s; --target chooses another", sheet.name(columns[1]))
        return _Column(sheet, columns[1])
    raise ValueError(
        f"it has {len(columns)} columns where one is needed: choose it with --target, "
        f"or pass --decimal , if the commas mark decimals"
    )


def _target_column(sheet: Sheet, columns: Sequence[int], target: str | None) -> int:
    if target is not None:
        return sheet.find(target)
    usual = []
    if sheet.names and not sheet.target_is_last:
        usual = [j for j in columns if name_key(sheet.name(j)) in variables.TARGET_NAMES]
    if len(usual) > 1 or not columns:
        raise ValueError("name the column to predict with --target")
    column = usual[0] if usual else columns[-1]
    note("the target is column %s; --target chooses another", sheet.name(column))
    return column
