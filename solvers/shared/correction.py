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


def descent(loss: Loss, prediction: Array) -> Array:
    """Return y = -h'(prediction), so that A*y = -gradient. A loss without an A is its own h."""
    if isinstance(loss, RowLoss):
        return -loss.fit_gradient(prediction)
    return -dense(loss.gradient(prediction.reshape(loss.shape))).ravel()


def correct(hull: Hull, loss: Loss, penalty: Penalty) -> None:
    """Give the hull the weights c that minimise h(sum_i c_i A a_i) + phi(sum_i c_i)."""
    costs, ball = hull.costs, isinstance(penalty, Ball)
    scale = loss.scale if isinstance(loss, LeastSquares) else 0.0
    quadratic = scale > 0 and (ball or penalty.is_linear)
    # The hull weighs the free directions itself, so the model's problem has none.
    model = None if quadratic else Model(Problem(loss, penalty), loss.origin())
    gain = np.inf
    hull.fit_into(penalty)
    for _ in range(100):
        weights, prediction = hull.weights, hull.prediction
        level = float(costs @ weights)
        gradient = costs * penalty.slope(level) - hull.images @ hull.flat(descent(loss, prediction))
        if model is not None:
            model.move_to(hull.flat(prediction))
        hessian = model.hessian(hull.images) if model and not scale else scale * hull.gram
        if (bend := penalty_curvature(penalty, level)) > 0:
            hessian = hessian + bend * np.outer(costs, costs)
        step = minimise_quadratic(hessian, gradient, weights, hull.free, ball) - weights
        rise = float(costs @ step)
        share = 1.0 if model is None else model.search(step @ hull.images, level, rise)
        hull.weights = weights + share * step
        hull.fit_into(penalty)
        if model is None:
            return
        previous, gain = gain, -float(gradient @ step)
        rounding = 1e-15 * (np.abs(gradient) @ np.abs(weights) + abs(model.value()))
        if not gain > rounding and (gain <= 1e-8 * rounding or not gain < previous / 4):
            return


def penalty_curvature(penalty: Penalty, level: float) -> float:
    """Estimate phi'' from a backward difference."""
    step = 1e-6 * min(level, penalty.max_level - level)
    return (penalty.slope(level) - penalty.slope(level - step)) / step if step > 0 else 0.0


def minimise_quadratic(
    hessian: Array, gradient: Array, start: Array, free: Array, budgeted: bool
) -> Array:
    """Minimise a convex quadratic over c >= 0 by an active-set method, from a feasible start.

    ``gradient`` is taken at ``start``. Entries marked ``free`` have no sign; if ``budgeted``,
    the others keep their sum.
    """
    c, gradient = start.copy(), gradient.copy()
    active, entries = (c > 0) | free, np.zeros(c.size, int)
    while True:
        pivot = None
        if budgeted and (spenders := np.flatnonzero(active & ~free)).size:
            pivot = int(spenders[np.argmin(hessian.diagonal()[spenders])])
        step = _newton_step(hessian, gradient, active, free, pivot)
        falling = np.flatnonzero((step < 0) & ~free)
        shares = c[falling] / -step[falling]
        share = min(shares.min(initial=1.0), 1.0)
        c, gradient = c + share * step, gradient + share * (hessian @ step)
        c[falling] = np.maximum(c[falling], 0)
        if share < 1:
            blocked = falling[np.argmin(shares)]
            c[blocked], active[blocked] = 0.0, False
            continue
        prices = gradient - (0.0 if pivot is None else gradient[pivot])
        prices[active | (entries >= 3)] = 0  # rounding could send an atom in and out for ever
        if not prices.min() < 0 or (budgeted and pivot is None):
            return c
        active[prices.argmin()] = True
        entries[prices.argmin()] += 1


def _newton_step(
    hessian: Array, gradient: Array, active: Array, free: Array, pivot: int | None
) -> Array:
    """Return the best step in the active entries, whose change in sum ``pivot`` makes up for.

    A trace of damping turns a flat direction into a long step, which a bound then cuts short.
    """
    step, rows = np.zeros(gradient.size), np.flatnonzero(active)
    rows = rows[rows != pivot]
    if rows.size == 0:
        return step
    matrix, slope = hessian[np.ix_(rows, rows)], gradient[rows]
    sizes, pays = np.abs(matrix.diagonal()), ~free[rows]
    if pivot is not None:
        coupling = np.outer(hessian[rows, pivot] - pays * hessian[pivot, pivot] / 2, pays)
        matrix, slope = matrix - coupling - coupling.T, slope - pays * gradient[pivot]
    sizes = np.where(sizes > 0, sizes, 1e-16 * (sizes.max() or np.abs(slope).max() or 1.0))
    for damping in 10.0 ** np.arange(-15, 3):
        _, solution, failed = dposv(matrix + np.diag(damping * sizes), -slope)
        if not failed:
            step[rows] = solution
            break
    if pivot is not None:
        step[pivot] = -step[rows] @ pays
    return step
