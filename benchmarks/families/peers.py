"""Other packages as peers. Each is charged for one run, with no import or compilation."""

import io
import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from math import inf, sqrt
from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.solvers import registry

from ..measure import timed
from .instance import Answer, AnyProblem, Peer

TIME_CAP = 4.0  # seconds for one run of a peer
TOLERANCES = np.logspace(-1, -10, 19)
_MOST_SPGL1_STEPS = 9_999  # it overruns its history arrays beyond that


def adapter(spec: str, restate: Callable[[AnyProblem], AnyProblem] = lambda same: same) -> Peer:
    """Return a built-in peer, such as ``"spgl1"``, with the data in its best layout.

    ``restate`` gives a problem of the same optimal value that the peer takes, and is charged.
    """

    def runs(problem: AnyProblem) -> Iterator[Answer]:
        solver = registry.create(spec)
        problem, restating = timed(partial(restate, problem))
        start = np.zeros(problem.shape)
        calls = solver.set_up(problem, start)
        solver.solve(calls, start, 0)
        for effort in range(solver.max_effort + 1):
            answer, seconds = timed(partial(solver.solve, calls, start, effort))
            if answer is None:
                return
            x = solver.restore(calls, answer)
            yield Answer(problem.loss.value(x), problem.atoms.gauge(x), restating + seconds)

    return Peer(registry.parse(spec)[0], runs)


def bare_spgl1(
    geometry: Callable[[Any], dict[str, Any]] = lambda module: {}, operator: Any = None
) -> Peer:
    """Return SPGL1 on what its adapter does not take: an operator, or its other gauges."""

    def runs(problem: AnyProblem) -> Iterator[Answer]:
        import spgl1

        A, b = operator or aslinearoperator(problem.loss.A.matrix), problem.loss.b
        A.imag = np.float64(0)  # or else its np.isreal(A).all() fails
        if isinstance(problem, gb.MinimumGauge):
            options = {"sigma": sqrt(2 * problem.level)}
        else:
            options = {"tau": problem.penalty.radius}
        options |= geometry(spgl1) | {"iter_lim": _MOST_SPGL1_STEPS}
        for tolerance in TOLERANCES:
            criteria = dict.fromkeys(("opt_tol", "bp_tol", "ls_tol"), tolerance)
            with redirect_stdout(io.StringIO()):
                (x, *_), seconds = timed(partial(spgl1.spgl1, A, b, **options, **criteria))
            yield Answer(problem.loss.value(x), problem.atoms.gauge(x), seconds)

    return Peer("spgl1", runs)


def conic(model: Callable[[Any], tuple[Any, Any]]) -> Peer:
    """Return CVXPY with Clarabel. ``model(cvxpy)`` gives Ax and the gauge as expressions."""

    def runs(problem: AnyProblem) -> Iterator[Answer]:
        import cvxpy as cp

        def run(tolerance: float) -> tuple[float, float]:
            prediction, gauge = model(cp)
            residual = prediction - problem.loss.b
            program = _program(cp, problem, residual, gauge)
            criteria = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
            try:
                program.solve("CLARABEL", **criteria)
            except cp.SolverError:
                return inf, inf
            if gauge.value is None:
                return inf, inf
            return np.sum(residual.value**2) / 2, float(gauge.value)

        for tolerance in 1e-6, 1e-8, 1e-10:
            yield _capped(partial(run, tolerance))

    return Peer("cvxpy", runs)


def _capped(run: Callable[[], tuple[float, float]]) -> Answer:
    """Time a run in a forked process, and end it at the cap: Clarabel's set-up heeds no limit."""

    def work() -> None:
        (loss, gauge), seconds = timed(run)
        sender.send(Answer(loss, gauge, seconds))

    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    sender.close()  # so that a crash is an EOFError, and not a time
    try:
        return receiver.recv() if receiver.poll(TIME_CAP) else Answer(inf, inf, TIME_CAP)
    finally:
        process.kill()
        process.join()


def _program(cp: Any, problem: AnyProblem, residual: Any, gauge: Any) -> Any:
    if isinstance(problem, gb.MinimumGauge):
        noise = sqrt(2 * problem.level)
        fits = cp.norm(residual) <= noise if noise > 0 else residual == 0
        return cp.Problem(cp.Minimize(gauge), [fits])
    loss = cp.sum_squares(residual) / 2
    if isinstance(problem.penalty, gb.Ball):
        return cp.Problem(cp.Minimize(loss), [gauge <= problem.penalty.radius])
    return cp.Problem(cp.Minimize(loss + problem.penalty.weight * gauge))
