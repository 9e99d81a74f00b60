"""Least squares, and the squared distance to a point."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import centring, checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import formula
from gaugebench.numerics.operators import Identity, Implicit, Operator, as_operator
from gaugebench.numerics.points import inner
from gaugebench.problems.losses.linear_model import LinearModel
from gaugebench.problems.losses.row_loss import RowLoss


class LeastSquares(RowLoss):
    """f(x) = scale / 2 * ||Ax - b||^2, for real or complex data.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator of shape (m, n)
    b : array of shape (m,) or (m, k)
        With a matrix, the unknown has the shape (n, k), and each column its own intercept.
    scale : float
    intercept, weights, ridge
        As in `RowLoss`.

    Notes
    -----
    Whatever the keywords, f(x) = scale / 2 * ||operator x - targets||^2.
    """

    curvature_bound = 1.0
    infimum = 0.0
    takes_complex_data = True

    def __init__(
        self,
        A: Any,
        b: ArrayLike,
        scale: float = 1.0,
        *,
        intercept: bool = False,
        weights: ArrayLike | None = None,
        ridge: float = 0.0,
    ) -> None:
        targets = checks.finite_array("b", b)
        data = as_operator("A", A)
        if targets.ndim > (2 if isinstance(data, Implicit) else 1):
            raise ValueError(
                "b must be 1-dimensional, or 2-dimensional if A is a matrix or a LinearOperator, "
                f"but its shape is {targets.shape}"
            )
        model = LinearModel.checked(data, targets, "b", intercept, weights, ridge)
        self._pose(model, checks.positive("scale", scale))

    def _set_fit(self, model: LinearModel, ridge_curvature: float) -> None:
        """Do to b what the operator does to A, which leaves h a plain sum of squares."""
        b = model.b
        if model.has_intercept:
            b, self._target_offset = centring.centre(b, model.weights)
        if model.weights is not None:
            b = (b.T * np.sqrt(model.weights)).T
        ridge_rows = np.zeros(self.operator.n_rows - b.size)
        self.targets = checks.frozen(np.concatenate([b.ravel(), ridge_rows]))

    @formula
    def row_value(self, t: Any, b: Any) -> Any:
        return abs(t - b) ** 2 / 2

    @formula
    def row_slope(self, t: Any, b: Any) -> Any:
        return t - b

    def row_curvature(self, t: Any, b: Any) -> Any:
        return 1.0

    def row_conjugate(self, u: Any, b: Any) -> Any:
        return (u.conjugate() * b).real + abs(u) ** 2 / 2

    # The two sums as inner products, which spare temporaries: there may be millions of rows.

    def fit_value(self, prediction: Array) -> float:
        residual = prediction - self.targets
        return self.scale * inner(residual, residual) / 2

    def fit_conjugate(self, u: Array) -> float:
        return inner(u, self.targets) + inner(u, u) / (2 * self.scale)

    def through(self, operator: Operator) -> Any:
        return LeastSquares(operator, self.targets, self.scale)


class SquaredDistance(LeastSquares):
    """f(x) = ||x - y||^2 / 2.

    Parameters
    ----------
    y : array
        Real or complex, and of any shape.
    """

    def __init__(self, y: ArrayLike) -> None:
        self.y = checks.finite_array("y", y)
        self._hold(Identity(self.y.shape, self.y.dtype), self.y.ravel(), 1.0)
