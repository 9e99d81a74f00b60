"""The smoothed lp ball of LCPP and FW-Zeng, and its convex inner approximation at a point.

The level g(x) = sum (|x_i| + e)^p is lambda ||x||_1 - h(x), with lambda = p e^(p-1) and h convex.
Linearising h leaves a weighted l1 ball whose weights depend on the side of zero. It is kept in
that form, because lambda ||x||_1 + <u, x> cancels badly when e is small.
"""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.problems.prox.l1_ball import project_from_support
from gaugebench.problems.sparsifiers import Lp
from gaugebench.solvers.shared.level_sets import linearise

_LEAST_SHIFT = 1e-300  # keeps lambda finite
_TRUNCATED_SHIFT = 1e-35
_ROUNDING = 1 + 1e-13  # of a level


class Smoothing(NamedTuple):
    """The shift e, and the weight lambda of an entry at zero."""

    p: float
    shift: float
    slope_at_zero: float
    is_truncated: bool = False  # whether lambda is below p e^(p-1)

    @classmethod
    def by(cls, shift: float, p: float) -> "Smoothing":
        """Return the smoothing with e = ``shift`` and lambda = p e^(p-1)."""
        shift = max(shift, _LEAST_SHIFT)
        return cls(p, shift, p * shift ** (p - 1))

    @classmethod
    def first(cls, x: Array, p: float, radius: float) -> "Smoothing":
        """Return a smoothing that keeps g(x) below the radius."""
        slack = max(radius - _level(x, p), 0.0)
        return cls.by(0.8 * (slack / x.size) ** (1 / p), p)

    def lowered(self) -> "Smoothing":
        """Divide e by ten, and raise lambda in step."""
        if self.shift <= _LEAST_SHIFT:
            return self
        slope_at_zero = self.slope_at_zero * 10 ** (1 - self.p)
        return self._replace(shift=self.shift / 10, slope_at_zero=slope_at_zero)

    def after_move(self, move: float, unit: float) -> "Smoothing":
        """Apply the hybrid paper's rule (34): lower e once the move is below sqrt(e)."""
        return self.lowered() if move**2 < self.shift * unit else self

    def truncated(self, unit: float) -> "Smoothing":
        """Make e negligible. Lambda stays as it is, so that an entry at zero can come back."""
        shift = _TRUNCATED_SHIFT * unit
        return self._replace(shift=shift, is_truncated=True) if shift < self.shift else self

    def has_let_out(self, x: Array, radius: float) -> bool:
        """Whether a step to x has left the lp ball, as truncation undercharges entries at zero.

        We have not seen that on the paper's problems. On small ones a method would cycle in and
        out for ever, so it takes the step again with a `stricter` smoothing.
        """
        return self.is_truncated and _level(x, self.p) > radius * _ROUNDING

    def stricter(self) -> "Smoothing":
        """Double lambda, up to p e^(p-1), at which the linearised set lies inside the lp ball."""
        safe = Smoothing.by(self.shift, self.p)
        doubled = 2 * self.slope_at_zero
        return self._replace(slope_at_zero=doubled) if doubled < safe.slope_at_zero else safe


class InnerBall:
    """The convex set {z : g linearised at x, taken at z, is at most eta}.

    Attributes
    ----------
    level : float
        g(x).
    slopes : array
        The weights of x's nonzeros, on the side of their signs.
    """

    def __init__(self, x: Array, smoothing: Smoothing) -> None:
        p, shift = smoothing.p, smoothing.shift
        level, self.slopes = linearise(Lp(p).compiled()._replace(shift=shift), x)
        self.x = x
        self.level = level + x.size * shift**p  # a shifted gamma leaves out each e^p
        self._slope_at_zero = smoothing.slope_at_zero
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


def _level(x: Array, p: float) -> float:
    return linearise(Lp(p).compiled(), x)[0]


@kernel
def _sided_weights(x: Array, slopes: Array, slope_at_zero: float, signs: Array) -> Array:
    weights = np.empty(x.size)
    for i in range(x.size):
        if x[i] == 0:
            weights[i] = slope_at_zero
        elif (x[i] > 0) == (signs[i] > 0):
            weights[i] = slopes[i]
        else:  # after truncation a slope can exceed lambda, and the weight must stay positive
            weights[i] = max(2 * slope_at_zero - slopes[i], slopes[i])
    return weights
