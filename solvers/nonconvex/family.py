"""What the methods for nonconvex balls share."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.compiled import CompiledSparsifier, gamma_slope, gamma_value, is_in_ball
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import SquaredDistance
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.problems.prox.l1_ball import shrink_to_budget
from gaugebench.problems.sparsifiers import Lp
from gaugebench.solvers.base import Solver, Step
from gaugebench.solvers.requirements import needs, needs_real_vector


class BallSolver(Solver):
    """A method that minimises f(x) subject to sum gamma(|x_i|) <= radius."""

    def unsupported(self, problem: Problem) -> str | None:
        if reason := needs(problem, "penalty", Ball) or needs(problem, "atoms", L1):
            return reason
        weighted = isinstance(problem.atoms, L1) and problem.atoms.weights is not None
        return "takes no weights on the atoms" if weighted else needs_real_vector(problem)

    def iterate(self, problem: Problem, x0: Array) -> Iterator[Array | Step]:
        loss, radius = problem.loss, problem.penalty.max_level
        gamma = (problem.sparsifier or Lp(1)).compiled()
        if radius == 0:
            yield np.zeros_like(x0)
        elif isinstance(loss, SquaredDistance) and is_in_ball(gamma, loss.y, radius):
            yield loss.y
        else:
            yield from self.descend(loss, gamma, radius, x0)

    @abstractmethod
    def descend(
        self, loss: Any, gamma: CompiledSparsifier, radius: float, x: Array
    ) -> Iterator[Array | Step]:
        """Iterate from x, on a problem whose answer is not obvious."""


class Projector(BallSolver):
    """A method that only projects onto lp balls."""

    def unsupported(self, problem: Problem) -> str | None:
        return (
            super().unsupported(problem)
            or needs(problem, "loss", SquaredDistance)
            or needs(problem, "sparsifier", Lp, None)
        )


def natural_length(loss: Loss) -> float:
    """Return the size of a typical entry of x: for a projection, the root mean square of y.

    The published thresholds suit data of size 1. In this unit they suit data of any size.
    """
    value, gradient = loss.value_and_gradient(loss.origin())
    length = 2 * abs(value) / (np.linalg.norm(gradient) * np.sqrt(gradient.size))
    return float(length) if 0 < length < np.inf else 1.0


@kernel
def linearise(gamma: CompiledSparsifier, x: Array) -> tuple[float, Array]:
    """Return the level of x and the slopes gamma'(|x_i|), at one power for each nonzero."""
    level, slopes = 0.0, np.full(x.size, gamma_slope(gamma, 0.0))
    is_power = gamma.power < 1 and gamma.knee == np.inf
    offset = gamma.shift**gamma.power
    for i in range(x.size):
        size = abs(x[i])
        if size > 0 and is_power:
            power = (size + gamma.shift) ** gamma.power
            level += power - offset
            slopes[i] = gamma.power * power / (size + gamma.shift)
        elif size > 0:
            level += gamma_value(gamma, size)
            slopes[i] = gamma_slope(gamma, size)
    return level, slopes


@kernel
def project_from_support(
    values: Array, weights: Array, budget: float, x: Array
) -> tuple[Array, float]:
    """Project onto a weighted l1 ball; return the point and its threshold.

    The support of a nearby point x gives a floor on the threshold, so that a single pass rules
    out most other entries.
    """
    support, floor = np.flatnonzero(x), 0.0
    if 2 * support.size < x.size:
        floor = shrink_to_budget(values[support], weights[support], budget, 0.0)[1]
    return shrink_to_budget(values, weights, budget, floor * (1 - 1e-9))
