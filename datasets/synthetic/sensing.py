"""The simulated data of Sun and Bach."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.logistic import Logistic


def noiseless_loss(
    rng: np.random.Generator, truth: Array, n_rows: int, variance: float
) -> LeastSquares:
    """Return ||A x - A truth||^2 / 2m, for an m x n matrix A of centred normal entries."""
    matrix = rng.standard_normal((n_rows, truth.size)) * np.sqrt(variance)
    return LeastSquares(matrix, matrix @ truth, 1 / n_rows)


def one_class_loss(rng: np.random.Generator, n_rows: int, size: int) -> Logistic:
    """Return the logistic loss of standard normal samples that all have the label +1.

    Every other sample is negated along with its label, which leaves the loss as it is.
    """
    signs = (-1.0) ** np.arange(n_rows)
    return Logistic(signs[:, None] * rng.standard_normal((n_rows, size)), signs)
