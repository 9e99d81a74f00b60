"""A solution as a CSV file, under the names that the user's file gave to its parts."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gaugebench.numerics.checks import Array

_INTERCEPT = "(intercept)"


def check_destination(path: Path, inputs: Iterable[Path | None]) -> None:
    """Refuse, before the work is done, a file that cannot be written or must not be."""
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"--coefficients needs a file in a folder that exists, got {path}")
    if path.exists() and any(file and file.exists() and path.samefile(file) for file in inputs):
        raise ValueError(f"--coefficients would overwrite the data in {path}")


def write(path: Path, solution: dict[str, Any], names: dict[str, Any], intercept: bool) -> None:
    """Write a row for each coefficient; or a matrix as a grid, or as its factors if it is huge."""
    from gaugebench.reports.formats import to_csv

    x = solution["x"]
    if isinstance(x, dict):
        table = _factors(x["left"], x["right"], names)
    elif "targets" in names:
        labels = _labels(names, "features", len(x))
        if intercept:
            labels, x = [_INTERCEPT, *labels], np.vstack([solution["intercept"], x])
        table = pd.DataFrame(x, columns=names["targets"])
        table.insert(0, "", labels, allow_duplicates=True)
    elif x.ndim == 2:
        table = pd.DataFrame(x, columns=_labels(names, "columns", x.shape[1]))
        table.insert(0, "", _labels(names, "rows", x.shape[0]))
    else:
        labels = _labels(names, "features", x.size)
        if intercept:
            labels, x = [_INTERCEPT, *labels], np.append(solution["intercept"], x)
        values = {"real": x.real, "imag": x.imag} if np.iscomplexobj(x) else {"coefficient": x}
        table = pd.DataFrame({"name": labels, **values})
    path.write_text(to_csv(table), "utf-8", newline="")


def _factors(left: Array, right: Array, names: dict[str, Any]) -> pd.DataFrame:
    table = pd.DataFrame(np.vstack([left, right]), columns=range(1, left.shape[1] + 1))
    rows, columns = _labels(names, "rows", len(left)), _labels(names, "columns", len(right))
    table.insert(0, "name", [*rows, *columns])
    table.insert(0, "factor", ["left"] * len(left) + ["right"] * len(right))
    return table


def _labels(names: dict[str, Any], part: str, size: int) -> list[Any]:
    return list(names.get(part) or range(1, size + 1))
