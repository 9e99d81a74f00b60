"""A user's file as samples, as a point, or as the observed entries of a matrix."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gaugebench.datasets.files import arrays, layout
from gaugebench.datasets.files.arrays import UNNAMED, Variables
from gaugebench.datasets.files.libsvm import looks_like_libsvm, parse_libsvm
from gaugebench.datasets.files.sheets import MatrixSheet, Sheet, TextSheet
from gaugebench.datasets.files.text import COMPRESSIONS, name_key, note, read_text
from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array

_BINARY = {".npy": arrays.read_npy, ".npz": arrays.read_npz, ".mat": arrays.read_mat}
_LIBSVM = ".libsvm", ".svm", ".svmlight"
_REFUSED = ".pkl", ".pickle", ".joblib", ".xls", ".xlsx", ".ods", ".parquet", ".zip"
_MATRIX_NAMES = "a", "x", "m", "data", "features"
_TARGET_NAMES = "target", "label", "labels", "y"
_MOST_DIGITS = 18  # that always fit a 64-bit integer


@dataclass(frozen=True)
class Source:
    """A file, and what the user has said about it.

    Attributes
    ----------
    path : Path
    target : str, optional
        The column (by name, or by number from 1) or the variable that holds the targets.
    target_file : Path, optional
        A second file that holds the targets.
    ignore : sequence of str
        Columns or variables to leave out.
    encoding, decimal, header : optional
        For text files; each is detected by default.
    """

    path: Path
    target: str | None = None
    target_file: Path | None = None
    ignore: Sequence[str] = ()
    encoding: str | None = None
    decimal: str | None = None
    header: bool | None = None


class Samples(NamedTuple):
    """A matrix with a sample in each row, the targets, and the columns' names if it has any."""

    matrix: Any
    targets: Array
    names: list[str] | None


class Entries(NamedTuple):
    """A sparse matrix that stores the observed entries, and its rows' and columns' labels."""

    matrix: sparse.coo_array
    labels: tuple[list[Any], list[Any]] | None = None


def read_samples(source: Source, classes: bool = False) -> Samples:
    """Read a design matrix and its targets; with ``classes``, these may be text."""
    targets = None
    if source.target_file is not None:
        targets = read_vector(replace(source, path=source.target_file, ignore=()), classes)
    with _naming(source.path):
        content = _open(source)
        if isinstance(content, dict) and len(content) > 1:
            if targets is None:
                targets = _pop_targets(content, source.target, classes)
            name = _find_variable(content, None, vector=False)
            content = {name: content[name]}
        sheet, columns = _sheet(content, source)
        if targets is None:
            column = _target_column(sheet, columns, source.target)
            targets = _values(sheet, column, classes)
            columns = [j for j in columns if j != column]
        if not columns:
            raise ValueError("it has no column of features beside the target")
        matrix = sheet.numbers(columns)
        if matrix.shape[0] != targets.size:
            raise ValueError(f"it has {matrix.shape[0]} rows, but there are {targets.size} targets")
        return Samples(matrix, targets, [sheet.name(j) for j in columns] if sheet.names else None)


def read_vector(source: Source, classes: bool = False) -> Array:
    """Read the target column or variable, or else the file's only column or row."""
    with _naming(source.path):
        content = _open(source, one_column=True)
        if isinstance(content, dict) and (
            len(content) > 1 or any(map(_is_vector, content.values()))
        ):
            return _pop_targets(content, source.target, classes)
        sheet, columns = _sheet(content, source)
        if source.target is not None:
            return _values(sheet, sheet.find(source.target), classes)
        if len(columns) == 1:
            return _values(sheet, columns[0], classes)
        if isinstance(sheet, TextSheet) and len(sheet.rows) == 1:
            return sheet.numbers(columns).ravel()
        raise ValueError(
            f"it has {len(columns)} columns where one is needed: choose it with --target, "
            f"or pass --decimal , if the commas mark decimals"
        )


def read_entries(source: Source) -> Entries:
    """Read a sparse matrix, a grid with gaps, or a list of row, column and target value."""
    with _naming(source.path):
        content = _open(source)
        target = source.target
        if isinstance(content, dict):
            is_column_number = target is not None and target.strip().isdecimal()
            variable = None if is_column_number else target
            name = _find_variable(content, variable, vector=False)
            content = {name: content[name]}
            if variable and name != UNNAMED:
                target = None  # it named the matrix, and not one of its columns
        sheet, columns = _sheet(content, source)
        if target is not None:
            return _listed_entries(sheet, columns, sheet.find(target))
        if isinstance(sheet, MatrixSheet) and sparse.issparse(sheet.array):
            return Entries(_without_repeats(sheet.numbers(columns).tocoo()))
        grid = sheet.numbers(columns, gaps=True)
        seen = ~np.isnan(grid)
        starts_with_indices = np.all(grid[:, :2].real % 1 == 0)
        if seen.all() and len(columns) in (3, 4) and starts_with_indices:
            raise ValueError(
                "it has no gaps: if its columns are row, column and value, name the last with "
                "--target, and --ignore any other"
            )
        return Entries(sparse.coo_array((grid[seen], seen.nonzero()), grid.shape))


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Put the file's name before the message of any error."""
    try:
        yield
    except (ValueError, OSError) as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def _open(source: Source, one_column: bool = False) -> TextSheet | Variables:
    checks.one_of("--decimal", source.decimal, (".", ",", None))
    path = Path(source.path)
    suffix = path.suffix.lower()
    if suffix in COMPRESSIONS:
        suffix = path.with_suffix("").suffix.lower()
    if suffix in _REFUSED:
        raise ValueError(
            f"{suffix} files are not read, and nothing is unpickled: save it as CSV or .npz"
        )
    if suffix in _BINARY:
        variables = _BINARY[suffix](path)
        ignored = set(map(name_key, source.ignore))
        return {name: value for name, value in variables.items() if name_key(name) not in ignored}
    text = read_text(path, source.encoding, source.target)
    if re.match(r"\s*%+MatrixMarket", text, re.IGNORECASE):
        return arrays.parse_matrix_market(text)
    if suffix == ".mtx":
        raise ValueError("its first line must begin with %%MatrixMarket")
    if suffix in _LIBSVM or looks_like_libsvm(text):
        features, labels = parse_libsvm(text)
        return {"features": features, "label": labels}
    if one_column and _is_comma_column(text):
        delimiter = ";"  # the one that goes with decimal commas
    else:
        delimiter = layout.find_delimiter(text, source.decimal)
    return TextSheet(text, delimiter, source.target, source.decimal, source.header)


