"""A table of results, independent of the format it is written in."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from gaugebench.reports.leads import ROW, Standing, standings
from gaugebench.runner.store.records import LEADING_COLUMNS, NO_DUALITY_GAP, Records
from gaugebench.runner.store.solved import SHARE_LEFT

STATIONARY_MEANS = "Stationary means converged without a duality gap, so a better point may exist."
SOLVED_MEANS = (
    "Solved means that the certificate confirms the tolerance and, without a duality gap, that "
    f"the objective has come {1 - SHARE_LEFT:.1%} of the way from the start's to the best feasible "
    "one that any solver reached."
)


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
    standings : sequence, optional
        Who leads whom in its columns of times, of which the winners are marked; see `with_winners`.
    """

    frame: pd.DataFrame
    caption: str
    formats: Mapping[str, str] = field(default_factory=dict)
    standings: Sequence[Standing] = ()

    def with_winners(
        self,
        runs: pd.DataFrame,
        column: str,
        by: Sequence[str] = ("case",),
        name: str = "solver",
    ) -> "Table":
        """Return the table with each time marked that leads its rivals' by more than the spread.

        Parameters
        ----------
        runs : pandas.DataFrame
            ``records.frame``, with its columns named as the table's are. Only the runs that its
            column ``solved`` marks can win.
        column : str
            The column of times.
        by : sequence of str, default ("case",)
            The columns whose values rivals share.
        name : str, default "solver"
            The column that names the rivals. With ``by``, it must tell the table's rows apart.
        """
        keys = [*by, name]
        if self.frame.duplicated(keys).any():
            raise ValueError(f"the columns {', '.join(keys)} do not tell the table's rows apart")
        rows = self.frame[keys].assign(**{ROW: range(len(self.frame))})
        found = standings(runs.merge(rows, on=keys), column, by, name)
        return replace(self, standings=[*self.standings, *found])


def count_statuses(statuses: Iterable[str]) -> str:
    """Return text such as "19 converged, 1 max_iter"."""
    return ", ".join(f"{count:,} {name}" for name, count in Counter(statuses).most_common())


def shown_statuses(runs: pd.DataFrame) -> pd.Series:
    """Return each run's status, with "stationary" for "converged" where no more is known."""
    if "gap_kind" not in runs:
        return runs["status"]
    is_stationary = (runs["status"] == "converged") & runs["gap_kind"].isin(NO_DUALITY_GAP)
    return runs["status"].mask(is_stationary, "stationary")


def says_stationary(frame: pd.DataFrame) -> bool:
    """Whether a table counts any stationary run."""
    return any("stationary" in str(cell) for cell in frame.get("status", ()))


def with_stored_statuses(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy of a table for programs, whose statuses are all those of `Status`."""
    if not says_stationary(frame):
        return frame.copy()
    counted_stationary = r"(?<=\d )stationary\b"
    return frame.assign(status=frame["status"].replace(counted_stationary, "converged", regex=True))


def summarise(runs: pd.DataFrame, by: list[str], columns: list[str]) -> pd.DataFrame:
    """Reduce trials to the mean and standard deviation of ``columns``, and count the statuses."""
    groups = runs.assign(status=shown_statuses(runs)).groupby(by, sort=False, dropna=False)
    summary = {}
    for column in columns:
        summary[column] = groups[column].mean()
        summary[f"{column} sd"] = groups[column].std()
    summary["status"] = groups["status"].agg(count_statuses)
    return pd.DataFrame(summary).reset_index()


def comparison_table(records: Records) -> Table:
    """Tabulate what every run records, a row for each case and solver."""
    columns = {  # each field's header and format
        "objective": ("objective", ".10g"),
        "relative_gap": ("relative gap", ".1e"),
        "infeasibility": ("infeasibility", ".1e"),
        "n_iter": ("iterations", ".0f"),
        "products": ("products", ".4g"),
        "time": ("time (s)", ".3g"),
        "wall_time": ("wall time (s)", ".3g"),
    }
    names = dict.fromkeys(
        [*LEADING_COLUMNS, *columns, "solved", "gap_kind", "cut_by_time", "machine"]
    )
    runs = pd.DataFrame({name: [getattr(run, name) for run in records.ran()] for name in names})
    runs["status"] = runs["status"].map(str)
    caption = "Each solver's last point, as the problem's certificate judges it."
    explanations = {
        "products": " Products are those with A and its adjoint, where they are known.",
        "wall_time": " Time is the solver's own; wall time adds judging and a peer's reruns.",
    }
    for name, explanation in explanations.items():
        if runs[name].notna().any():
            caption += explanation
        else:
            del columns[name]
    self_timed = dict.fromkeys(run.solver for run in records if run.timing == "self-reported")
    if self_timed:
        caption += f" The time of {', '.join(self_timed)} is self-reported."

    by = ["case", "solver"]
    headers = {name: header for name, (header, _) in columns.items()}
    runs = runs.rename(columns=headers)
    frame = summarise(runs, by, list(headers.values()))
    if runs["gap_kind"].isin(NO_DUALITY_GAP).any():
        trials = runs.groupby(by, sort=False)["solved"]
        frame["solved"] = [f"{solved.sum()} of {solved.size}" for _, solved in trials]
        caption += f" {SOLVED_MEANS}"
    return Table(frame, caption, dict(columns.values())).with_winners(runs, "time (s)")
