"""The driver of regularisation paths: one certified result for each of many weights."""

from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest
from math import isnan, nan
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks, interrupts
from gaugebench.numerics.batched import block_size
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, SparsePoint, compact
from gaugebench.numerics.readings import keeping_readings
from gaugebench.problems.certificates.certificate import Certificate
from gaugebench.problems.certificates.duality import feasible_slopes
from gaugebench.problems.losses.row_loss import RowLoss, intercept_of
from gaugebench.problems.penalties import Linear, Power
from gaugebench.problems.problem import Problem
from gaugebench.solvers import registry
from gaugebench.solvers.base import PathSolver, Solver, refusal
from gaugebench.solvers.clock import running_clock
from gaugebench.solvers.driver import solve, trace_row
from gaugebench.solvers.products import ProductCounter
from gaugebench.solvers.result import Iterate, Result, Status, make_result, revised

# glmnet's grid for wide data, which users know.
N_WEIGHTS = 100
LAST_FRACTION = 0.01


def path_weights(problem: Problem, weights: ArrayLike | None = None) -> Array:
    """Check that a problem has a path, and return the given weights or the default, falling."""
    if not isinstance(problem, Problem):
        raise TypeError(f"a path needs a Problem, got {problem!r}")
    if not isinstance(problem.penalty, Linear | Power):
        raise ValueError(
            f"a path needs a penalty with a weight, Linear or Power, "
            f"but it is {type(problem.penalty).__name__}"
        )
    if weights is None:
        first = least_weight_giving_zero(problem)
        return checks.frozen(first * np.geomspace(1, LAST_FRACTION, N_WEIGHTS))
    given = checks.real_array("weights", weights, ndim=1)
    if given.min() < 0:
        raise ValueError(f"weights must not be negative, but one is {given.min()}")
    return checks.frozen(np.sort(given)[::-1].copy())


def least_weight_giving_zero(problem: Problem) -> float:
    """Return the least weight at which the penalised part of x may stay zero."""
    loss, atoms, sparsifier = problem.loss, problem.atoms, problem.sparsifier
    slope = _at_weight(problem, 1.0).penalty.slope(0.0)
    if sparsifier is not None:
        slope *= float(sparsifier.slope(0.0))
    if not 0 < slope < np.inf:
        raise ValueError(
            "this penalty has no least weight that gives zero, "
            "as its slope at zero is 0 or infinite: pass the weights"
        )
    if isinstance(loss, RowLoss):
        slopes = feasible_slopes(loss, atoms, np.zeros(loss.operator.n_rows, loss.dtype))
        z = loss.operator.adjoint(-slopes)
    elif not atoms.has_free_part(problem.shape):
        z = -loss.gradient(loss.origin())
    else:
        raise ValueError("with unpenalised directions, this loss needs the weights to be passed")
    weight = atoms.penalised_support(z) / slope
    if not 0 < weight < np.inf:
        raise ValueError(
            f"the least weight that gives zero is {weight:g}, so no path starts from it: "
            "the penalised features explain nothing of the targets, or the data overflow"
        )
    return float(weight)


def solve_path(
    problem: Problem,
    weights: Array,
    solver: str | Solver | type[Solver] | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    progress: Callable[[int], None] = lambda n_done: None,
) -> list[Result]:
    """Return a result for each of `path_weights`. The limits hold for each weight.

    A `PathSolver` proposes many points, which the problem then judges together. Any weight that
    is left without a confirmed point gets a `solve` of its own, from the best start at hand.
    """
    tol = checks.nonnegative("tol", tol)
    first = _at_weight(problem, weights[0])
    method = registry.best_for(first) if solver is None else registry.create(solver)
    proposed: list[Result] = []
    has_limits = max_iter is not None or max_time is not None
    may_follow = first.can_certify_each and not has_limits and refusal(method, first) is None
    if may_follow and isinstance(method, PathSolver):
        positive = weights[weights > 0]
        with interrupts.guarded(), keeping_readings():
            proposals = _proposals(first, positive, method, tol, progress)
            proposed = _judged(first, positive, proposals, method.name)

    results: list[Result] = []
    for weight, result in zip_longest(weights, proposed):
        if result is None or not result.certificate.confirms(tol):
            start = _start(result, results)
            at_weight = _at_weight(problem, weight)
            limits: dict[str, Any] = {"max_iter": max_iter, "max_time": max_time}
            chosen = None if solver is None else method
            result = _lightened(solve(at_weight, chosen, x0=start, tol=tol, **limits), result)
        results.append(result)
        progress(max(len(results), len(proposed)))
    return results


