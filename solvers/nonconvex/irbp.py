"""Iteratively reweighted l1-ball projection."""

from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.problems.compiled import CompiledSparsifier
from gaugebench.problems.losses.least_squares import SquaredDistance
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.problems.sparsifiers import Lp
from gaugebench.solvers.base import Batch
from gaugebench.solvers.nonconvex.family import (
    Projector,
    linearise,
    natural_length,
    project_from_support,
)


@dataclass(frozen=True)
class Irbp(Projector):
    """Projection onto an lp ball through weighted l1 balls, with a vanishing smoothing.

    Each step linearises sum (x_i + e_i)^p at x and projects |y| onto the result. From Yang, Wang
    and Wang, JMLR 23(101), 2022. The smoothing e starts at 2 |x0| if x0 has no zero and that is
    feasible, and otherwise shares out the radius that x0 leaves unused.

    Parameters
    ----------
    stop_tol : float
        Stop when the residuals R_opt and R_fea have fallen by this factor.
    stop_iter : int
        Give up after this many iterations.
    """

    name = "irbp"

    stop_tol: float = 1e-8
    stop_iter: int = 1000

    def __post_init__(self) -> None:
        checks.nonnegative("stop_tol", self.stop_tol)
        checks.store(self, stop_iter=checks.count("stop_iter", self.stop_iter, 1))

    def descend(
        self, loss: SquaredDistance, gamma: CompiledSparsifier, radius: float, x: Array
    ) -> Generator[Batch, int, None]:
        p, unit = gamma.power, natural_length(loss)
        sizes, x, radius = np.abs(loss.y) / unit, np.abs(x) / unit, radius / unit**p
        level = linearise(gamma, x)[0]
        if x.all() and 3**p * level <= radius:
            smoothing = 2 * x
        else:
            smoothing = np.full(x.size, 0.9 * (max(radius - level, 0) / x.size) ** (1 / p))
        residual = max(1.0, radius - level, float(np.abs((sizes - x) * x).mean()))
        settings = _Settings(sizes, p, radius, smoothing, smoothing**p, self.stop_tol * residual)

        signed_unit = np.copysign(unit, loss.y)
        n_iter, size, factor, stopped = 0, 1, 1.0, False
        while not stopped and n_iter < self.stop_iter:
            size = min(size, self.stop_iter - n_iter)
            x, factor, done, stopped = _advance(settings, x, factor, n_iter, size)
            n_iter += done
            size = yield Batch(partial(np.multiply, signed_unit, x), done)


def project(y: Array, p: float, radius: float) -> Array:
    """Run IRBP from zero to its own end, as the projection step of another method."""
    problem = Problem(SquaredDistance(y), Ball(radius), sparsifier=Lp(p))
    steps: Any = Irbp().iterate(problem, np.zeros(y.size))
    if not isinstance(step := next(steps), Batch):
        return np.array(step)
    with suppress(StopIteration):
        step = steps.send(Irbp.stop_iter)
    return step.x()


class _Settings(NamedTuple):
    """The smoothing at any time is a factor times its first value, whose p-th powers are kept."""

    sizes: Array
    p: float
    radius: float
    smoothing: Array
    smoothing_levels: Array
    least_residual: float


@kernel
def _advance(
    settings: _Settings, x: Array, factor: float, n_iter: int, count: int
) -> tuple[Array, float, int, bool]:
    p = settings.p
    for done in range(1, count + 1):
        weights, budget = _linearised_ball(settings, x, factor)
        new, multiplier = project_from_support(settings.sizes, weights, budget, x)
        level, optimality, move, moved_weight = 0.0, 0.0, 0.0, 0.0
        for i in range(x.size):
            if new[i] > 0:
                power = new[i] ** p
                level += power
                optimality += abs((settings.sizes[i] - new[i]) * new[i] - multiplier * p * power)
            if new[i] != x[i]:
                move += (new[i] - x[i]) ** 2
                moved_weight += weights[i] ** 2
        x, feasibility = new, abs(level - settings.radius)
        if max(optimality / x.size, feasibility) <= settings.least_residual:
            return x, factor, done, True
        if np.sqrt(move) * np.sqrt(moved_weight) ** 1.1 <= 100:
            factor *= min(feasibility, 1 / np.sqrt(n_iter + done)) ** (1 / p)
    return x, factor, count, False


@kernel
def _linearised_ball(settings: _Settings, x: Array, factor: float) -> tuple[Array, float]:
    """Return the weights and the budget. Off the support no power needs computing."""
    p, weights, budget = settings.p, np.empty(x.size), settings.radius
    level_factor = factor**p
    for i in range(x.size):
        smoothed = x[i] + factor * settings.smoothing[i]
        power = smoothed**p if x[i] > 0 else level_factor * settings.smoothing_levels[i]
        weights[i] = p * power / smoothed if smoothed > 0 else p * 0.0 ** (p - 1)
        budget -= power * (1 - p * x[i] / smoothed) if x[i] > 0 else power
    return weights, budget
