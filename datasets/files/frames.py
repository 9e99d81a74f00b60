"""DataFrames, and the Parquet files that hold them."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from gaugebench.datasets.files.cells import Cells, as_text
from gaugebench.datasets.files.libraries import damage, require
from gaugebench.datasets.files.limits import check_size
from gaugebench.datasets.files.tables import TableSheet
from gaugebench.numerics.checks import Array


def read_frame(frame: pd.DataFrame, decimal: str | None) -> TableSheet:
    """Take a DataFrame's cells. Its index labels the rows, and messages count them from 1."""
    if frame.empty:
        raise ValueError(f"it is empty: its shape is {frame.shape}")
    is_complex = any(dtype.kind == "c" for dtype in frame.dtypes)

    def load(mark: str, verbatim: Collection[int]) -> Cells:
        cells = Cells(len(frame), None, verbatim, complex if is_complex else float)
        cells.add_frame(range(1, len(frame) + 1), frame)
        return cells.finish()

    def index() -> Array:
        return np.array([_label(label) for label in frame.index], object)

    return TableSheet([_label(name) for name in frame.columns], load, decimal, index=index)


def read_parquet(path: Path, decimal: str | None) -> TableSheet:
    """Read a Parquet file, with the index that pandas may have saved in it."""
    parquet = require("pyarrow.parquet", "Parquet")
    with path.open("rb") as file:
        with damage("Parquet"):
            table = parquet.ParquetFile(file)
        check_size("the table", (table.metadata.num_rows, table.metadata.num_columns))
        with damage("Parquet"):
            frame = table.read().to_pandas()
    return read_frame(frame, decimal)


def _label(label: object) -> str:
    """Join the levels of a MultiIndex."""
    return " ".join(map(as_text, label)).strip() if isinstance(label, tuple) else as_text(label)
