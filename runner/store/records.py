"""What a finished run leaves behind."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import nan
from typing import Any

import pandas as pd

from gaugebench.numerics.checks import Array
from gaugebench.solvers.result import Status

_NAMING_COLUMNS = "experiment", "case", "solver", "trial"
LEADING_COLUMNS = *_NAMING_COLUMNS, "status", "objective", "gap", "infeasibility", "n_iter", "time"
TRAILING_COLUMNS = "relative_gap", "spec", "reason", "cut_by_time", "machine"


@dataclass(frozen=True, eq=False)
class Record:
    """One solver's run on one trial of one case; ``solver`` is its label in tables.

    ``machine`` names the entry in the manifest that describes where it was timed. A run that is
    ``cut_by_time`` met its time limit, so its numbers depend on that machine's speed. An ``added``
    solver was asked for by the user, and is not one of the case's own.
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

    @property
    def ran(self) -> bool:
        """Whether the run produced a judged point."""
        return self.status not in (Status.FAILED, Status.SKIPPED)

    @cached_property
    def row(self) -> dict[str, Any]:
        """The scalars, as one row of a table."""
        leading = {name: getattr(self, name) for name in LEADING_COLUMNS}
        leading["status"] = str(self.status)
        trailing = {name: getattr(self, name) for name in TRAILING_COLUMNS}
        return {**leading, **self.parameters, **self.measurements, **trailing}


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
