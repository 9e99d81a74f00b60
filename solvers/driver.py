"""The one loop that runs every solver: it owns the clock, the budgets, stopping and the trace."""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from math import inf, isfinite
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.points import Factored, Point, dense
from gaugebench.problems.base import BaseProblem
from gaugebench.solvers import registry
from gaugebench.solvers.base import Batch, Restart, Solver, Step, UnsupportedProblem, refusal
from gaugebench.solvers.clock import Clock, running_clock
from gaugebench.solvers.result import Iterate, Result, Status
from gaugebench.solvers.schedule import next_judgement

Callback = Callable[[Iterate], Mapping[str, Any] | None]

_START_SLACK = 1e-9  # the relative infeasibility that rounding may leave in a start
_BLOW_UP = 1e10  # a run that ends this many times above its first objective has diverged
_SEARCH_HINT = (
    ". For these atoms the gauge of an array is only bounded from above, "
    "so to go on from a result pass result.point, not result.x"
)


def solve(
    problem: BaseProblem,
    solver: str | Solver | type[Solver] | None = None,
    *,
    x0: ArrayLike | Point | None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
    judge_at: Iterable[int] = (),
    _clock: Callable[[], Clock] = Clock,
    **options: Any,
) -> Result:
    """Run a solver on a problem, and return its last point with the problem's verdict on it.

    Parameters
    ----------
    problem : Problem or MinimumGauge
    solver : str or Solver, optional
        A name, ``"name[option=value]"``, or a solver. By default, the best that applies.
    x0 : array, optional
        The start; zero by default.
    tol : float
        The run has converged when the certificate's relative gap and relative infeasibility are
        both at most this.
    max_iter : int, optional
        With no ``max_time`` either, the solver's ``default_max_iter``.
    max_time : float, optional
        Seconds on the solver's clock, checked between iterations.
    callback : callable, optional
        Called off the clock with each judged iterate. A mapping it returns joins the trace.
    judge_at : iterable of int
        Iterations to judge besides those the driver picks.
    **options
        The solver's own options.
    """
    if not isinstance(problem, BaseProblem):
        raise TypeError(f"problem must be a Problem or a MinimumGauge, got {problem!r}")
    method = registry.create(registry.best_for(problem) if solver is None else solver, **options)
    if reason := refusal(method, problem):
        raise UnsupportedProblem(f"{method.name} does not support this problem: {reason}")
    if max_iter is None and max_time is None:
        max_iter = method.default_max_iter
    run = _Run(
        problem,
        tol=checks.nonnegative("tol", tol),
        max_iter=inf if max_iter is None else checks.count("max_iter", max_iter),
        max_time=inf if max_time in (None, inf) else checks.nonnegative("max_time", max_time),
        callback=callback,
        judge_at=judge_at if isinstance(judge_at, range) else sorted(judge_at),
    )
    start = problem.loss.origin() if x0 is None else problem.as_point("x0", x0)
    with np.errstate(all="ignore"), running_clock(_clock) as clock:  # overflow becomes a status
        status = run.drive(method, start, clock)
    judged = {part.name: getattr(run.latest, part.name) for part in fields(Iterate)}
    return Result(**judged, solver=method.name, status=status, _rows=run.rows)


