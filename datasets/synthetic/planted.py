"""Gaussian measurements of a planted sparse vector, and random overlapping groups."""

from math import inf, log, sqrt
from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.losses.least_squares import LeastSquares, SquaredDistance
from gaugebench.problems.penalties import Linear
from gaugebench.problems.problem import Problem

NOISE = 1e-4
GROUP_SIZE = 10


class Planted(NamedTuple):
    """A standard normal matrix A, and b = A truth + noise of standard deviation `NOISE`."""

    A: Array
    b: Array
    truth: Array

    def error(self, x: Array) -> float:
        """Return the relative distance of x from the truth."""
        return float(np.linalg.norm(x - self.truth) / np.linalg.norm(self.truth))


def sparse_vector(rng: np.random.Generator, size: int, nonzeros: int, signs: bool = False) -> Array:
    """Return a vector whose nonzeros are standard normal, or else +-1."""
    values = rng.standard_normal(nonzeros)
    support = rng.choice(size, nonzeros, replace=False)
    x = np.zeros(size)
    x[support] = np.sign(values) if signs else values
    return x


def measure(rng: np.random.Generator, truth: Array, n_rows: int) -> Planted:
    """Take noisy Gaussian measurements."""
    matrix = rng.standard_normal((n_rows, truth.size))
    return Planted(matrix, matrix @ truth + NOISE * rng.standard_normal(n_rows), truth)


def lasso(
    rng: np.random.Generator, n_rows: int, size: int, nonzeros: int
) -> tuple[Problem, Planted]:
    """Return the Lasso of El Halabi et al. (2017), section 5.1, whose truth has l1 norm one."""
    truth = sparse_vector(rng, size, nonzeros)
    data = measure(rng, truth / np.abs(truth).sum(), n_rows)
    weight = NOISE * sqrt(log(size) / n_rows)
    return Problem(LeastSquares(data.A, data.b, 1 / n_rows), Linear(weight)), data


def random_groups(rng: np.random.Generator, size: int) -> Groups:
    """Return inf-norm groups of ten random coordinates, 2.5 groups to a coordinate on average."""
    return Groups([rng.choice(size, GROUP_SIZE, replace=False) for _ in range(size // 4)], inf)


def group_denoising(rng: np.random.Generator, size: int) -> tuple[Problem, Array]:
    """Return the prox problem of section 5.2 and its centre u, at which every group is active."""
    groups = random_groups(rng, size)
    centre = rng.standard_normal(size)
    weight = 0.8 * groups.scores(centre).min()  # below the dual norm of u on each group
    return Problem(SquaredDistance(centre), Linear(weight), groups), centre


def group_regression(rng: np.random.Generator, n_rows: int, size: int) -> tuple[Groups, Planted]:
    """Return random groups, and measurements of random signs on two of them, of l1 norm one."""
    groups = random_groups(rng, size)
    truth = np.zeros(size)
    for chosen in rng.choice(len(groups.groups), 2, replace=False):
        truth[groups.groups[chosen]] = rng.choice([-1.0, 1.0], GROUP_SIZE)
    return groups, measure(rng, truth / np.abs(truth).sum(), n_rows)
