"""The driver of regularisation paths: one certified result for each of many weights."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, compact
from gaugebench.problems.certificates.duality import feasible_slopes
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.penalties import Linear, Power
from gaugebench.problems.problem import Problem
from gaugebench.solvers import registry
from gaugebench.solvers.base import Solver
from gaugebench.solvers.driver import solve
from gaugebench.solvers.result import Result, revised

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
    if not atoms.has_free_part(problem.shape):
        z = -loss.gradient(loss.origin())
    elif isinstance(loss, RowLoss):
        slopes = feasible_slopes(loss, atoms, loss.operator.apply(loss.origin()))
        z = loss.operator.adjoint(-slopes)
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
) -> Iterator[Result]:
    """Yield a result for each of `path_weights`. The limits hold for each weight."""
    start: Point | None = None
    method = None if solver is None else registry.create(solver)
    for weight in weights:
        at_weight = _at_weight(problem, weight)
        result = solve(at_weight, method, x0=start, tol=tol, max_iter=max_iter, max_time=max_time)
        start = result.point
        yield revised(result, point=compact(result.point), dual=None, kept=None, screening=None)


def _at_weight(problem: Problem, weight: float) -> Problem:
    assert isinstance(problem.penalty, Linear | Power)
    return replace(problem, penalty=replace(problem.penalty, weight=weight))
