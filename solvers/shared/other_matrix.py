"""A linear model with another matrix, for solvers that reduce a problem to a simpler one."""

from copy import copy

from gaugebench.numerics.operators import Operator
from gaugebench.problems.losses.least_squares import LeastSquares, SquaredDistance
from gaugebench.problems.losses.linear_model import LinearModel
from gaugebench.problems.losses.row_loss import RowLoss


def with_matrix(loss: RowLoss, matrix: Operator) -> RowLoss:
    """Return the loss with another A, and the same intercept, weights and ridge."""
    if isinstance(loss, SquaredDistance):
        return LeastSquares(matrix, loss.targets)
    old, other = loss.linear_model, copy(loss)
    model = LinearModel.checked(matrix, old.b, "b", old.has_intercept, old.weights, old.ridge)
    other._pose(model, loss.scale)
    return other