def _is_comma_column(text: str) -> bool:
    """Whether one name stands above numbers with decimal commas, which look like two columns."""
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    numeric = [bool(re.fullmatch(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?", line)) for line in lines]
    first = numeric.index(True) if True in numeric else 0
    headed = first > 0 and not re.search("[,\t]", lines[first - 1])
    body = lines[first:]
    return headed and sum(numeric) > len(body) / 2 and "," in "".join(body)


def _sheet(content: TextSheet | Variables, source: Source) -> tuple[Sheet, Sequence[int]]:
    """Return the one table, and its columns that are not ignored."""
    if not content:
        raise ValueError("it holds no array")
    if isinstance(content, Sheet):
        sheet: Sheet = content
        ignored = {sheet.find(name) for name in source.ignore}
    else:
        name, array = next(iter(content.items()))
        sheet = MatrixSheet(name, array)
        # Only a number means a column here. A name means a variable, which `_open` has left out.
        ignored = {sheet.find(word) for word in source.ignore if word.strip().isdecimal()}
    if not ignored:
        return sheet, sheet.columns  # a range, where a list of millions would be slow
    return sheet, [j for j in sheet.columns if j not in ignored]


def _target_column(sheet: Sheet, columns: Sequence[int], target: str | None) -> int:
    if target is not None:
        return sheet.find(target)
    usual = [j for j in columns if sheet.names and name_key(sheet.name(j)) in _TARGET_NAMES]
    if len(usual) > 1 or not columns:
        raise ValueError("name the column to predict with --target")
    column = usual[0] if usual else columns[-1]
    note("the target is column %s; --target chooses another", sheet.name(column))
    return column


def _values(sheet: Sheet, column: int, classes: bool) -> Array:
    return sheet.labels(column) if classes else sheet.vector(column)


def _is_vector(array: Any) -> bool:
    return sum(n > 1 for n in array.shape) == 1


def _is_matrix(array: Any) -> bool:
    return array.ndim == 2 and min(array.shape) > 1


def _pop_targets(variables: Variables, wanted: str | None, classes: bool) -> Array:
    """Remove the variable that holds the targets, and return them."""
    name = _find_variable(variables, wanted, vector=True)
    array = variables.pop(name)
    if sum(n > 1 for n in array.shape) > 1:
        raise ValueError(f"{name} must be a vector, but its shape is {array.shape}")
    return _values(MatrixSheet(name, array.reshape(-1, 1)), 0, classes)


def _find_variable(variables: Variables, wanted: str | None, vector: bool) -> str:
    """Return the variable asked for, or the only one of its shape, or of a usual name."""
    if wanted is not None and UNNAMED not in variables:
        if wanted in variables:
            return wanted
        found = [name for name in variables if name_key(name) == name_key(wanted)]
    else:
        has_shape = _is_vector if vector else _is_matrix
        found = [name for name in variables if has_shape(variables[name])] or list(variables)
        if len(found) > 1:
            usual = (*_TARGET_NAMES, "b") if vector else _MATRIX_NAMES
            found = [name for name in found if name_key(name) in usual]
    if len(found) != 1:
        held = ", ".join(f"{name} {value.shape}" for name, value in variables.items()) or "nothing"
        role = "the target: name it with --target" if vector else "the matrix: --ignore the others"
        fault = f"there is no variable {wanted!r}" if wanted else f"it is unclear which is {role}"
        raise ValueError(f"{fault}. It holds {held}")
    return found[0]


def _listed_entries(sheet: Sheet, columns: Sequence[int], target: int) -> Entries:
    """Each distinct label gets a row or a column, in sorted order."""
    keys = [j for j in columns if j != target]
    if len(keys) != 2:
        raise ValueError(
            f"a list of entries needs two columns beside the target, for the row and the column, "
            f"but it has {len(keys)}; --ignore leaves a column out"
        )
    labels, positions = [], []
    for words in map(sheet.words, keys):
        if np.strings.isdecimal(words).all() and np.strings.str_len(words).max() <= _MOST_DIGITS:
            words = words.astype(int)  # so that 9 comes before 10
        distinct, position = np.unique(words, return_inverse=True)
        labels.append(distinct.tolist())
        positions.append(position)
    matrix = sparse.coo_array((sheet.vector(target), tuple(positions)))
    return Entries(_without_repeats(matrix, labels), (labels[0], labels[1]))


def _without_repeats(matrix: sparse.coo_array, labels: Any = None) -> sparse.coo_array:
    flat_indices = np.ravel_multi_index(matrix.coords, matrix.shape)
    places, counts = np.unique(flat_indices, return_counts=True)
    if counts.max(initial=0) > 1:
        i, j = divmod(int(places[counts.argmax()]), matrix.shape[1])
        row, column = (labels[0][i], labels[1][j]) if labels else (i + 1, j + 1)
        raise ValueError(f"the entry in row {row}, column {column} is given twice")
    return matrix
