"""The Frank-Wolfe method of Zeng et al. for difference-of-convex constraints."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.compiled import CompiledSparsifier
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.problem import Problem
from gaugebench.problems.sparsifiers import Lp
from gaugebench.solvers.nonconvex.family import BallSolver
from gaugebench.solvers.nonconvex.smoothed_ball import InnerBall, first_smoothing, next_smoothing
from gaugebench.solvers.requirements import needs
from gaugebench.solvers.shared.level_sets import natural_length

_ARMIJO = 1e-6
_SHORTEST_AWAY, _LONGEST_AWAY = 1e-5, 1e5


@dataclass(frozen=True)
class FwZeng(BallSolver):
    """Frank-Wolfe over convex inner approximations of a smoothed lp ball.

    Each step is followed by a scaling towards the boundary, if that lowers f. From Zeng, Zhang,
    Li, Pong and Wang, Mathematical Programming, 2024.

    Parameters
    ----------
    away_steps : bool
        Move away from the worst vertex in use whenever that descends faster.
    stop_tol : float
        Stop when the relative Frank-Wolfe gap, or the move, falls below this.
    """

    name = "fw-zeng"

    away_steps: bool = False
    stop_tol: float = 1e-5

    def __post_init__(self) -> None:
        checks.one_of("away_steps", self.away_steps, (False, True))
        checks.nonnegative("stop_tol", self.stop_tol)

    def unsupported(self, problem: Problem) -> str | None:
        return super().unsupported(problem) or needs(problem, "sparsifier", Lp, None)

    def descend(
        self, loss: Loss, gamma: CompiledSparsifier, radius: float, x: Array
    ) -> Iterator[Array]:
        p, unit = gamma.power, natural_length(loss)
        value_unit = 2 * abs(loss.value(loss.origin())) / x.size
        smoothing, trial = first_smoothing(x, p, radius), 1.0
        gap_tol = 0.0  # before the first forward step, the gap shows only how small e is
        while True:
            value, gradient = loss.value_and_gradient(x)
            ball = InnerBall(x, p, smoothing)
            direction = _forward(ball, gradient, radius)
            gap = direction.descent / (max(abs(value), value_unit) or 1.0)
            if gap <= min(gap_tol, 1e-12) and smoothing > 1e-30 * unit:
                smoothing /= 10  # x is the inner ball's best vertex, and only e holds it back
                continue
            if gap <= gap_tol:
                return
            if self.away_steps:
                away = _away(ball, gradient, radius)
                direction = away if away and away.descent > direction.descent else direction
            previous, first = x, min(trial, 1.0) if direction.emptied is None else direction.limit
            x, value, step = _armijo(loss, x, value, direction, first)
            if direction.emptied is None:
                trial = 2 * step if step == first else step
            enlarged = x * (radius / InnerBall(x, p, smoothing).level) ** (1 / p)
            if loss.value(enlarged) < value:
                x = enlarged
            yield x
            move = float(np.linalg.norm(x - previous))
            if direction.emptied and step == direction.limit:
                continue  # dropping a little-used vertex is a short move that tells nothing
            if move <= self.stop_tol * unit:
                return
            smoothing, gap_tol = next_smoothing(smoothing, move, unit), self.stop_tol


class _Direction(NamedTuple):
    """A direction, -<gradient, direction>, its longest step, and the entries that step zeroes."""

    vector: Array
    descent: float
    limit: float = 1.0
    emptied: list[int] | None = None


def _forward(ball: InnerBall, gradient: Array, radius: float) -> _Direction:
    """Point at the vertex of the inner ball that minimises the linearised loss."""
    weights = ball.weights(-gradient)
    best = np.argmax(np.abs(gradient) / weights)
    vector = -ball.x
    vector[best] -= np.sign(gradient[best]) * ball.budget(radius) / weights[best]
    return _Direction(vector, -float(gradient @ vector))


def _away(ball: InnerBall, gradient: Array, radius: float) -> _Direction | None:
    """Write x as a mixture of vertices and the origin, and point away from the worst of them."""
    support = np.flatnonzero(ball.x)
    if support.size == 0:
        return None
    vertices = np.sign(ball.x[support]) * ball.budget(radius) / ball.slopes[support]
    shares, costs = ball.x[support] / vertices, gradient[support] * vertices
    worst, vector = np.argmax(costs), ball.x.copy()
    share, emptied = 1 - shares.sum(), []
    if costs[worst] >= 0 or share <= _SHORTEST_AWAY:
        share, emptied = shares[worst], [support[worst]]
        vector[emptied] -= vertices[worst]
    if not _SHORTEST_AWAY < (limit := share / (1 - share)) < _LONGEST_AWAY:
        return None
    return _Direction(vector, -float(gradient @ vector), limit, emptied)


def _armijo(
    loss: Loss, x: Array, value: float, direction: _Direction, step: float
) -> tuple[Array, float, float]:
    """Halve the step until f falls enough; return the point, its value and the step."""
    while step > 0:
        new = x + step * direction.vector
        if direction.emptied and step == direction.limit:
            new[direction.emptied] = 0.0  # what rounding left would still count in the level
        if (new_value := loss.value(new)) <= value - _ARMIJO * step * direction.descent:
            return new, new_value, step
        step /= 2
    return x, value, step
