"""The one loop that runs every solver: it owns the clock, the budgets, stopping and the trace."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf, isfinite, nan
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks, interrupts
from gaugebench.numerics.deadline import Overdue, attempt
from gaugebench.numerics.foreign import copied
from gaugebench.numerics.points import Factored, Point, dense
from gaugebench.numerics.readings import keeping_readings
from gaugebench.problems.base import BaseProblem
from gaugebench.problems.losses.row_loss import intercept_of
from gaugebench.solvers import registry
from gaugebench.solvers.base import (
    Batch,
    Estimated,
    OutOfTime,
    Restart,
    Solver,
    Step,
    Timing,
    UnsupportedProblem,
    refusal,
)
from gaugebench.solvers.black_box import BlackBox
from gaugebench.solvers.clock import Clock, running_clock
from gaugebench.solvers.memory import is_large_matrix
from gaugebench.solvers.plugin_errors import blamed_on
from gaugebench.solvers.products import ProductCounter
from gaugebench.solvers.result import Iterate, Result, Status, make_result
from gaugebench.solvers.schedule import next_judgement
from gaugebench.solvers.time_limit import LimitedWait, Occasion, TimeLimit

Callback = Callable[[Iterate], Mapping[str, Any] | None]

_START_SLACK = 1e-9  # the relative infeasibility that rounding may leave in a start
_BLOW_UP = 1e10  # a run that ends this many times above its first objective has diverged
_ESTIMATE_SLACK = 2  # a solver's own gap may differ from the certificate's by rounding
_NEAR_THE_LIMIT = 0.4  # the share of max_time that is then left
_CLOCK_RESOLUTION = 1e-9  # in seconds
_LONGEST_BATCH = 0.25  # in seconds, as compiled code does not heed Ctrl-C
_CERTIFICATE_COLUMNS = "objective", "gap", "relative_gap", "infeasibility", "relative_infeasibility"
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
    **options: Any,
) -> Result:
    """Run a solver on a problem, and return its last point with the problem's verdict on it.

    Parameters
    ----------
    problem : Problem or MinimumGauge
        What to minimise.
    solver : str or Solver, optional
        A name, ``"name[option=value]"``, or a solver. By default, the best that applies.
    x0 : array, optional
        The start; zero by default.
    tol : float
        The run has converged when the certificate's relative gap and relative infeasibility are
        both at most this.
    max_iter : int, optional
        The most iterations. With no ``max_time`` either, the solver's ``default_max_iter``.
    max_time : float, optional
        Seconds for solving and judging, but not for compiling or the callback. The call returns
        within about a second of that, unless one product or factorisation takes longer.
    callback : callable, optional
        Called off the clock with each iterate that is *judged*, that is, whose certificate is
        computed. A mapping that it returns joins the trace.
    judge_at : iterable of int
        Iterations to judge besides those the driver picks.
    **options
        The solver's own options.

    Returns
    -------
    Result
        The last sound iterate, its certificate, the status and the trace. A run that diverges or
        meets a limit raises nothing: see ``result.status``.

    Raises
    ------
    UnsupportedProblem
        If the solver does not apply to the problem, or needs a feasible start and x0 is not one.
    ValueError
        For an unknown solver or option, a bad limit or start, or an iterate of the wrong shape.
    TypeError
        If ``problem`` is not a problem, or ``solver`` is not a solver.
    """
    return solve_on_clock(
        Clock, problem, solver, options, x0, tol, max_iter, max_time, callback, judge_at
    )


def solve_on_clock(
    make_clock: Callable[[], Clock],
    problem: BaseProblem,
    solver: str | Solver | type[Solver] | None,
    options: Mapping[str, Any],
    x0: ArrayLike | Point | None,
    tol: float,
    max_iter: int | None,
    max_time: float | None,
    callback: Callback | None = None,
    judge_at: Iterable[int] = (),
) -> Result:
    """Do `solve` on the caller's kind of clock: a worker's also tells that it is alive."""
    called_at = perf_counter()
    if not isinstance(problem, BaseProblem):
        raise TypeError(f"problem must be a Problem or a MinimumGauge, got {problem!r}")
    if solver is None:
        solver = registry.best_for(problem, options)
    method = registry.create(solver, **options)
    counter = ProductCounter(problem.loss)  # from here, as `unsupported` may ask for L
    if reason := refusal(method, problem):
        advice = _advice(problem) if is_large_matrix(problem) else ""
        raise UnsupportedProblem(f"{method.name} does not support this problem: {reason}{advice}")
    if max_iter is None and max_time is None:
        max_iter = method.default_max_iter
    driver = _Driver(
        problem,
        method,
        counter,
        tol=checks.nonnegative("tol", tol),
        max_iter=inf if max_iter is None else checks.count("max_iter", max_iter),
        max_time=inf if max_time in (None, inf) else checks.nonnegative("max_time", max_time),
        callback=callback,
        judge_at=judge_at if isinstance(judge_at, range) else sorted(judge_at),
    )
    start = problem.loss.origin() if x0 is None else problem.as_point("x0", x0)
    # Overflow is not warned of, as it becomes a status.
    with (
        np.errstate(all="ignore"),
        interrupts.guarded(),
        counter,
        keeping_readings(),
        running_clock(make_clock) as clock,
    ):
        status = driver.run(start, clock)
        intercept = intercept_of(problem.loss, driver.latest.point)
    wall_time = perf_counter() - called_at
    return make_result(driver.latest, method.name, status, driver.trace, wall_time, intercept)


def _advice(problem: BaseProblem) -> str:
    """Name a solver that takes the problem, if there is one."""
    try:
        return f". Use {registry.best_for(problem).name}, which does"
    except UnsupportedProblem:
        return ""


@dataclass
class _Driver:
    """One solve in progress."""

    problem: BaseProblem
    method: Solver
    counter: ProductCounter
    tol: float
    max_iter: float
    max_time: float
    callback: Callback | None
    judge_at: Sequence[int]
    trace: list[dict[str, Any]] = field(default_factory=list)  # a row for each judged iterate
    latest: Iterate = field(init=False)  # the last judged iterate that was sound
    limit: TimeLimit = field(init=False)
    due: int = 1  # the iteration to judge next
    restarted_at: float = 0.0  # the clock's reading at the last Restart

    def run(self, start: Point, clock: Clock) -> Status:
        """Judge the start, run the method to its end, and say how it ended."""
        self.method._read_first(self.problem, start)
        clock.limit = self.max_time
        # A black box cannot be interrupted, and a worker's supervisor keeps the limit itself.
        is_ours_to_keep = clock.patience() < inf and not isinstance(self.method, BlackBox)
        self.limit = LimitedWait(clock) if is_ours_to_keep else TimeLimit(clock)
        with clock.paused(), self.counter.discarded(), self.limit.judging("start"):
            verdict = self._judge(Step(start), n_iter=0, time=0.0)
            self._check_start(verdict)
            if not self.method.takes_factored_start:
                start = dense(start)
        # A stationary start may be a poor local solution, so only a proved optimum ends the run.
        if verdict is Status.CONVERGED and self.latest.certificate.kind == "duality":
            return verdict
        status = Status.MAX_ITER if self.max_iter == 0 else self._run_method(start, clock)
        if status is not Status.DIVERGED and self.latest.certificate.confirms(self.tol):
            return Status.CONVERGED
        ceiling = _BLOW_UP * abs(self.trace[0]["objective"])
        blown_up = 0 < ceiling < self.latest.objective < inf
        return Status.DIVERGED if blown_up else status

    def _run_method(self, start: Point, clock: Clock) -> Status:
        """Run the method, and leave no program of its running."""
        with blamed_on(type(self.method)):
            iterates = self._start_method(start)
        try:
            with self.limit.stepping():
                return self._loop(iterates, clock)
        except OutOfTime as error:
            warnings.warn(str(error), stacklevel=5)  # a result has no place for its last output
            return Status.MAX_TIME
        finally:
            if isinstance(self.method, BlackBox):
                iterates.close()

    def _loop(self, iterates: Any, clock: Clock) -> Status:
        """Take iterates until a verdict, a limit or the method ends the run; judge the last."""
        item: Point | Step | None = None
        n_iter = 0
        judged = True
        ending = Status.MAX_TIME
        has_time = True  # for a first step, at least
        while has_time:
            try:
                item = self._next(iterates, item, n_iter, clock)
            except StopIteration:
                ending = Status.STALLED
                break
            except Overdue as overdue:
                self._accept(overdue, n_iter)
                # A deferred point may read what the unfinished step has changed.
                judged = judged or (isinstance(item, Step) and callable(item.x))
                break
            n_iter += item.n_iter if isinstance(item, Step) else 1
            if isinstance(item, Step) and item.products is not None:
                self.counter.declare(item.products)
            judged = False
            if n_iter >= self.max_iter:
                ending = Status.MAX_ITER
                break
            if self.limit.seconds_left() > 0 and self._is_due(item, n_iter):
                verdict = self._judge_off_clock(item, n_iter, clock, "iterate")
                if verdict is not None:
                    return verdict
                judged = True
            has_time = self.limit.seconds_left() > 0  # a judgement too may have used it up
        verdict = None if judged else self._judge_off_clock(item, n_iter, clock, "end")
        return ending if verdict is None else verdict

    def _accept(self, overdue: Overdue, n_iter: int) -> None:
        """Pass on an enclosing solve's interruption. Explain a run that could not even begin."""
        if not isinstance(self.limit, LimitedWait):
            raise overdue
        if n_iter == 0 and str(overdue):
            message = f"max_time is too short for one step of {self.method.name}: {overdue}"
            warnings.warn(message, stacklevel=7)

    def _next(self, iterates: Any, last: Point | Step | None, n_iter: int, clock: Clock) -> Any:
        """Resume the method."""
        interrupts.deliver()
        if isinstance(last, Batch):
            return iterates.send(self._batch_size(n_iter, clock))
        return next(iterates)

    def _is_due(self, item: Point | Step | None, n_iter: int) -> bool:
        """Whether to judge what was just yielded."""
        if isinstance(item, Estimated) and self.callback is None and n_iter not in self.judge_at:
            if not item.relative_gap > _ESTIMATE_SLACK * self.tol:
                return True
            # Near the limit it is judged all the same, to learn what time the last judgement needs.
            if self.limit.seconds_left() >= _NEAR_THE_LIMIT * self.max_time:
                return False
        return n_iter >= self.due or isinstance(item, Restart)

    def _check_start(self, verdict: Status | None) -> None:
        if verdict is Status.DIVERGED:
            raise ValueError("the objective or its gradient is NaN at the start x0")
        certificate = self.latest.certificate
        if self.method.needs_feasible_start and certificate.relative_infeasibility > _START_SLACK:
            hint = _SEARCH_HINT if self.problem.atoms.gauge_is_searched else ""
            raise UnsupportedProblem(
                f"x0 is infeasible: it exceeds the constraint by {certificate.infeasibility:.3g}, "
                f"and {self.method.name} needs a feasible start{hint}"
            )

    def _start_method(self, start: Point) -> Any:
        """Return the method's iterator, which is a generator if it yields a `Batch`."""
        iterates: object = self.method.iterate(self.problem, start)
        if isinstance(iterates, np.ndarray) or not isinstance(iterates, Iterable):
            raise TypeError(
                f"{type(self.method).__name__}.iterate must yield its iterates, "
                f"but it returned {type(iterates).__name__}: write 'yield x' for 'return x'"
            )
        return iter(iterates)

    def _batch_size(self, n_iter: int, clock: Clock) -> int:
        """Reach the next judgement, but spend no more than about half the time that is left."""
        spent = max(clock.read(), _CLOCK_RESOLUTION)
        seconds = min(self.limit.seconds_left() / 2, _LONGEST_BATCH)
        affordable = max(n_iter, 1) * seconds / spent
        return max(1, int(min(self.due - n_iter, self.max_iter - n_iter, affordable)))

    def _judge_off_clock(
        self, item: Any, n_iter: int, clock: Clock, occasion: Occasion
    ) -> Status | None:
        """Pause the clock, work out the time to charge for what was yielded, and judge it."""
        with clock.paused(), self.counter.discarded(), self.limit.judging(occasion):
            step = item if isinstance(item, Step) else Step(item)
            now = clock.read()
            time = now
            if isinstance(step, Restart):
                time = min(now - self.restarted_at, inf if step.seconds is None else step.seconds)
                self.restarted_at = now
            if not callable(build := step.x):
                return self._judge(step, n_iter, time)
            with running_clock() as building:  # which counts for this iterate, not for later ones
                built = attempt(lambda: replace(step, x=build()))
                time += building.read()
            return None if built is None else self._judge(built, n_iter, time)

    def _judge(self, step: Step, n_iter: int, time: float) -> Status | None:
        """Certify a step and add it to the trace. Return CONVERGED, DIVERGED, or None to go on."""
        with blamed_on(type(self.method)):
            point = self._as_point(step.x)
        if point is None:
            return Status.DIVERGED
        products = self._products(step, point)
        certificate = self.problem.certify(point, step.dual)
        if np.isnan([certificate.objective, certificate.gap]).any():
            return Status.DIVERGED
        is_start = not self.trace
        overflowed = not isfinite(certificate.objective) and certificate.infeasibility == 0
        if overflowed and not is_start:
            return Status.DIVERGED

        # The solver may go on to update its arrays in place, so these are copies.
        dual = None if step.dual is None else np.array(step.dual)
        kept = None if step.kept is None else np.array(step.kept)
        screening = None
        if kept is not None:
            screening = step.screening or "heuristic"
        iterate = Iterate(
            point,
            int(n_iter),
            time,
            certificate,
            dual,
            kept,
            screening,
            products=products,
            timing=_timing(step),
        )
        previous = iterate if is_start else self.latest
        self.latest = iterate
        self.due = next_judgement(previous, iterate, self.tol, self.judge_at)
        self.trace.append(self._trace_row(iterate))
        return Status.CONVERGED if certificate.confirms(self.tol) else None

    def _as_point(self, x: Any) -> Point | None:
        """Check an iterate, and return it as the problem's kind of point; None if not finite."""
        if x is None:
            raise ValueError("the solver yielded None in place of an iterate")
        is_array = not isinstance(x, Factored) and np.shape(x) == self.problem.shape
        if is_array and not np.isfinite(x).all():
            return None
        return self.problem.as_point("the solver's iterate", x)

    def _products(self, step: Step, point: Point) -> float | None:
        """Return the products up to a step that is about to be judged, if they are known."""
        products = None if isinstance(step, Restart) else self.counter.read()
        if products is not None and not self.trace:
            return 0.0
        if products == 0 and not self.counter.is_declared:
            # A solver that moves without any product has A from somewhere else.
            stayed = isinstance(point, np.ndarray) and np.array_equal(point, self.latest.point)
            return self.latest.products if stayed else None
        return products

    def _trace_row(self, iterate: Iterate) -> dict[str, Any]:
        row = trace_row(iterate)
        with self.limit.reporting():
            extra = self.callback(_copy_of(iterate)) if self.callback else None
        if isinstance(extra, Mapping):
            for name, value in extra.items():
                row.setdefault(name, copied(value))  # the driver's own columns stay
        row.setdefault("products", nan if iterate.products is None else iterate.products)
        return row


def trace_row(iterate: Iterate) -> dict[str, Any]:
    """Return the columns of the trace that come before a callback's."""
    row: dict[str, Any] = {"n_iter": iterate.n_iter, "time": iterate.time}
    for name in _CERTIFICATE_COLUMNS:
        row[name] = getattr(iterate.certificate, name)
    if iterate.kept is not None:
        row["n_kept"] = int(iterate.kept.sum())
    return row


def _timing(step: Step) -> Timing:
    if not isinstance(step, Restart):
        return "cumulative"
    return "last-call" if step.seconds is None else "self-reported"


def _copy_of(iterate: Iterate) -> Iterate:
    """Return an iterate that a callback may write into, while the judged one stays as it is."""
    point, dual, kept = copied((iterate.point, iterate.dual, iterate.kept))
    return replace(iterate, point=point, dual=dual, kept=kept)
