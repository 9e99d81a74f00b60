"""The proximal gradient step that all methods of the family take, with its line search."""

from collections.abc import Callable, Iterator
from math import inf, isfinite
from typing import NamedTuple

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import inner
from gaugebench.problems.prox.geometry import GeneralProx
from gaugebench.solvers.proximal.probes import Probe

_RAISE, _LOWER, _MARGIN = 2.0, 0.95, 1.2


class Move(NamedTuple):
    """An accepted step, with the L that it used and the prox's momentum."""

    start: Probe
    end: Probe
    lipschitz: float
    momentum: Array
    squared_distance: float

    def points_uphill(self, previous: Probe) -> bool:
        """Whether the way from the previous iterate to this one runs against the step."""
        return inner(self.momentum, self.end.x - previous.x) > 0

    @property
    def is_last(self) -> bool:
        """Whether the step found a fixed point, or overflowed."""
        return not 0 < self.squared_distance < inf


class Search:
    """Takes steps of length 1 / L.

    With ``backtracking``, L doubles until f(x) <= f(y) + <grad f(y), x - y> + L / 2 ||x - y||^2,
    and falls a little after a step that met this with room to spare.
    """

    def __init__(self, prox: GeneralProx, lipschitz: float, backtracking: bool) -> None:
        self.prox, self.lipschitz, self.backtracking = prox, float(lipschitz), backtracking

    def step(self, start_for: Callable[[float], Probe]) -> Move:
        """Step from the point y = ``start_for(L)``, which momentum makes depend on L."""
        while True:
            start = start_for(self.lipschitz)
            x, momentum, squared_distance = self.prox(start.x, start.gradient, self.lipschitz)
            move = Move(start, start.moved(x), self.lipschitz, momentum, squared_distance)
            if not self.backtracking or squared_distance == 0:
                return move
            curvature = 2 * start.divergence(move.end) / squared_distance
            if curvature <= self.lipschitz * (1 + 1e-9) or not isfinite(_RAISE * self.lipschitz):
                wanted = max(_MARGIN * curvature, _LOWER * self.lipschitz)
                self.lipschitz = min(wanted, self.lipschitz)
                return move
            self.lipschitz *= _RAISE

    def step_from(self, start: Probe) -> Move:
        """Step from a fixed point."""
        return self.step(lambda _: start)

    def descend(self, here: Probe) -> Iterator[Array]:
        """Yield the iterates of the method without momentum."""
        while True:
            move = self.step_from(here)
            here = move.end
            yield here.x
            if move.is_last:
                return
