"""The runs that a command has still to do, and the time they can take. Nothing here writes."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from pathlib import Path

from gaugebench.runner.errors import log
from gaugebench.runner.options import Options
from gaugebench.runner.plan import Case, Study
from gaugebench.runner.store.folder import planned_runs, read_outcomes, still_to_do
from gaugebench.runner.store.store import Store
from gaugebench.runner.tasks import Planner
from gaugebench.solvers.clock import GRACE


@dataclass(frozen=True)
class Pending:
    """The trials of a case that one solver has still to run."""

    experiment: str
    case: Case
    solver: str
    runs: int

    @property
    def most_seconds(self) -> float:
        """The longest that they can be on the solver's clock; infinite with no time limit."""
        limit = self.case.budget.max_time
        return inf if limit is None else self.runs * self.case.solves * (limit + GRACE)


def pending_runs(
    studies: Iterable[Study], folder: str | Path, options: Options
) -> tuple[list[Pending], int]:
    """Return what `run_studies` would run, and the number of stored runs that it would reuse."""
    planner = Planner(options)
    for study in studies:
        planner.add(study)
    store = Store(folder)
    store.current()  # refuses a newer format
    outcomes, damage = read_outcomes(store, planner.plans)
    for message in damage:
        log.warning("%s; its run counts as missing.", message)
    runs = {run.key: run for run in planned_runs(planner.plans)}  # two labels may share a run
    missing = still_to_do(runs.values(), outcomes)
    cases = {(run.experiment, run.case["name"]): planner.tasks[run.key].case for run in missing}
    counts = Counter((run.experiment, run.case["name"], run.label) for run in missing)
    pending = [
        Pending(experiment, cases[experiment, case], solver, count)
        for (experiment, case, solver), count in counts.items()
    ]
    return pending, len(runs) - len(missing)
