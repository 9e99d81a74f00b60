"""Huber's loss."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.jit import formula
from gaugebench.problems.losses.row_loss import RowLoss

_ROUNDING = 1e-14  # the share by which a computed slope may exceed delta


class Huber(RowLoss):
    """f(x) = the sum over the residuals r = Ax - b of r^2 / 2, continued straight beyond delta.

    There a row's term is delta (|r| - delta / 2), so an outlier pulls no harder than delta.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator of shape (m, n)
    b : array of shape (m,)
    delta : float
        Positive, in the units of b.
    intercept, weights, ridge
        As in `RowLoss`.
    """

    curvature_bound = 1.0
    infimum = 0.0
    depends_on_residual = True

    def __init__(
        self,
        A: Any,
        b: ArrayLike,
        delta: float = 1.0,
        *,
        intercept: bool = False,
        weights: ArrayLike | None = None,
        ridge: float = 0.0,
    ) -> None:
        self.delta = checks.positive("delta", delta)
        super().__init__(A, b, intercept=intercept, weights=weights, ridge=ridge)

    @formula
    def row_value(self, t: Any, b: Any) -> Any:
        size = np.abs(t - b)
        slope = np.minimum(size, self.delta)
        return slope * (size - slope / 2)

    @formula
    def row_slope(self, t: Any, b: Any) -> Any:
        return np.minimum(np.maximum(t - b, -self.delta), self.delta)

    def row_curvature(self, t: Any, b: Any) -> Any:
        return np.where(np.abs(t - b) <= self.delta, 1.0, 0.0)

    def row_conjugate(self, u: Any, b: Any) -> Any:
        return np.where(np.abs(u) > self.delta * (1 + _ROUNDING), np.inf, u * b + u**2 / 2)
