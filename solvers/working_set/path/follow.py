"""The outer loop: forecast the working set, solve at a stretch of weights, check all columns."""

from collections.abc import Iterator
from functools import reduce
from math import ceil

import numpy as np

from gaugebench.numerics.batched import adjoint_each, combine_each
from gaugebench.numerics.checks import Array
from gaugebench.numerics.lanes import LANES
from gaugebench.numerics.points import SparsePoint
from gaugebench.problems.losses.linear_model import LinearModel
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Step
from gaugebench.solvers.working_set.design import Design
from gaugebench.solvers.working_set.path.inner import InnerSolver
from gaugebench.solvers.working_set.path.members import Members
from gaugebench.solvers.working_set.path.regression import Regression
from gaugebench.solvers.working_set.path.screening import Forecast
from gaugebench.solvers.working_set.path.trail import Solution, Trail

_ROUNDING = 1e-13  # a score may top the weight by this share even if tol is zero


def follow(problem: Problem, weights: Array, tol: float) -> Iterator[list[Step]]:
    """Yield the points of one stretch of weights after another."""
    regression = Regression(problem)
    first_slopes = regression.balanced(regression.slopes(np.zeros(regression.b.size)))
    design = Design(LinearModel(regression.A, regression.b), first_slopes)
    members = Members(regression, design)
    forecast = Forecast(regression, members, design.correlations(first_slopes))
    inner = InnerSolver(regression, members)
    trail = Trail(is_linear=regression.is_quadratic)

    while weights.size:
        # 1. Admit the columns that are expected to leave zero, as far ahead as is affordable.
        is_used = trail.used_slots(members.size) | (members.l1_weights == 0)
        longest, most_newcomers = inner.plan(weights.size, int(np.count_nonzero(is_used)))
        stretch = forecast.prepare(weights[:longest], is_used, most_newcomers)

        # 2. Solve on the working set. Half of the tolerance is left for the other columns.
        solutions = inner.solve(stretch, trail, tol / 2)

        # 3. Check the other columns, and go on from the last point before a violation.
        n_accepted = _count_valid(regression, members, forecast, solutions, tol / 4 + _ROUNDING)
        accepted, drafts = solutions[:n_accepted], tuple(solutions[n_accepted:])
        if accepted:
            yield [Step(_point(members, problem, each.x), each.n_iter) for each in accepted]
        trail = reduce(Trail.then, accepted, trail)._replace(drafts=drafts)
        weights = weights[n_accepted:]


def _count_valid(
    regression: Regression,
    members: Members,
    forecast: Forecast,
    solutions: list[Solution],
    slack: float,
) -> int:
    """Check up to eight points, the last among them, in one pass over A. Count those it clears."""
    if members.features.size == regression.l1_weights.size:
        return len(solutions)
    stride = ceil(len(solutions) / LANES)
    checked = range(len(solutions) - 1, -1, -stride)[::-1]
    predictions = combine_each(members.columns, np.array([solutions[k].x for k in checked]))
    slopes = np.array([regression.balanced(regression.slopes(t)) for t in predictions])
    weights = [solutions[k].weight for k in checked]
    n_passed = forecast.check(weights, adjoint_each(regression.A, slopes), slack)
    return checked[n_passed - 1] + 1 if n_passed else 0


def _point(members: Members, problem: Problem, x: Array) -> SparsePoint:
    """Return the problem's point for a vector over the slots."""
    values = x[x.size - members.features.size :]
    used = np.flatnonzero(values)
    order = used[np.argsort(members.features[used])]
    return SparsePoint(problem.shape, members.features[order], values[order])
