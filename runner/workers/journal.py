"""The judged points of the solve in progress, in a file that outlives a killed worker.

A solver that is inside one long call at its time limit can only be killed. Its record is then made
from this file: a line of JSON that describes the worker, and one for each judged point.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from gaugebench.runner.files import to_json
from gaugebench.runner.store.outcome import Outcome
from gaugebench.runner.tasks import Task
from gaugebench.solvers.clock import GRACE
from gaugebench.solvers.result import Iterate, Status

_NAME = "journal"
_CERTIFIED = "objective", "gap", "relative_gap", "infeasibility", "relative_infeasibility"
_FROM_THE_LAST_POINT = "objective", "gap", "relative_gap", "infeasibility", "n_iter", "products"


class Journal:
    """The worker's side. It writes while the clock is paused for judging, and wakes nobody."""

    def __init__(self, scratch: Path, machine: dict[str, Any], jobs: int) -> None:
        self._file = (scratch / _NAME).open("wb", buffering=0)
        self._header = to_json([machine, jobs]) + b"\n"
        self._file.write(self._header)

    def clear(self) -> None:
        """Forget the points of the last solve."""
        self._file.seek(len(self._header))
        self._file.truncate()

    def note(self, iterate: Iterate) -> None:
        """Add a judged point."""
        products = np.nan if iterate.products is None else iterate.products
        row = {"n_iter": iterate.n_iter, "time": iterate.time, "products": products}
        row |= {name: getattr(iterate.certificate, name) for name in _CERTIFIED}
        self._file.write(to_json([row, iterate.certificate.kind]) + b"\n")


def out_of_time(scratch: Path, task: Task, remark: str = "") -> Outcome:
    """Return the outcome of a run that is still inside one step after its time limit."""
    header, *points = map(json.loads, (scratch / _NAME).read_bytes().split(b"\n")[:-1])
    machine, jobs = header
    limit = task.case.budget.max_time
    values: dict[str, Any] = {
        "status": Status.MAX_TIME,
        "reason": f"still inside one step {GRACE:g} s after the time limit of {limit:g} s{remark}",
        "cut_by_time": True,
        "time": limit,  # the last point's time would make the slowest run look the fastest
    }
    if points:
        rows = [row for row, _ in points]
        last, values["gap_kind"] = points[-1]
        values["start_objective"] = rows[0]["objective"]
        values |= {name: last[name] for name in _FROM_THE_LAST_POINT}
        values["trace"] = {name: np.array([row[name] for row in rows]) for name in last}
    return Outcome(task.key, values, machine, jobs)