class _Proposal(NamedTuple):
    """A point that is yet to be judged, with its share of what its stretch of the path cost."""

    point: Point
    n_iter: int
    time: float
    wall_time: float
    products: float | None


def _proposals(
    problem: Problem,
    weights: Array,
    method: PathSolver,
    tol: float,
    progress: Callable[[int], None],
) -> list[_Proposal]:
    """Let the method follow the path, and charge each point its share of time and products."""
    proposals: list[_Proposal] = []
    counter = ProductCounter(problem.loss)
    with np.errstate(all="ignore"), counter, running_clock() as clock:
        spent = np.array([0.0, perf_counter(), 0.0])
        for steps in method.follow(problem, weights, tol) or ():
            interrupts.deliver()
            before = spent
            spent = np.array([clock.read(), perf_counter(), counter.read()], float)
            time, wall_time, share = ((spent - before) / len(steps)).tolist()
            products = None if isnan(share) else share
            for step in steps:
                assert not callable(step.x)
                proposals.append(_Proposal(step.x, step.n_iter, time, wall_time, products))
            with clock.paused():
                progress(len(proposals))
    return proposals


def _judged(
    problem: Problem, weights: Array, proposals: list[_Proposal], solver: str
) -> list[Result]:
    """Certify the proposals in blocks. Their status holds only if the certificate confirms it."""
    assert isinstance(problem.loss, RowLoss)
    operator = problem.loss.operator
    size = block_size(operator, operator.n_rows)
    results = []
    for first in range(0, len(proposals), size):
        block = proposals[first : first + size]
        began = perf_counter()
        verdicts = _verdicts(problem, weights[first:], [each.point for each in block])
        judging = (perf_counter() - began) / len(block)
        for each, (certificate, intercept) in zip(block, verdicts, strict=True):
            point, n_iter, time, wall_time, products = each
            last = Iterate(point, n_iter, time, certificate, None, None, None, products=products)
            trace = [trace_row(last) | {"products": nan if products is None else products}]
            wall_time += judging
            results.append(make_result(last, solver, Status.CONVERGED, trace, wall_time, intercept))
    return results


def _verdicts(problem: Problem, weights: Array, points: list[Any]) -> list[tuple[Certificate, Any]]:
    """Return each point's certificate and intercept. Sparse points share their passes over A."""
    if all(isinstance(point, SparsePoint) for point in points):
        return problem.certify_each(weights, points)
    return [
        (_at_weight(problem, weight).certify(point), intercept_of(problem.loss, point))
        for weight, point in zip(weights, points, strict=False)
    ]


def _start(proposed: Result | None, results: list[Result]) -> Point | None:
    """Return the point proposed at a weight if it is sound, and otherwise the one before."""
    if proposed is not None and np.isfinite(proposed.objective):
        return proposed.point
    return results[-1].point if results else None


def _lightened(result: Result, proposed: Result | None) -> Result:
    """Drop all that is as long as x, and add the cost of a proposal that fell short."""
    changes: dict[str, Any] = {"dual": None, "kept": None, "screening": None}
    if proposed is not None:
        for cost in "n_iter", "time", "wall_time", "products":
            parts = getattr(proposed, cost), getattr(result, cost)
            changes[cost] = None if None in parts else sum(parts)
    return revised(result, point=compact(result.point), **changes)


def _at_weight(problem: Problem, weight: float) -> Problem:
    assert isinstance(problem.penalty, Linear | Power)
    return replace(problem, penalty=replace(problem.penalty, weight=weight))
