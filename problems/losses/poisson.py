"""The Poisson loss."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.jit import formula
from gaugebench.numerics.operators import as_operator
from gaugebench.problems.losses.linear_model import LinearModel
from gaugebench.problems.losses.row_loss import RowLoss

_ROUNDING = 1e-14  # the share of a count by which a computed rate may fall below zero


class Poisson(RowLoss):
    """f(x) = the mean of exp(t_i) - b_i t_i, for counts b with the log-rates t = Ax.

    Its curvature has no bound, so solvers that need a Lipschitz constant refuse it.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator of shape (m, n)
    counts : array of shape (m,)
        Nonnegative. They need not be whole: rates with their exposures as weights will do.
    intercept, weights, ridge
        As in `RowLoss`; the mean is weighted.
    """

    def __init__(
        self,
        A: Any,
        counts: ArrayLike,
        *,
        intercept: bool = False,
        weights: ArrayLike | None = None,
        ridge: float = 0.0,
    ) -> None:
        b = checks.real_array("counts", counts, ndim=1)
        if b.min() < 0:
            raise ValueError(f"counts must not be negative, but one is {b.min()}")
        model = LinearModel.checked(as_operator("A", A), b, "counts", intercept, weights, ridge)
        if intercept and not (b if model.weights is None else b[model.weights > 0]).any():
            raise ValueError("every count is zero, so no finite intercept is best")
        self._pose(model, 1 / model.total_weight)

    @formula
    def row_value(self, t: Any, b: Any) -> Any:
        return np.exp(t) - b * t

    @formula
    def row_slope(self, t: Any, b: Any) -> Any:
        return np.exp(t) - b

    def row_curvature(self, t: Any, b: Any) -> Any:
        return np.exp(t)

    def row_conjugate(self, u: Any, b: Any) -> Any:
        """r log r - r, at the rate r = u + b whose slope is u."""
        rate = u + b
        logarithm = np.log(np.where(rate > 0, rate, 1.0))
        return np.where(rate < -_ROUNDING * b, np.inf, rate * (logarithm - 1))
