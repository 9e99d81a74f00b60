"""A user's file as samples, as a point, or as the observed entries of a matrix."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from gaugebench.datasets.files import identifiers, variables
from gaugebench.datasets.files.arrays import UNNAMED
from gaugebench.datasets.files.entries import Entries, find_entries
from gaugebench.datasets.files.features import design_matrix, refuse_lost_header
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


def read_samples(source: Source, classes: bool = False) -> Samples:
    """Read a design matrix and its targets; with ``classes``, these may be text."""
    target, target_source = None, source
    if source.target_file is not None:
        target_source = replace(source, path=source.target_file, ignore=(), sheet=None)
        with naming(target_source):
            target = _only_column(target_source)
    with naming(source):
        sheet, columns, target = _features_and_target(source, target)
        categorical = {j for j in map(sheet.find, source.categorical) if j in columns}
        numeric = [j for j in columns if j not in categorical] if categorical else columns
        identifiers.note_identifiers(sheet, numeric, "a feature", "--ignore leaves it out")
        if source.drop_incomplete:
            drop_incomplete((sheet, columns), (target.sheet, [target.column]))
    with naming(target_source):
        targets = (target.sheet.labels if classes else target.sheet.vector)(target.column)
    with naming(source):
        matrix, names = design_matrix(sheet, columns, categorical)
        if source.header is None and not sheet.names:
            refuse_lost_header(sheet, columns)
    return Samples(matrix, targets, names)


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


def _features_and_target(
    source: Source, target: _Column | None
) -> tuple[Sheet, Sequence[int], _Column]:
    """Return the table, its columns of features, and a target for each of its rows."""
    content = open_source(source)
    if isinstance(content, dict) and len(content) > 1:
        target = target or _Column(variables.pop_targets(content, source.target), 0)
        variables.keep_matrix(content)
    sheet, columns = select(content, source)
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
    return sheet, columns, target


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
