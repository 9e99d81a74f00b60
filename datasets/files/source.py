"""Where the data is and what the user has said about it; and the reader that its format needs."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from gaugebench.datasets import named
from gaugebench.datasets.files import arrays, layout
from gaugebench.datasets.files.arff import looks_like_arff, read_arff
from gaugebench.datasets.files.arrays import Variables
from gaugebench.datasets.files.delimited import read_delimited
from gaugebench.datasets.files.frames import read_frame, read_parquet
from gaugebench.datasets.files.libsvm import looks_like_libsvm, parse_libsvm
from gaugebench.datasets.files.matlab import read_mat
from gaugebench.datasets.files.sheets import MatrixSheet, Sheet
from gaugebench.datasets.files.text import COMPRESSIONS, Text, name_key
from gaugebench.datasets.files.workbooks import WORKBOOKS, is_misnamed_text, read_workbook
from gaugebench.numerics import checks

_ARRAYS = {".npy": arrays.read_npy, ".npz": arrays.read_npz, ".mat": read_mat}
_PARQUET = ".parquet", ".pq"
_LIBSVM = ".libsvm", ".svm", ".svmlight"
_REFUSED = ".pkl", ".pickle", ".joblib", ".zip"


@dataclass(frozen=True, eq=False)
class Source:
    """A file, a data set's name or a DataFrame, and what the user has said about it.

    Attributes
    ----------
    path : Path or DataFrame
    target : str, optional
        The column (by name, or by number from 1) or the variable that holds the targets.
    target_file : Path or DataFrame, optional
        A second file that holds the targets.
    ignore : sequence of str
        Columns or variables to leave out.
    encoding, decimal, header : optional
        For tables; each is detected by default.
    sheet : str, optional
        A workbook's sheet, by name or by number from 1.
    categorical : sequence of str
        Columns whose values are levels, whatever they look like.
    drop_incomplete : bool
        Whether a row with a missing cell is left out, and no fault.
    layout : "list" or "grid", optional
        How a matrix's observed entries are written; detected by default.
    """

    path: Path | pd.DataFrame
    target: str | None = None
    target_file: Path | pd.DataFrame | None = None
    ignore: Sequence[str] = ()
    encoding: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | None = None
    categorical: Sequence[str] = ()
    drop_incomplete: bool = False
    layout: str | None = None


class NamedVariables(Variables):
    """A data set's A and b, with the names of A's columns."""

    features: Sequence[str] = ()


@contextmanager
def naming(source: Source) -> Iterator[None]:
    """Put the file's name before the message of any error."""
    try:
        yield
    except (ValueError, OSError) as error:
        name = "the DataFrame" if isinstance(source.path, pd.DataFrame) else source.path
        raise ValueError(f"{name}: {getattr(error, 'strerror', None) or error}") from error


def open_source(source: Source, one_column: bool = False) -> Sheet | Variables:
    """Return a table, or the arrays by name less those that are ignored."""
    checks.one_of("--decimal", source.decimal, (".", ",", None))
    path = None if isinstance(source.path, pd.DataFrame) else Path(source.path)
    if source.sheet is not None and (path is None or _suffix(path) not in WORKBOOKS):
        raise ValueError("--sheet applies only to a workbook")
    if path is None:
        return read_frame(source.path, source.decimal)
    if not path.is_file() and named.is_known(str(path)):
        return _open_data_set(str(path))
    if not path.exists() and not path.suffix:
        raise ValueError(f"there is no such file or data set. {named.hint(str(path))}")
    return _open_file(path, source, one_column)


def select(content: Sheet | Variables, source: Source) -> tuple[Sheet, Sequence[int]]:
    """Return the one table, and its columns that are not ignored."""
    if not content:
        raise ValueError("it holds no array")
    if isinstance(content, Sheet):
        sheet = content
    else:
        name, array = next(iter(content.items()))
        sheet = MatrixSheet(name, array, getattr(content, "features", ()))
    # Among arrays without named columns a word means a variable, which has been left out already.
    by_name = isinstance(content, Sheet | NamedVariables)
    ignored = {sheet.find(word) for word in source.ignore if by_name or word.strip().isdecimal()}
    if not ignored:
        return sheet, sheet.columns  # a range, where a list of millions would be slow
    return sheet, [j for j in sheet.columns if j not in ignored]


def _suffix(path: Path) -> str:
    suffix = path.suffix.lower()
    return path.with_suffix("").suffix.lower() if suffix in COMPRESSIONS else suffix


def _open_data_set(name: str) -> Variables:
    data = named.load(name)
    variables = NamedVariables({"A": data.A} if data.b is None else {"A": data.A, "b": data.b})
    variables.features = data.features or ()
    return variables


def _open_file(path: Path, source: Source, one_column: bool) -> Sheet | Variables:
    suffix = _suffix(path)
    if suffix in _REFUSED:
        raise ValueError(
            f"{suffix} files are not read, and nothing is unpickled: save it as CSV or .npz"
        )
    if suffix in _ARRAYS:
        variables = _ARRAYS[suffix](path)
        ignored = set(map(name_key, source.ignore))
        return {name: value for name, value in variables.items() if name_key(name) not in ignored}
    if suffix in WORKBOOKS and not is_misnamed_text(path):
        return read_workbook(path, source.sheet, source.target, source.decimal, source.header)
    if suffix in _PARQUET:
        return read_parquet(path, source.decimal)
    return _open_text(Text(path, source.encoding, source.target), suffix, source, one_column)


def _open_text(text: Text, suffix: str, source: Source, one_column: bool) -> Sheet | Variables:
    if re.match(r"\s*%+MatrixMarket", text.head, re.IGNORECASE):
        return arrays.parse_matrix_market(text.whole())
    if suffix == ".mtx":
        raise ValueError("its first line must begin with %%MatrixMarket")
    if looks_like_arff(text.head):
        return read_arff(text)
    if suffix in _LIBSVM or looks_like_libsvm(text.head):
        features, labels = parse_libsvm(text.whole())
        return {"features": features, "label": labels}
    if one_column and layout.is_comma_column(text.head):
        delimiter = ";"  # the one that goes with decimal commas
    else:
        delimiter = layout.find_delimiter(text.head, source.decimal)
    return read_delimited(text, delimiter, source.target, source.decimal, source.header)
