"""The level-constrained proximal point method."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.compiled import CompiledSparsifier
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.problem import Problem
from gaugebench.problems.sparsifiers import Lp
from gaugebench.solvers.nonconvex.family import BallSolver
from gaugebench.solvers.nonconvex.smoothed_ball import InnerBall, Smoothing
from gaugebench.solvers.requirements import needs
from gaugebench.solvers.shared.level_sets import natural_length


@dataclass(frozen=True)
class Lcpp(BallSolver):
    """Proximal point steps over convex inner approximations of a slowly growing lp ball.

    From Boob, Deng, Lan and Wang, NeurIPS 2020, with the smoothing and truncation rules of the
    hybrid paper's section 4.1 (iii).

    Parameters
    ----------
    truncation : float
        Once the level eta is this close to the radius, jump to the radius and stop smoothing.
    inner_iter : int
        The most accelerated projected gradient steps spent on one subproblem.
    stop_tol : float
        Stop when the relative move falls below this.
    """

    name = "lcpp"

    truncation: float = 0.3
    inner_iter: int = 10
    stop_tol: float = 1e-8

    def __post_init__(self) -> None:
        checks.nonnegative("truncation", self.truncation)
        checks.nonnegative("stop_tol", self.stop_tol)
        checks.store(self, inner_iter=checks.count("inner_iter", self.inner_iter, 1))

    def unsupported(self, problem: Problem) -> str | None:
        if not isinstance(problem.loss, RowLoss) or problem.loss.curvature is None:
            return "needs a loss whose Lipschitz constant is known"
        return super().unsupported(problem) or needs(problem, "sparsifier", Lp, None)

    def descend(
        self, loss: RowLoss, gamma: CompiledSparsifier, radius: float, x: Array
    ) -> Iterator[Array]:
        if loss.lipschitz == 0:  # f is constant
            return
        p = gamma.power
        unit = natural_length(loss)
        smoothing = Smoothing.first(x, p, radius)
        eta = min(InnerBall(x, smoothing).level, radius)
        first_slack = radius - eta
        for k in count(1):
            # 1. Raise the level eta. The increments sum to the first slack.
            eta = min(eta + first_slack / (k * (k + 1)), radius)

            # 2. Truncate as in the footnote to rule (34): alone, eta nears the radius too slowly.
            if radius - eta < self.truncation * unit**p:
                eta = radius
                smoothing = smoothing.truncated(unit)

            # 3. Take a proximal point step over the constraint g <= eta, linearised at x.
            previous = x
            x = self._proximal_point(loss, InnerBall(x, smoothing), eta, unit)
            while smoothing.has_let_out(x, radius):
                smoothing = smoothing.stricter()
                x = self._proximal_point(loss, InnerBall(previous, smoothing), eta, unit)
            yield x

            # 4. Stop if x has come to rest; otherwise lower e by the rule (34).
            move = float(np.linalg.norm(x - previous))
            if move < self.stop_tol * (unit + np.linalg.norm(x)):
                return
            smoothing = smoothing.after_move(move, unit)

    def _proximal_point(self, loss: RowLoss, ball: InnerBall, eta: float, unit: float) -> Array:
        """Minimise f + L/4 ||. - x||^2 over the inner ball, by accelerated projected gradient.

        Divided by L, that function has a gradient whose Lipschitz constant is 1.5.
        """
        inner_tol = 1e-3 * self.stop_tol  # well below the outer loop's
        x = extrapolated = ball.x
        for k in range(self.inner_iter):
            gradient = loss.gradient(extrapolated) / loss.lipschitz + (extrapolated - ball.x) / 2
            previous = x
            x = ball.project(extrapolated - gradient / 1.5, eta)
            move = x - previous
            if np.linalg.norm(move) <= inner_tol * (unit + np.linalg.norm(x)):
                break
            extrapolated = x + k / (k + 3) * move
        return x
