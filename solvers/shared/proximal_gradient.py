"""The proximal gradient step in any norm, with its search for L.

Equation numbers are those of El Halabi et al. (2017).
"""

from collections.abc import Callable
from math import inf, isfinite
from typing import NamedTuple

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import dense, inner
from gaugebench.problems.certificates import stationarity
from gaugebench.problems.problem import Problem
from gaugebench.problems.prox.geometry import GeneralProx
from gaugebench.solvers.shared.evaluation import Evaluation

_INCREASE = 2.0  # the factor on L after a rejected step
_DECREASE = 0.95  # the least factor on L after an accepted step
_MARGIN = 1.2  # L is not lowered below this multiple of the curvature that the step met
_ROUNDING = 1 + 1e-9  # lets a curvature that equals L pass the test


class ProximalStep(NamedTuple):
    """An accepted step, with the L that it used and the other fields of `Proximal`."""

    start: Evaluation
    end: Evaluation
    lipschitz: float
    momentum: Array
    squared_distance: float

    def points_uphill(self, previous: Evaluation) -> bool:
        """Whether the way from the previous iterate to this one runs against the step."""
        return inner(self.momentum, self.end.x - previous.x) > 0

    @property
    def is_last(self) -> bool:
        """Whether the step found a fixed point, or overflowed."""
        return not 0 < self.squared_distance < inf


class StepSearch:
    """Takes the steps x = prox_g(y, grad f(y), L) of equation (3).

    With ``backtracking``, L doubles until f(x) <= f(y) + <grad f(y), x - y> + L / 2 ||x - y||^2,
    which is inequality (4), and falls a little after a step that met this with room to spare.
    """

    def __init__(self, prox: GeneralProx, lipschitz: float, backtracking: bool) -> None:
        self.prox = prox
        self.lipschitz = float(lipschitz)
        self.backtracking = backtracking

    def step(self, start_for: Callable[[float], Evaluation]) -> ProximalStep:
        """Step from y = ``start_for(L)``: in an accelerated method, y depends on L."""
        while True:
            lipschitz = self.lipschitz
            y = start_for(lipschitz)
            x, momentum, squared_distance = self.prox(y.x, y.gradient, lipschitz)
            step = ProximalStep(y, y.at(x), lipschitz, momentum, squared_distance)
            if not self.backtracking or squared_distance == 0:
                return step
            curvature = 2 * y.divergence(step.end) / squared_distance  # the least L that meets (4)
            if curvature <= lipschitz * _ROUNDING or not isfinite(_INCREASE * lipschitz):
                lowered = max(_MARGIN * curvature, _DECREASE * lipschitz)
                self.lipschitz = min(lowered, lipschitz)
                return step
            self.lipschitz *= _INCREASE

    def step_from(self, y: Evaluation) -> ProximalStep:
        """Step from a y that does not depend on L."""
        return self.step(lambda _: y)


def zero_is_optimal(problem: Problem) -> bool:
    """Whether the first-order conditions prove zero a global minimiser, to within rounding."""
    loss = problem.loss
    if not loss.convex:
        return False
    origin = dense(loss.origin())
    z = -dense(loss.gradient(origin))
    if not problem.convex:
        return not z.any()
    return stationarity.holds_at_zero(problem.penalty, problem.atoms, z)
