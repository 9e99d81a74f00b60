"""The Cauchy loss."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics.jit import formula
from gaugebench.problems.losses.row_loss import RowLoss


class Cauchy(RowLoss):
    """f(x) = the sum of log(1 + (<a_i, x> - b_i)^2 / 2): robust to outliers, and not convex.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator of shape (m, n)
    b : array of shape (m,)
    """

    curvature_bound = 1.0

    def __init__(self, A: Any, b: ArrayLike) -> None:
        super().__init__(A, b)

    @formula
    def row_value(self, t: Any, b: Any) -> Any:
        return np.log1p((t - b) ** 2 / 2)

    @formula
    def row_slope(self, t: Any, b: Any) -> Any:
        return (t - b) / (1 + (t - b) ** 2 / 2)

    def row_curvature(self, t: Any, b: Any) -> Any:
        half_square = (t - b) ** 2 / 2
        return (1 - half_square) / (1 + half_square) ** 2
