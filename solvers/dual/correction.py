"""The fully corrective step: the best weights for the collected atoms, by Newton's method."""

import numpy as np
from scipy.linalg.lapack import dposv

from gaugebench.problems.checks import Array
from gaugebench.problems.losses import LeastSquares, LinearModel, Loss
from gaugebench.problems.penalties import BALL, LINEAR, Penalty
from gaugebench.problems.points import dense
from gaugebench.solvers.dual.hull import Hull

_DIFFERENCE = 1e-6  # the relative step of finite differences


def descent(loss: Loss, prediction: Array) -> Array:
    """Return y = -h'(prediction), so that A*y = -gradient. A loss without an A is its own h."""
    if isinstance(loss, LinearModel):
        return -loss.fit_gradient(prediction)
    return -dense(loss.gradient(prediction.reshape(loss.shape))).ravel()


def correct(hull: Hull, loss: Loss, penalty: Penalty) -> None:
    """Give the hull the weights c that minimise h(sum_i c_i A a_i) + phi(sum_i c_i)."""
    reduced, ball = _Reduced(hull, loss, penalty), penalty.phi.kind == BALL
    quadratic = isinstance(loss, LeastSquares) and penalty.phi.kind in (BALL, LINEAR)
    weights, gain = reduced.feasible(hull.weights), np.inf
    for _ in range(1 if quadratic else 100):
        gradient = reduced.gradient(weights)
        best = minimise_quadratic(reduced.hessian(weights), gradient, weights, hull.free, ball)
        if quadratic:
            weights = best
            break
        previous, gain = gain, -float(gradient @ (best - weights))
        rounding = 1e-15 * float(np.abs(gradient) @ np.abs(weights) + abs(reduced.value(weights)))
        weights = best if gain <= rounding else reduced.search(weights, best, gain)
        if not gain > rounding and (gain <= 1e-8 * rounding or not gain < previous / 4):
            break
    hull.weights = reduced.feasible(weights)


class _Reduced:
    """The objective as a function of the weights."""

    def __init__(self, hull: Hull, loss: Loss, penalty: Penalty) -> None:
        self.hull, self.loss, self.penalty = hull, loss, penalty
        self.costs = (np.arange(len(hull.members)) >= hull.first_atom).astype(float)

    def feasible(self, weights: Array) -> Array:
        """Shrink the atoms' weights into the penalty's domain, and give the origin the rest."""
        phi, weights = self.penalty.phi, weights.copy()
        room = phi.radius if phi.kind == BALL else phi.radius * (1 - 1e-15)
        if (level := self.costs @ weights) > room:
            weights[self.hull.first_atom :] *= room / level
        weights[0] = room - level if phi.kind == BALL and level < room * (1 - 1e-15) else 0.0
        return weights

    def prediction(self, weights: Array) -> Array:
        return (weights @ self.hull.images).view(self.hull.dtype)

    def value(self, weights: Array) -> float:
        loss, prediction = self.loss, self.prediction(weights)
        if isinstance(loss, LinearModel):
            fit = loss.fit_value(prediction)
        else:
            fit = loss.value(prediction.reshape(loss.shape))
        return fit + self.penalty.value(self.costs @ weights)

    def fit_gradient(self, weights: Array) -> Array:
        return -self.hull.images @ self.hull.flat(descent(self.loss, self.prediction(weights)))

    def gradient(self, weights: Array) -> Array:
        return self.fit_gradient(weights) + self.costs * self.penalty.slope(self.costs @ weights)

    def hessian(self, weights: Array) -> Array:
        loss, images = self.loss, self.hull.images
        if isinstance(loss, LeastSquares):
            hessian = loss.scale * self.hull.gram
        elif isinstance(loss, LinearModel):
            hessian = (images * loss.fit_curvature(self.prediction(weights))) @ images.T
        else:
            hessian = self._differenced(weights)
        if (level := self.costs @ weights) == 0:
            return hessian
        step = _DIFFERENCE * min(level, self.penalty.phi.radius - level)
        rise = self.penalty.slope(level) - self.penalty.slope(level - step)
        return hessian + rise / step * np.outer(self.costs, self.costs) if rise > 0 else hessian

    def _differenced(self, weights: Array) -> Array:
        """Estimate the Hessian of a loss that reveals only its gradient."""
        gradient, lengths = self.fit_gradient(weights), np.sqrt(self.hull.gram.diagonal())
        lengths = np.where(lengths > 0, lengths, 1.0)
        reach = np.linalg.norm(self.prediction(weights))
        if reach == 0:  # at the origin, the distance in which the value could fall to zero
            slope = np.abs(gradient / lengths).max()
            reach = (abs(self.value(weights)) or slope**2) / slope if slope > 0 else 1.0
        steps = _DIFFERENCE * reach / lengths
        moved = np.array([self.fit_gradient(weights + step) for step in np.diag(steps)])
        hessian = (moved - gradient) / steps[:, None]
        return (hessian + hessian.T) / 2

    def search(self, start: Array, end: Array, gain: float) -> Array:
        """Halve a step until the value falls enough, or the slope shows that it must have."""
        value, share = self.value(start), 1.0
        while share > 1e-300:
            trial = start + share * (end - start)
            reached = self.value(trial)
            if reached < value - 1e-4 * share * gain:
                return trial
            if reached < np.inf and self.gradient(trial) @ (end - start) <= 0:
                return trial
            share /= 2
        return start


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
