"""The Frank-Wolfe method of Zeng et al. for difference-of-convex constraints."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.compiled import CompiledSparsifier
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.problem import Problem
from gaugebench.problems.sparsifiers import Lp
from gaugebench.solvers.clock import Clock
from gaugebench.solvers.nonconvex.family import BallSolver
from gaugebench.solvers.nonconvex.smoothed_ball import InnerBall, Smoothing
from gaugebench.solvers.requirements import needs
from gaugebench.solvers.shared.level_sets import natural_length

_ARMIJO = 1e-6  # the share of the predicted decrease that a step must achieve
_SHORTEST_AWAY, _LONGEST_AWAY = 1e-5, 1e5  # an away step's limit must lie between these
_LATE = (
    0.85  # the share of the limit at which e is truncated; Table 2 has a run end at 170 of 200 s
)


@dataclass(frozen=True)
class FwZeng(BallSolver):
    """Frank-Wolfe over convex inner approximations of a smoothed lp ball.

    Each step is followed by a scaling towards the boundary, if that lowers f. From Zeng, Zhang,
    Li, Pong and Wang, Mathematical Programming, 2024, with the smoothing and the stopping rule of
    the hybrid paper's section 4.1.

    Parameters
    ----------
    away_steps : bool
        Move away from the worst vertex in use whenever that descends faster.
    stop_tol : float
        Stop when the relative Frank-Wolfe gap, or the move, falls below this.
    stop_time : float, optional
        Stop after this many seconds, and truncate the smoothing once 85% of them have passed.
        The hybrid paper does so with 200 s, which frees the radius that the smoothing takes up.
    stop_iter : int, optional
        The same in iterations, for a run that repeats exactly.
    """

    name = "fw-zeng"
    default_max_iter = 1_000_000

    away_steps: bool = False
    stop_tol: float = 1e-5
    stop_time: float | None = None
    stop_iter: int | None = None

    def __post_init__(self) -> None:
        checks.one_of("away_steps", self.away_steps, (False, True))
        checks.nonnegative("stop_tol", self.stop_tol)
        if self.stop_time is not None:
            checks.positive("stop_time", self.stop_time)
        if self.stop_iter is not None:
            checks.store(self, stop_iter=checks.count("stop_iter", self.stop_iter, 1))

    def unsupported(self, problem: Problem) -> str | None:
        return super().unsupported(problem) or needs(problem, "sparsifier", Lp, None)

    def descend(
        self, loss: Loss, gamma: CompiledSparsifier, radius: float, x: Array
    ) -> Iterator[Array]:
        clock = Clock()
        n_iter = 0

        def has_used(share: float) -> bool:
            """Whether this share of either limit is spent."""
            if self.stop_iter is not None and n_iter >= share * self.stop_iter:
                return True
            return self.stop_time is not None and clock.read() >= share * self.stop_time

        for point in self._steps(loss, gamma.power, radius, x, is_late=lambda: has_used(_LATE)):
            n_iter += 1
            with clock.paused():
                yield point
            if has_used(1.0):
                return

    def _steps(
        self, loss: Loss, p: float, radius: float, x: Array, is_late: Callable[[], bool]
    ) -> Iterator[Array]:
        unit = natural_length(loss)
        value_unit = 2 * abs(loss.value(loss.origin())) / x.size
        smoothing = Smoothing.first(x, p, radius)
        trial_step = 1.0
        gap_tol = 0.0  # before the first forward step, the gap shows only how small e is
        while True:
            # 1. Linearise the constraint at x, and find the best vertex of what that leaves.
            value, gradient = loss.value_and_gradient(x)
            ball = InnerBall(x, smoothing)
            direction = _forward(ball, gradient, radius)

            # 2. Stop if the relative Frank-Wolfe gap is small.
            scale = max(abs(value), value_unit)
            gap = direction.descent / scale if scale != 0 else direction.descent
            if gap <= min(gap_tol, 1e-12) and smoothing.shift > 1e-30 * unit:
                smoothing = smoothing.lowered()  # x is that vertex, and only e holds it back
                continue
            if gap <= gap_tol:
                return

            # 3. Prefer the away direction if it descends faster.
            away = _away(ball, gradient, radius) if self.away_steps else None
            if away is not None and away.descent > direction.descent:
                direction = away

            # 4. Search along it. After a success at the first try, the next trial is doubled.
            previous = x
            first_step = direction.limit if direction.is_away else min(trial_step, 1.0)
            x, value, step = _armijo(loss, x, value, direction, first_step)
            if smoothing.has_let_out(x, radius):
                smoothing = smoothing.stricter()
                x = previous
                continue
            if not direction.is_away:
                trial_step = 2 * step if step == first_step else step

            # 5. Scale x towards the boundary, if that lowers f.
            enlarged = x * (radius / InnerBall(x, smoothing).level) ** (1 / p)
            x = enlarged if loss.value(enlarged) < value else x
            yield x

            # 6. Stop if x has come to rest; otherwise lower e by the hybrid paper's rule (34).
            if direction.drops_entry(step):
                continue  # dropping a little-used vertex is a short move that tells nothing
            move = float(np.linalg.norm(x - previous))
            if move <= self.stop_tol * unit:
                return
            smoothing = smoothing.after_move(move, unit)
            gap_tol = self.stop_tol

            # 7. Truncate e as the limit nears, by the second footnote on FW-Zeng in section 4.1.
            if is_late():
                smoothing = smoothing.truncated(unit)


class _Direction(NamedTuple):
    """A search direction."""

    vector: Array
    descent: float  # -<gradient, vector>
    limit: float = 1.0  # the longest step
    is_away: bool = False
    entry: int | None = None  # the entry of x that the longest step makes zero

    def drops_entry(self, step: float) -> bool:
        return self.entry is not None and step == self.limit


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
    shares = ball.x[support] / vertices
    origin_share = 1 - shares.sum()
    costs = gradient[support] * vertices  # the origin's is zero
    worst = np.argmax(costs)
    vector = ball.x.copy()
    if costs[worst] >= 0 or origin_share <= _SHORTEST_AWAY:
        share = shares[worst]
        entry = support[worst]
        vector[entry] -= vertices[worst]
    else:
        share = origin_share
        entry = None
    limit = share / (1 - share)
    if not _SHORTEST_AWAY < limit < _LONGEST_AWAY:
        return None
    return _Direction(vector, -float(gradient @ vector), limit, is_away=True, entry=entry)


def _armijo(
    loss: Loss, x: Array, value: float, direction: _Direction, step: float
) -> tuple[Array, float, float]:
    """Halve the step until f falls enough; return the point, its value and the step."""
    while step > 0:
        new = x + step * direction.vector
        if direction.drops_entry(step):
            new[direction.entry] = 0.0  # what rounding left would still count in the level
        new_value = loss.value(new)
        if new_value <= value - _ARMIJO * step * direction.descent:
            return new, new_value, step
        step /= 2
    return x, value, step
