"""A loss evaluated at points given by their support and their values on it.

Each class has the same two methods. Those of `Distance` and `StoredModel` also compile, so that one
iteration, written against them, runs in machine code for stored data and in Python otherwise.
"""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns, add_column, column_dot
from gaugebench.numerics.jit import compiled_methods, kernel
from gaugebench.problems.compiled import CompiledLoss, row_slopes, row_values
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import SquaredDistance
from gaugebench.problems.losses.row_loss import RowLoss


def dense(support: Array, values: Array, size: int) -> Array:
    """Return the whole vector, with zeros off the support."""
    x = np.zeros(size)
    x[support] = values
    return x


class AnyLoss(NamedTuple):
    """Any loss, through its dense value and gradient."""

    loss: Loss

    def evaluate_on(self, support: Array, values: Array) -> tuple[float, Array]:
        """Return f, up to a constant, and the gradient's entries on the support."""
        value, gradient = self.loss.value_and_gradient(dense(support, values, self.loss.shape[0]))
        return value, gradient[support]

    def steepest_off(self, support: Array, values: Array) -> tuple[int, float]:
        """Return the index and value of the largest gradient entry off the support, or 0, 0."""
        gradient = np.array(self.loss.gradient(dense(support, values, self.loss.shape[0])))
        gradient[support] = 0
        index = int(np.argmax(np.abs(gradient)))
        return index, gradient[index]


@compiled_methods
class Distance(NamedTuple):
    """||x - y||^2 / 2, at the cost of the support alone."""

    y: Array
    order: Array  # sorts |y| downward
    in_support: Array  # work space, all False between calls

    def evaluate_on(self, support: Array, values: Array) -> tuple[float, Array]:
        value = 0.0
        gradient = np.empty(support.size)
        for k, i in enumerate(support):
            gradient[k] = values[k] - self.y[i]
            value += values[k] * (values[k] / 2 - self.y[i])
        return value, gradient

    def steepest_off(self, support: Array, values: Array) -> tuple[int, float]:
        index, slope = 0, 0.0
        if support.size == self.y.size:
            return index, slope
        for i in support:
            self.in_support[i] = True
        for i in self.order:
            if not self.in_support[i]:
                index, slope = i, -self.y[i]
                break
        for i in support:
            self.in_support[i] = False
        return index, slope


@compiled_methods
class StoredModel(NamedTuple):
    """h(Ax) for a stored matrix, at the cost of the support's columns."""

    columns: Columns
    fit: CompiledLoss

    def evaluate_on(self, support: Array, values: Array) -> tuple[float, Array]:
        value, slopes = _fit_at(self.columns, self.fit, support, values)
        gradient = np.empty(support.size)
        for k, j in enumerate(support):
            gradient[k] = column_dot(self.columns, j, slopes)
        return value, gradient

    def steepest_off(self, support: Array, values: Array) -> tuple[int, float]:
        _, slopes = _fit_at(self.columns, self.fit, support, values)
        in_support = np.zeros(self.columns.starts.size - 1, np.bool_)
        for j in support:
            in_support[j] = True
        index, steepest = 0, 0.0
        for j in range(in_support.size):
            slope = 0.0 if in_support[j] else column_dot(self.columns, j, slopes)
            if abs(slope) > abs(steepest):
                index, steepest = j, slope
        return index, steepest


SparseLoss = AnyLoss | Distance | StoredModel


def on_supports(loss: Loss) -> SparseLoss:
    """Return the cheapest form that the loss allows."""
    if isinstance(loss, SquaredDistance):
        return Distance(loss.y, np.argsort(-np.abs(loss.y)), np.zeros(loss.shape, bool))
    if isinstance(loss, RowLoss) and loss.compiles and loss.operator.columns is not None:
        return StoredModel(loss.operator.columns, loss.compiled())
    return AnyLoss(loss)


@kernel(reorder=True)
def _fit_at(
    columns: Columns, fit: CompiledLoss, support: Array, values: Array
) -> tuple[float, Array]:
    """Return h(Ax) and the gradient of h there."""
    prediction = np.zeros(columns.n_rows)
    for k, j in enumerate(support):
        if values[k] != 0:
            add_column(columns, j, values[k], prediction)
    terms = np.empty(prediction.size)
    row_values(fit, prediction, terms)
    slopes = prediction  # overwritten, to spare an array
    row_slopes(fit, prediction, slopes)
    value = 0.0
    for i in range(terms.size):
        value += terms[i]
        slopes[i] *= fit.scale
    return fit.scale * value, slopes
