"""The Cauchy loss."""

from heapq import heappop, heappush
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import formula
from gaugebench.problems.losses.row_loss import RowLoss

_CLOSE_ENOUGH = 1e-3  # the width at which intervals are left to Newton's method


class Cauchy(RowLoss):
    """f(x) = the sum of log(1 + (<a_i, x> - b_i)^2 / 2): robust to outliers, and not convex.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator of shape (m, n)
    b : array of shape (m,)
    intercept, weights, ridge
        As in `RowLoss`.
    """

    curvature_bound = 1.0
    depends_on_residual = True

    def __init__(
        self,
        A: Any,
        b: ArrayLike,
        *,
        intercept: bool = False,
        weights: ArrayLike | None = None,
        ridge: float = 0.0,
    ) -> None:
        super().__init__(A, b, intercept=intercept, weights=weights, ridge=ridge)

    @formula
    def row_value(self, t: Any, b: Any) -> Any:
        return np.log1p((t - b) ** 2 / 2)

    @formula
    def row_slope(self, t: Any, b: Any) -> Any:
        return (t - b) / (1 + (t - b) ** 2 / 2)

    def row_curvature(self, t: Any, b: Any) -> Any:
        half_square = (t - b) ** 2 / 2
        return (1 - half_square) / (1 + half_square) ** 2

    def intercept_start(self, t: Array, b: Array, weights: Array) -> float:
        """Locate the lowest of the sum's many minima in c, by branch and bound.

        On an interval no row's value is below that at the point nearest to its residual. Nor can
        the mean sag further below its ends than a curvature of 1 allows.
        """
        residuals = b - t
        shares = weights / weights.sum()
        best = float(np.median(residuals))
        if not np.isfinite(residuals).all():
            return best

        def mean_value(c: Any) -> float:
            return float(shares @ self.row_value(c, residuals))

        least = mean_value(best)
        low, high = residuals.min(), residuals.max()
        intervals = [(0.0, low, high, mean_value(low), mean_value(high))]
        while intervals and intervals[0][0] < least:
            _, low, high, at_low, at_high = heappop(intervals)
            middle = (low + high) / 2
            at_middle = mean_value(middle)
            least, best = min((least, best), (at_middle, middle))
            if high - low < _CLOSE_ENOUGH or not low < middle < high:
                continue
            for half in (low, middle, at_low, at_middle), (middle, high, at_middle, at_high):
                bound = min(half[2:]) - (middle - low) ** 2 / 8
                if bound < least and middle - low > 1:  # on shorter ones it is the weaker bound
                    bound = max(bound, mean_value(np.clip(residuals, *half[:2])))
                heappush(intervals, (bound, *half))
        return best
