"""The logistic loss."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import formula
from gaugebench.numerics.operators import as_operator
from gaugebench.problems.losses.linear_model import LinearModel
from gaugebench.problems.losses.row_loss import RowLoss

_LARGEST_EXPONENT = 700.0  # exp overflows soon after
_ROUNDING = 1e-12  # by which a computed probability may pass 0 or 1


class Logistic(RowLoss):
    """f(x) = the mean of log(1 + exp(-b_i <a_i, x>)) over the rows a_i of A.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator of shape (m, n)
    labels : array of shape (m,)
        Two classes: numbers, booleans or strings. The one that sorts last has b = +1;
        ``classes`` holds them in the order -1, +1.
    intercept, weights, ridge
        As in `RowLoss`; the mean is weighted.
    """

    curvature_bound = 0.25
    infimum = 0.0

    def __init__(
        self,
        A: Any,
        labels: ArrayLike,
        *,
        intercept: bool = False,
        weights: ArrayLike | None = None,
        ridge: float = 0.0,
    ) -> None:
        if checks.missing(labels).any():
            raise ValueError("labels must not be missing, but one is NaN, None or masked")
        labels = np.asarray(labels)
        try:
            self.classes = np.unique(labels)
        except TypeError:
            raise ValueError("labels must be all numbers or all strings") from None
        if self.classes.size != 2:
            raise ValueError(
                f"labels must hold exactly two classes, but they hold {self.classes.size}: "
                f"{self.classes[:5].tolist()}"
            )
        signs = checks.frozen(np.where(labels == self.classes[1], 1.0, -1.0))
        if signs.ndim != 1:
            raise ValueError(f"labels must be 1-dimensional, but their shape is {signs.shape}")
        model = LinearModel.checked(as_operator("A", A), signs, "labels", intercept, weights, ridge)
        if intercept and model.weights is not None and np.ptp(signs[model.weights > 0]) == 0:
            raise ValueError("one class has no weight, so no finite intercept is best")
        self._pose(model, 1 / model.total_weight)

    @formula
    def row_value(self, t: Any, b: Any) -> Any:
        return np.maximum(-b * t, 0.0) + np.log1p(np.exp(-np.abs(t)))

    @formula
    def row_slope(self, t: Any, b: Any) -> Any:
        return -b / (1 + np.exp(np.minimum(b * t, _LARGEST_EXPONENT)))

    def row_curvature(self, t: Any, b: Any) -> Any:
        odds = np.exp(-np.abs(t))
        return odds / (1 + odds) ** 2

    def row_conjugate(self, u: Any, b: Any) -> Any:
        """Minus the entropy of the probability q = -b u, and infinite if it is none."""
        q = -b * u
        certain = (q <= 0) | (q >= 1)
        at_the_ends = np.where(_is_probability(q), 0.0, np.inf)
        q = np.where(certain, 0.5, q)
        return np.where(certain, at_the_ends, q * np.log(q) + (1 - q) * np.log1p(-q))

    def fit_conjugate(self, u: Array) -> float:
        """The same sum as two inner products, since every certificate needs it."""
        if not self.linear_model.is_plain:
            return super().fit_conjugate(u)
        q = -self.targets * u / self.scale
        certain = (q <= 0) | (q >= 1)
        if not _is_probability(q[certain]).all():
            return np.inf
        q = q[~certain]
        return self.scale * float(q @ np.log(q) + (1 - q) @ np.log1p(-q))


def _is_probability(q: Array) -> Array:
    return np.abs(q - 0.5) <= 0.5 + _ROUNDING
