"""Seeded instances of the hybrid paper's problems on lp balls."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Operator
from gaugebench.problems.losses.least_squares import LeastSquares, SquaredDistance
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.problems.sparsifiers import Lp


def projection(rng: np.random.Generator, size: int, p: float) -> tuple[Problem, Array]:
    """Return the projection of a normal y onto sum |x_i|^p <= 0.01 sum |y_i|^p, and a start."""
    y = rng.standard_normal(size)
    ball = Ball(0.01 * np.sum(np.abs(y) ** p))
    start = 0.3 * 0.01 ** (1 / p) * np.abs(y)  # 0.3 of the way from zero to the boundary
    return Problem(SquaredDistance(y), ball, sparsifier=Lp(p)), start


def noiseless_recovery(operator: Operator, truth: Array, p: float) -> Problem:
    """Return least squares on exact measurements, subject to sum |x_i|^p <= sum |truth_i|^p."""
    ball = Ball(np.sum(np.abs(truth) ** p))
    return Problem(LeastSquares(operator, operator.apply(truth)), ball, sparsifier=Lp(p))
