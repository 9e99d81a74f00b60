"""One run, as a worker carries it out."""

import random
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from math import inf, nan
from typing import Any, get_args

import numpy as np
from numba.core import event
from numpy.typing import ArrayLike

from gaugebench.numerics.points import Point
from gaugebench.problems.base import BaseProblem
from gaugebench.runner.plan import Budget, Case, Study
from gaugebench.runner.workers.heartbeat import Heartbeat, HeartbeatClock
from gaugebench.runner.workers.journal import Journal
from gaugebench.runner.workers.problem_state import Snapshot, forget_cached, parts_of
from gaugebench.solvers.base import Solver, Timing
from gaugebench.solvers.driver import Callback, solve_on_clock
from gaugebench.solvers.result import Iterate, Result, Status

_WARM_UP_ITERATIONS = 3
_WARM_UP_SECONDS = 0.1
_WORST_FIRST = Status.DIVERGED, Status.MAX_TIME, Status.MAX_ITER, Status.STALLED, Status.CONVERGED
_REASONS = {Status.DIVERGED: "the iterates became NaN or infinite, or grew without bound"}


class Tampered(RuntimeError):
    """The solver changed its problem, and with it perhaps data that later runs would share."""


@dataclass
class TimedRun:
    """A solver's run on one trial.

    Attributes
    ----------
    warmed_up : set
        The kinds of problem on which this process has already run this solver.
    tampered : bool
        Whether the solver changed the problem, which makes the process unfit for further runs.
    """

    solver: Solver
    case: Case
    seed: Sequence[int]
    heartbeat: Heartbeat
    journal: Journal
    warmed_up: set[Hashable]
    tampered: bool = False
    _results: list[Result] = field(default_factory=list)
    _compile_times: list[float] = field(default_factory=list)  # within the timed solves
    _seen_parts: dict[int, Any] = field(default_factory=dict)  # held, so that no id is reused

    def run(self, study: Study) -> dict[str, Any]:
        """Return the fields of the record."""
        self._seed_global_generators()
        measured = study.run(self.case, np.random.default_rng(self.seed), self._solve)
        if not self._results:
            raise ValueError(f"the run of {study.name} never called solve")
        if not isinstance(measured, Mapping):
            raise TypeError(f"the run of {study.name} must return a mapping, got {measured!r}")
        return {
            **self._totals(),
            "measurements": {name: v for name, v in measured.items() if np.ndim(v) == 0},
            "arrays": {name: v for name, v in measured.items() if np.ndim(v) > 0},
        }

    def _solve(
        self,
        problem: BaseProblem,
        *,
        x0: ArrayLike | Point | None = None,
        callback: Callback | None = None,
        judge_at: Iterable[int] = (),
    ) -> Result:
        """Warm up, then do the timed solve. What several solves of a run share is paid for once."""
        parts = parts_of(problem)
        new = [part for part in parts if id(part) not in self._seen_parts]
        self._seen_parts.update((id(part), part) for part in new)
        forget_cached(new)
        snapshot = Snapshot(parts)
        kind = frozenset(type(part) for part in parts)
        try:
            if kind not in self.warmed_up:
                self._drive(problem, _warm_up(self.case.budget), x0=x0)
                self.warmed_up.add(kind)
                forget_cached(new)
            self._seed_global_generators()
            with event.install_timer("numba:compiler_lock", self._compile_times.append):
                result = self._drive(
                    problem, self.case.budget, x0=x0, callback=callback, judge_at=judge_at
                )
        finally:
            if snapshot.changed():
                self.tampered = True
                raise Tampered(f"{self.solver.name} wrote into the problem's data")
        self._results.append(result)
        return result

    def _drive(self, problem: BaseProblem, budget: Budget, **arguments: Any) -> Result:
        """Solve with a heartbeat. Even a warm-up has until the case's time limit to show life."""
        clock = partial(HeartbeatClock, self.heartbeat, self.case.budget.max_time)
        self.journal.clear()
        is_only_solve = self.case.solves == 1 and not self._results  # else no point is the run's
        notes = self.case.budget.max_time is not None and is_only_solve
        # There is always a callback, as without one the driver may leave points out of the curve.
        arguments["callback"] = partial(self._note_and_call, notes, arguments.get("callback"))
        try:
            return solve_on_clock(clock, problem, self.solver, {}, **asdict(budget), **arguments)
        finally:
            self.heartbeat.beat(self.heartbeat.hang_limit)

    def _note_and_call(self, notes: bool, callback: Callback | None, iterate: Iterate) -> Any:
        if notes:
            self.journal.note(iterate)
        return callback(iterate) if callback else None

    def _seed_global_generators(self) -> None:
        """Code that draws from these then repeats, whatever the worker ran before."""
        seeds = np.random.SeedSequence([*self.seed, len(self._results)])
        state = int(seeds.generate_state(1)[0])
        np.random.seed(state)  # noqa: NPY002
        random.seed(state)

    def _totals(self) -> dict[str, Any]:
        results = self._results
        max_time = self.case.budget.max_time or inf
        certificates = [result.certificate for result in results]
        status = min((result.status for result in results), key=_WORST_FIRST.index)
        trace = results[0].trace.items() if len(results) == 1 else ()
        products = [nan if result.products is None else result.products for result in results]
        has_duality_gap = all(certificate.kind == "duality" for certificate in certificates)
        return {
            "status": status,
            "reason": _REASONS.get(status, ""),
            "objective": sum(certificate.objective for certificate in certificates),
            "gap": sum(certificate.gap for certificate in certificates),
            "infeasibility": max(certificate.infeasibility for certificate in certificates),
            "relative_gap": max(certificate.relative_gap for certificate in certificates),
            "n_iter": sum(result.n_iter for result in results),
            "time": sum(result.time for result in results),
            # What is compiled here depends on the worker's earlier runs, so it is left out.
            "wall_time": sum(result.wall_time for result in results) - sum(self._compile_times),
            "timing": max((result.timing for result in results), key=get_args(Timing).index),
            "products": sum(products),
            "gap_kind": "duality" if has_duality_gap else "stationarity",
            "start_objective": sum(result.trace["objective"][0] for result in results),
            "cut_by_time": any(r.status is Status.MAX_TIME or r.time >= max_time for r in results),
            "trace": {name: column.to_numpy() for name, column in trace},
        }


def _warm_up(budget: Budget) -> Budget:
    iterations = _WARM_UP_ITERATIONS if budget.max_iter is None else budget.max_iter
    return replace(budget, max_iter=min(iterations, _WARM_UP_ITERATIONS), max_time=_WARM_UP_SECONDS)
