"""One step of the proximal method of multipliers, found by Newton's method on its dual.

Every form is to minimise penalty(level(y)) + misfit(r) subject to B y + r = b. For a multiplier u,
a step of length t from the centre (y0, r0, u0) has

    y(u) = prox_(t penalty)(y0 + t B'u),    r(u) = prox_(t misfit)(r0 + t u).

The dual function is convex and once differentiable, and its gradient, whose root is sought, is
B y(u) + r(u) - b + damping (u - u0).
"""

from dataclasses import dataclass
from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from gaugebench.numerics.checks import Array
from gaugebench.problems.penalties import Ball, Linear
from gaugebench.solvers.ssnal.design import Design
from gaugebench.solvers.ssnal.prox import Prox

_MOST_NEWTON_STEPS = 30
_MOST_TRIALS = 30  # of a line search
_FLAT = 0.3  # the share of its first slope that a line search may leave
_INEXACTNESS = 0.5  # the error of a step, as a share of its length
_MOST_EMBOLDENING = 4  # the factor by which caution may fall after one Newton step
_EPSILON = float(np.finfo(float).eps)


class Form(NamedTuple):
    """The misfit is ||r||^2 / 2 if ``noise`` is None, and otherwise asks for ||r|| <= noise."""

    penalty: Linear | Ball
    noise: float | None
    targets: Array


@dataclass(frozen=True)
class State:
    """A multiplier u with its ``correlations`` B'u, and the y and r that go with it."""

    u: Array
    correlations: Array
    y: Array
    r: Array
    multipliers: Array


@dataclass(frozen=True)
class _Trial(State):
    """A state with derivatives: r(u) + damping u has the Jacobian shift I - bend bend'."""

    prox: Prox
    shift: float
    bend: Array | None


@dataclass
class Subproblem:
    """The step from a ``centre``.

    Attributes
    ----------
    caution : float
        The Jacobian sees none of the atoms that are about to enter, so Newton's step overshoots
        off the face. As Levenberg and Marquardt do, we multiply the shift by this, and adapt it.
    n_newton_steps : int
    """

    design: Design
    form: Form
    centre: State
    step: float
    damping: float
    caution: float
    n_newton_steps: int = 0

    def solve(self) -> State:
        """Take Newton steps until the error is small beside the step, as Rockafellar asks."""
        u = self.centre.u
        trial = self._at(u, self.design.adjoint(u), self.centre.multipliers)
        while self.n_newton_steps < _MOST_NEWTON_STEPS:
            gradient = self.design.apply(trial.y) + self._rest_of_gradient(trial)
            if not norm(gradient) > self._allowed_error(trial):
                break
            self.n_newton_steps += 1
            t = self.step
            shift = self.caution * trial.shift / t
            bend = None if trial.bend is None else trial.bend / sqrt(t)
            d = self.design.solve(trial.prox.face, shift, bend, -gradient / t)
            better = self._line_search(trial, d, float(gradient @ d))
            if better is trial:
                break
            trial = better
        return trial

    def _at(self, u: Array, correlations: Array, guess: Array) -> _Trial:
        v = self.centre.y + self.step * correlations
        prox = Prox(self.design.lifting, self.form.penalty, v, self.step, guess)
        r, shift, bend = self._residual(u)
        shift += self.damping
        return _Trial(u, correlations, prox.point, r, prox.multipliers, prox, shift, bend)

    def _residual(self, u: Array) -> tuple[Array, float, Array | None]:
        """Return r(u), and the shift and the bend of its Jacobian. A square needs no centre."""
        noise = self.form.noise
        if noise is None:
            return u, 1.0, None
        if noise == 0:
            return np.zeros(u.size), 0.0, None
        v = self.centre.r + self.step * u
        length = float(norm(v))
        if length <= noise:
            return v, self.step, None
        shift = self.step * noise / length
        return v * (noise / length), shift, v * (sqrt(shift) / length)

    def _rest_of_gradient(self, trial: _Trial) -> Array:
        return trial.r - self.form.targets + self.damping * (trial.u - self.centre.u)

    def _allowed_error(self, trial: _Trial) -> float:
        squared_length = norm(trial.y - self.centre.y) ** 2 / self.step
        squared_length += self.damping * norm(trial.u - self.centre.u) ** 2
        rounding = _EPSILON * (4 * norm(self.form.targets) + self.step * norm(trial.correlations))
        return max(_INEXACTNESS * sqrt(trial.shift * squared_length), float(rounding))

    def _line_search(self, start: _Trial, d: Array, first_slope: float) -> _Trial:
        """Take the whole step, or find where the slope is nearly flat by false position.

        The slope takes no product with B, and unlike the function's value it does not cancel.
        """
        if not first_slope < 0:
            return start
        change = self.design.adjoint(d)
        low, low_slope, high, high_slope = 0.0, first_slope, 1.0, inf
        length, trial, best = 1.0, start, start
        for _ in range(_MOST_TRIALS):
            correlations = start.correlations + length * change
            trial = self._at(start.u + length * d, correlations, trial.multipliers)
            slope = float(change @ trial.y + d @ self._rest_of_gradient(trial))
            if abs(slope) <= -_FLAT * first_slope or (slope < 0 and length == 1):
                overshoot = (1 - slope / first_slope) / length  # the step, over the best one
                self.caution = max(self.caution * max(overshoot, 1 / _MOST_EMBOLDENING), 1.0)
                return trial
            if slope < 0:
                low, low_slope, best = length, slope, trial
                high_slope /= 2  # the Illinois rule: slopes rise ever faster, so this end stays
            else:
                high, high_slope = length, slope
            length = low + (high - low) * low_slope / (low_slope - high_slope)
        return best
