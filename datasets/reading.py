"""`gb.read`: the command line's readers, for use from Python."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from gaugebench.datasets.dataset import Dataset
from gaugebench.datasets.files.read import read_samples
from gaugebench.datasets.files.source import Source

Table: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series
Column: TypeAlias = str | int


def read(
    path: Table,
    target: Column | None = None,
    *,
    target_file: Table | None = None,
    ignore: Column | Iterable[Column] = (),
    categorical: Column | Iterable[Column] = (),
    drop_incomplete: bool = False,
    sheet: str | int | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Dataset:
    """Read samples and their targets from a file or a DataFrame, as ``gaugebench solve`` does.

    A text column with a few levels becomes a 0/1 column for each level but the first. Notes on
    how the table was understood go to the logger ``gaugebench``. Messages name the command line's
    flags: ``--drop-incomplete`` is ``drop_incomplete=True`` here.

    Parameters
    ----------
    path : path or DataFrame
        CSV or its like, Excel, Parquet, ARFF, LIBSVM, Matrix Market, ``.npy``, ``.npz`` or
        ``.mat``; or a data set's name.
    target : str or int, optional
        The column, by name or else by number from 1, or the variable that holds the targets. By
        default it is the one called target, label, labels or y, or else the last column.
    target_file : path, DataFrame or Series, optional
        A second table that holds the targets. Rows are matched by their labels if both have any.
    ignore : str, int or iterable of them
        Columns or variables to leave out.
    categorical : str, int or iterable of them
        Columns whose values are levels, even if they are numbers or many.
    drop_incomplete : bool
        Whether rows with a missing cell are left out. Otherwise such a cell is an error.
    sheet : str or int, optional
        A workbook's sheet, by name or else by number from 1; by default the first with numbers.
    header, decimal, encoding : optional
        Whether a table has a header, its decimal mark, and a text's encoding. Each is detected.

    Returns
    -------
    Dataset
        Targets that are words come in lower case.

    Raises
    ------
    ValueError
        If the data cannot be read. The message names the cell, where one is at fault.
    ImportError
        If the format needs the extra ``files``, which is not installed.
    """
    source = Source(
        _table("path", path),
        target=None if target is None else str(target),
        target_file=None if target_file is None else _table("target_file", target_file),
        ignore=_words(ignore),
        encoding=encoding,
        decimal=decimal,
        header=header,
        sheet=None if sheet is None else str(sheet),
        categorical=_words(categorical),
        drop_incomplete=drop_incomplete,
    )
    return Dataset(*read_samples(source, classes=True))


def _table(argument: str, table: Table) -> Path | pd.DataFrame:
    if isinstance(table, pd.Series | pd.DataFrame):
        return pd.DataFrame(table)
    if not isinstance(table, str | os.PathLike):
        raise TypeError(f"{argument} must be a path or a DataFrame, got {type(table).__name__}")
    return Path(table).expanduser()


def _words(columns: Column | Iterable[Column]) -> list[str]:
    is_one = isinstance(columns, str) or not isinstance(columns, Iterable)
    return [str(columns)] if is_one else [str(column) for column in columns]  # type: ignore[union-attr]
