"""A table of results, independent of the format it is written in."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from gaugebench.runner.store.records import LEADING_COLUMNS, Records


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of plain values with a caption.

    Parameters
    ----------
    frame : pandas.DataFrame
        Its column names are the headers; its index is not shown. A column named ``"time sd"`` is
        shown inside the column ``"time"``, as mean ± standard deviation.
    caption : str
        Plain text, which is escaped for each format.
    formats : mapping of str to str, optional
        A format spec such as ``".2f"`` by column name. By default an integer is shown whole, and
        any other number to six significant digits.
    """

    frame: pd.DataFrame
    caption: str
    formats: Mapping[str, str] = field(default_factory=dict)


def count_statuses(statuses: Iterable[str]) -> str:
    """Return text such as "19 converged, 1 max_iter"."""
    return ", ".join(f"{count:,} {name}" for name, count in Counter(statuses).most_common())


def summarise(runs: pd.DataFrame, by: list[str], columns: list[str]) -> pd.DataFrame:
    """Reduce trials to the mean and standard deviation of ``columns``, and count the statuses."""
    groups = runs.groupby(by, sort=False, dropna=False)
    summary = {}
    for column in columns:
        summary[column] = groups[column].mean()
        summary[f"{column} sd"] = groups[column].std()
    summary["status"] = groups["status"].agg(count_statuses)
    return pd.DataFrame(summary).reset_index()


def comparison_table(records: Records) -> Table:
    """Tabulate what every run records, a row for each case and solver."""
    formats = {
        "objective": ".10g",
        "relative gap": ".1e",
        "infeasibility": ".1e",
        "iterations": ".0f",
        "time (s)": ".3g",
    }
    headers = {"relative_gap": "relative gap", "n_iter": "iterations", "time": "time (s)"}
    runs = records.ran().frame.reindex(columns=[*LEADING_COLUMNS, "relative_gap"])
    frame = summarise(runs.rename(columns=headers), ["case", "solver"], list(formats))
    caption = "Each solver's last point, as the problem's certificate judges it."
    return Table(frame, caption, formats)
