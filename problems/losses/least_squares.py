"""Least squares, and the squared distance to a point."""

from typing import Any

from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import formula
from gaugebench.numerics.operators import Identity, Operator
from gaugebench.numerics.points import inner
from gaugebench.problems.losses.row_loss import RowLoss


class LeastSquares(RowLoss):
    """f(x) = scale / 2 * ||Ax - b||^2, for real or complex data.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator of shape (m, n)
    b : array of shape (m,)
    scale : float
    """

    curvature_bound = 1.0
    infimum = 0.0
    takes_complex_data = True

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

    def through(self, operator: Operator) -> Any:
        return LeastSquares(operator, self.targets)
