"""The smoothed lp ball of LCPP and FW-Zeng, and its convex inner approximation at a point.

The level g(x) = sum (|x_i| + e)^p is lambda ||x||_1 - h(x), with lambda = p e^(p-1) and h convex.
Linearising h leaves a weighted l1 ball whose weights depend on the side of zero. It is kept in
that form, because lambda ||x||_1 + <u, x> cancels badly when e is small.
"""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.problems.prox.l1_ball import project_from_support
from gaugebench.problems.sparsifiers import Lp
from gaugebench.solvers.shared.level_sets import linearise

LEAST_SMOOTHING = 1e-300  # keeps lambda finite


def first_smoothing(x: Array, p: float, radius: float) -> float:
    """Return an e that keeps g(x) below the radius."""
    level, _ = linearise(Lp(p).compiled(), x)
    slack = max(radius - level, 0.0)
    return max(0.8 * (slack / x.size) ** (1 / p), LEAST_SMOOTHING)


def next_smoothing(smoothing: float, move: float, unit: float) -> float:
    """Divide e by ten once the move is below sqrt(e), both measured in ``unit``."""
    return max(smoothing / 10, LEAST_SMOOTHING) if move**2 < smoothing * unit else smoothing


class InnerBall:
    """The convex set {z : g linearised at x, taken at z, is at most eta}.

    Attributes
    ----------
    level : float
        g(x).
    slopes : array
        The weights on the side of x's signs.
    """

    def __init__(self, x: Array, p: float, smoothing: float) -> None:
        level, self.slopes = linearise(Lp(p).compiled()._replace(shift=smoothing), x)
        self.x = x
        self.level = level + x.size * smoothing**p  # a shifted gamma leaves out each e^p
        self._slope_at_zero = p * smoothing ** (p - 1)
        self._weighted_norm = float(self.slopes @ np.abs(x))

    def budget(self, eta: float) -> float:
        """Return the weighted l1 ball's radius."""
        return max(eta - self.level + self._weighted_norm, 0.0)

    def weights(self, signs: Array) -> Array:
        """Return the weights for a point with the signs of ``signs``."""
        return _sided_weights(self.x, self.slopes, self._slope_at_zero, signs)

    def project(self, v: Array, eta: float) -> Array:
        """Return the point of the set nearest to v."""
        sizes, _ = project_from_support(np.abs(v), self.weights(v), self.budget(eta), self.x)
        return np.copysign(sizes, v)


@kernel
def _sided_weights(x: Array, slopes: Array, slope_at_zero: float, signs: Array) -> Array:
    weights = np.empty(x.size)
    for i in range(x.size):
        same_side = (x[i] > 0) == (signs[i] > 0)
        weights[i] = slopes[i] if same_side else 2 * slope_at_zero - slopes[i]
    return weights
