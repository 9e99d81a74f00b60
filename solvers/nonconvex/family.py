"""What the methods for nonconvex balls share."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.compiled import CompiledSparsifier, is_in_ball
from gaugebench.problems.losses.least_squares import SquaredDistance
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.problems.sparsifiers import Lp
from gaugebench.solvers.base import Solver, Step
from gaugebench.solvers.requirements import needs, needs_real_vector, needs_signed_l1


class BallSolver(Solver):
    """A method that minimises f(x) subject to sum gamma(|x_i|) <= radius."""

    def unsupported(self, problem: Problem) -> str | None:
        if reason := needs(problem, "penalty", Ball) or needs_signed_l1(problem):
            return reason
        if isinstance(problem.atoms, L1) and problem.atoms.weights is not None:
            return "takes no weights on the atoms"
        return needs_real_vector(problem)

    def iterate(self, problem: Problem, x0: Array) -> Iterator[Array | Step]:
        loss = problem.loss
        radius = problem.penalty.max_level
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
