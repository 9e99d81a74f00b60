"""What a finished run leaves behind."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from gaugebench.numerics.checks import Array
from gaugebench.solvers.result import Status

_NAMING_COLUMNS = "experiment", "case", "solver", "trial"
LEADING_COLUMNS = *_NAMING_COLUMNS, "status", "objective", "gap", "infeasibility", "n_iter", "time"
_PROVENANCE_COLUMNS = "relative_gap", "spec", "reason", "cut_by_time", "machine"
_COMPARISON_COLUMNS = "solved", "products", "wall_time", "gap_kind", "timing"
TRAILING_COLUMNS = *_PROVENANCE_COLUMNS, *_COMPARISON_COLUMNS
NO_DUALITY_GAP = "stationarity", "unknown"  # the gap kinds under which converged means stationary
_FEASIBLE = 1e-6  # the relative infeasibility up to which an objective counts as reached


@dataclass(frozen=True, eq=False)
class Record:
    """One solver's run on one trial of one case; ``solver`` is its label in tables.

    ``machine`` names the entry in the manifest that describes where it was timed. A run that is
    ``cut_by_time`` met its time limit, so its numbers depend on that machine's speed. An ``added``
    solver was asked for by the user, and is not one of the case's own.

    ``products``, ``wall_time`` and ``start_objective`` are NaN where they are unknown. ``gap_kind``
    is the certificate's kind and ``timing`` the result's, or empty where unknown. ``near_best`` is
    not stored: `mark_solved` derives it from all the runs on an instance.
    """

    experiment: str
    case: str
    solver: str
    trial: int
    status: Status
    objective: float = nan
    gap: float = nan
    infeasibility: float = nan
    n_iter: int = 0
    time: float = nan
    relative_gap: float = nan
    spec: str = ""
    reason: str = ""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    measurements: Mapping[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, Array] = field(default_factory=dict)
    trace: Mapping[str, Array] = field(default_factory=dict)
    cut_by_time: bool = False
    machine: str = ""
    added: bool = False
    products: float = nan
    wall_time: float = nan
    gap_kind: str = ""
    start_objective: float = nan
    near_best: bool = True
    timing: str = ""

    @property
    def ran(self) -> bool:
        """Whether the run produced a judged point."""
        return self.status not in (Status.FAILED, Status.SKIPPED)

    @property
    def interrupted(self) -> bool:
        """Whether it was killed at its time limit, before the experiment could measure anything."""
        return self.status == Status.MAX_TIME and bool(self.reason)

    @property
    def solved(self) -> bool:
        """Whether it converged and, if that proves only stationarity, came near the best run."""
        return self.status == Status.CONVERGED and self.near_best

    def judged_points(self) -> tuple[Array, Array]:
        """Return their times and objectives, the latter infinite where a point is infeasible.

        A run with no trace has only its end.
        """
        if "relative_infeasibility" in self.trace:
            times, objectives = self.trace["time"], self.trace["objective"]
            is_feasible = self.trace["relative_infeasibility"] <= _FEASIBLE
        else:
            times, objectives = np.array([self.time]), np.array([self.objective])
            is_feasible = np.array([self.infeasibility == 0 or self.status == Status.CONVERGED])
        return times, np.where(is_feasible & np.isfinite(objectives), objectives, np.inf)

    @cached_property
    def row(self) -> dict[str, Any]:
        """The scalars, as one row of a table."""
        leading = {name: getattr(self, name) for name in LEADING_COLUMNS}
        leading["status"] = str(self.status)
        provenance = {name: getattr(self, name) for name in _PROVENANCE_COLUMNS}
        row = {**leading, **self.parameters, **self.measurements, **provenance}
        for name in _COMPARISON_COLUMNS:  # an experiment may have its own column of that name
            row.setdefault(name, getattr(self, name))
        return row


class Records:
    """Records in the order of their plan."""

    def __init__(self, records: Iterable[Record]) -> None:
        self._records = list(records)

    def __iter__(self) -> Iterator[Record]:
        return iter(self._records)

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, position: int) -> Record:
        return self._records[position]

    @cached_property
    def frame(self) -> pd.DataFrame:
        """One row a run."""
        if not self._records:
            return pd.DataFrame({column: [] for column in LEADING_COLUMNS})
        return pd.DataFrame([record.row for record in self])

    def where(self, **values: Any) -> "Records":
        """Return the records whose columns have the given values."""
        wanted = values.items()
        return Records(r for r in self if all(r.row.get(name) == value for name, value in wanted))

    def ran(self) -> "Records":
        """Return the records that neither failed nor were skipped."""
        return Records(record for record in self if record.ran)
