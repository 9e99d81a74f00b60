"""The fully corrective step: the best weights for the collected atoms, by Newton's method."""

import numpy as np
from scipy.linalg.lapack import dposv

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import dense
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.penalties import Ball, Penalty
from gaugebench.problems.problem import Problem
from gaugebench.solvers.shared.hull import Hull
from gaugebench.solvers.shared.model import Model

_MAX_NEWTON_STEPS = 100
_MAX_ENTRIES = 3  # into the active set, for each atom: rounding could send it in and out for ever


def dual_point(loss: Loss, prediction: Array) -> Array:
    """Return y = -h'(prediction), so that A*y = -gradient. A loss without an A is its own h."""
    if isinstance(loss, RowLoss):
        return -loss.fit_gradient(prediction)
    return -dense(loss.gradient(prediction.reshape(loss.shape))).ravel()


def correct(hull: Hull, loss: Loss, penalty: Penalty) -> None:
    """Give the hull the weights c that minimise h(sum_i c_i A a_i) + phi(sum_i c_i)."""
    costs = hull.costs
    is_ball = isinstance(penalty, Ball)
    is_quadratic = isinstance(loss, LeastSquares) and (is_ball or penalty.is_linear)
    # The hull weighs the free directions itself, so the model's problem has none.
    model = None if is_quadratic else Model(Problem(loss, penalty), loss.origin())
    previous_decrease = np.inf
    hull.make_feasible(penalty)
    for _ in range(_MAX_NEWTON_STEPS):
        weights = hull.weights
        prediction = hull.prediction
        level = float(costs @ weights)
        y = hull.as_real(dual_point(loss, prediction))
        gradient = costs * penalty.slope(level) - hull.images @ y
        if model is not None:
            model.move_to(hull.as_real(prediction))
        if isinstance(loss, LeastSquares):
            hessian = loss.scale * hull.gram
        else:
            assert model is not None
            hessian = model.hessian(hull.images)
        curvature = penalty_curvature(penalty, level)
        if curvature > 0:
            hessian = hessian + curvature * np.outer(costs, costs)

        best = minimise_quadratic(hessian, gradient, weights, hull.free, is_ball, hull.unbudgeted)
        direction = best - weights
        step = 1.0
        if model is not None:
            step = model.search(direction @ hull.images, level, float(costs @ direction))
        hull.weights = weights + step * direction
        hull.make_feasible(penalty)
        if model is None:  # one Newton step minimises a quadratic
            return

        # The weights lag behind the value, so go on below its rounding while progress is fast.
        decrease = -float(gradient @ direction)
        rounding = 1e-15 * (np.abs(gradient) @ np.abs(weights) + abs(model.value()))
        is_converging_fast = 1e-8 * rounding < decrease < previous_decrease / 4
        if not (decrease > rounding or is_converging_fast):
            return
        previous_decrease = decrease


def penalty_curvature(penalty: Penalty, level: float) -> float:
    """Estimate phi'' from a backward difference."""
    step = 1e-6 * min(level, penalty.max_level - level)
    return (penalty.slope(level) - penalty.slope(level - step)) / step if step > 0 else 0.0


def minimise_quadratic(
    hessian: Array,
    gradient: Array,
    start: Array,
    free: Array,
    budgeted: bool,
    exempt: Array | None = None,
) -> Array:
    """Minimise a convex quadratic over c >= 0 by an active-set method, from a feasible start.

    ``gradient`` is taken at ``start``. Entries marked ``free`` have no sign. If ``budgeted``,
    all but the ``exempt`` (by default, the free) keep their sum: one of them, the pivot, makes up
    for the rest.
    """
    exempt = free if exempt is None else exempt
    c = start
    active = (c > 0) | free
    times_entered = np.zeros(c.size, int)
    while True:
        pivot = None
        if budgeted:
            candidates = np.flatnonzero(active & ~exempt)
            if candidates.size:
                pivot = int(candidates[np.argmin(hessian.diagonal()[candidates])])

        # Move towards the active entries' minimiser, and drop the first entry to reach zero.
        direction = _newton_direction(hessian, gradient, active, exempt, pivot)
        falling = np.flatnonzero((direction < 0) & ~free)
        steps_to_zero = c[falling] / -direction[falling]
        step = steps_to_zero.min(initial=1.0)
        c = c + step * direction
        c[falling] = np.maximum(c[falling], 0)
        gradient = gradient + step * (hessian @ direction)
        if step < 1:
            blocking = falling[np.argmin(steps_to_zero)]
            c[blocking] = 0.0
            active[blocking] = False
            continue

        # Once there, let in the entry with the most negative reduced cost.
        reduced_costs = gradient - (0.0 if pivot is None else gradient[pivot] * ~exempt)
        if budgeted and pivot is None:  # the budget is zero
            reduced_costs[~exempt] = 0
        reduced_costs[active | (times_entered >= _MAX_ENTRIES)] = 0
        entering = reduced_costs.argmin()
        if not reduced_costs[entering] < 0:
            return c
        active[entering] = True
        times_entered[entering] += 1


def _newton_direction(
    hessian: Array, gradient: Array, active: Array, exempt: Array, pivot: int | None
) -> Array:
    """Return the best move in the active entries, whose change in sum ``pivot`` makes up for."""
    direction = np.zeros(gradient.size)
    rows = np.flatnonzero(active)
    rows = rows[rows != pivot]
    if rows.size == 0:
        return direction
    matrix = hessian[np.ix_(rows, rows)]
    slope = gradient[rows]
    diagonal = np.abs(matrix.diagonal())
    in_sum = ~exempt[rows]
    if pivot is not None:  # eliminate the pivot's entry
        coupling = np.outer(hessian[rows, pivot] - in_sum * hessian[pivot, pivot] / 2, in_sum)
        matrix = matrix - coupling - coupling.T
        slope = slope - in_sum * gradient[pivot]

    # Damp just enough for Cholesky. A flat direction gets a long move, which a bound cuts short.
    size = diagonal.max()
    if size == 0:
        size = np.abs(slope).max() if slope.any() else 1.0
    diagonal = np.where(diagonal > 0, diagonal, 1e-16 * size)
    for damping in 10.0 ** np.arange(-15, 3):
        _, solution, failed = dposv(matrix + np.diag(damping * diagonal), -slope)
        if not failed:
            direction[rows] = solution
            break
    if pivot is not None:
        direction[pivot] = -direction[rows] @ in_sum
    return direction