@dataclass
class _Run:
    """One solve in progress."""

    problem: BaseProblem
    tol: float
    max_iter: float
    max_time: float
    callback: Callback | None
    judge_at: Sequence[int]
    rows: list[dict[str, Any]] = field(default_factory=list)
    latest: Iterate = field(init=False)
    due: int = 1
    restarted_at: float = 0.0

    def drive(self, method: Solver, start: Point, clock: Clock) -> Status:
        """Run the method to its end, leaving the last sound iterate in ``latest``."""
        with clock.paused():
            verdict = self._judge(Step(start), 0, 0.0)
            self._check_start(method, verdict)
            start = start if method.takes_factored_start else dense(start)
        # A stationary start may be a poor local solution, so only a proved optimum ends the run.
        if verdict is Status.CONVERGED and self.latest.certificate.kind == "duality":
            return verdict
        status = Status.MAX_ITER if self.max_iter == 0 else self._iterate(method, start, clock)
        if status is not Status.DIVERGED and self.latest.certificate.confirms(self.tol):
            return Status.CONVERGED
        blown_up = inf > self.latest.objective > _BLOW_UP * abs(self.rows[0]["objective"]) > 0
        return Status.DIVERGED if blown_up else status

    def _check_start(self, method: Solver, verdict: Status | None) -> None:
        if verdict is Status.DIVERGED:
            raise ValueError("the objective or its gradient is NaN at the start x0")
        certificate = self.latest.certificate
        if method.needs_feasible_start and certificate.relative_infeasibility > _START_SLACK:
            searched = self.problem.atoms.gauge_is_searched
            raise UnsupportedProblem(
                f"x0 is infeasible: it exceeds the constraint by {certificate.infeasibility:.3g}, "
                f"and {method.name} needs a feasible start{_SEARCH_HINT if searched else ''}"
            )

    def _iterate(self, method: Solver, start: Point, clock: Clock) -> Status:
        produced: object = method.iterate(self.problem, start)
        if isinstance(produced, np.ndarray) or not isinstance(produced, Iterable):
            raise TypeError(
                f"{type(method).__name__}.iterate must yield its iterates, "
                f"but it returned {type(produced).__name__}: write 'yield x' for 'return x'"
            )
        steps = iter(produced)
        item: Point | Step | None = None
        n_iter, judged = 0, True
        status = None
        while status is None:
            try:
                if isinstance(item, Batch):
                    item = cast("Generator[Any, int, None]", steps).send(
                        self._batch_size(n_iter, clock)
                    )
                else:
                    item = next(steps)
            except StopIteration:
                status = Status.STALLED
            else:
                n_iter, judged = n_iter + (item.n_iter if isinstance(item, Step) else 1), False
                if n_iter >= self.max_iter:
                    status = Status.MAX_ITER
                elif clock.read() >= self.max_time:
                    status = Status.MAX_TIME
            if not judged and (status or n_iter >= self.due or isinstance(item, Restart)):
                status, judged = self._judge_item(item, n_iter, clock) or status, True
        return status

    def _batch_size(self, n_iter: int, clock: Clock) -> int:
        """Reach the next judgement, but spend no more than about half the time that is left."""
        spent = max(clock.read(), 1e-9)
        affordable = max(n_iter, 1) * (self.max_time - spent) / (2 * spent)
        return max(1, int(min(self.due - n_iter, self.max_iter - n_iter, affordable)))

    def _judge_item(self, item: Any, n_iter: int, clock: Clock) -> Status | None:
        """Building a deferred point counts towards that point's time, but not later points'."""
        with clock.paused():
            step, time = item if isinstance(item, Step) else Step(item), clock.read()
            if isinstance(step, Restart):
                time, self.restarted_at = time - self.restarted_at, time
            if callable(step.x):
                with running_clock() as building:
                    step = Step(step.x(), step.n_iter, step.dual, step.kept, step.screening)
                    time += building.read()
            return self._judge(step, n_iter, time)

    def _judge(self, step: Step, n_iter: int, time: float) -> Status | None:
        x: Any = step.x
        if x is None:
            raise ValueError("the solver yielded None in place of an iterate")
        if not isinstance(x, Factored) and np.shape(x) == self.problem.shape:  # noqa: SIM102
            if not np.isfinite(x).all():
                return Status.DIVERGED
        point = self.problem.as_point("the solver's iterate", x)
        certificate = self.problem.certify(point, step.dual)
        overflowed = not isfinite(certificate.objective) and certificate.infeasibility == 0
        if np.isnan([certificate.objective, certificate.gap]).any() or (overflowed and self.rows):
            return Status.DIVERGED
        dual, kept = (None if part is None else np.array(part) for part in (step.dual, step.kept))
        screening = None if kept is None else step.screening or "heuristic"
        iterate = Iterate(point, int(n_iter), time, certificate, dual, kept, screening)
        previous, self.latest = self.latest if self.rows else iterate, iterate
        self.due = next_judgement(previous, iterate, self.tol, self.judge_at)
        self.rows.append(self._row(iterate))
        return Status.CONVERGED if certificate.confirms(self.tol) else None

    def _row(self, iterate: Iterate) -> dict[str, Any]:
        row: dict[str, Any] = {"n_iter": iterate.n_iter, "time": iterate.time}
        for name in "objective", "gap", "relative_gap", "infeasibility", "relative_infeasibility":
            row[name] = getattr(iterate.certificate, name)
        if iterate.kept is not None:
            row["n_kept"] = int(iterate.kept.sum())
        extra = self.callback(iterate) if self.callback else None
        return {**row, **extra, **row} if isinstance(extra, Mapping) else row
