"""A loss evaluated at points given by their support and their values on it.

Each class has the same two methods. Those of the two tuples also compile, so that one iteration,
written against them, runs in machine code for stored data and in Python for any other loss.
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


class AnyLoss(NamedTuple):
    """Any loss, through its dense value and gradient."""

    loss: Loss

    def evaluate_on(self, support: Array, values: Array) -> tuple[float, Array]:
        """Return f, up to a constant, and the gradient's entries on the support."""
        value, gradient = self.loss.value_and_gradient(self._dense(support, values))
        return value, gradient[support]

    def steepest_off(self, support: Array, values: Array) -> tuple[int, float]:
        """Return the index and value of the largest gradient entry off the support, or 0, 0."""
        gradient = np.array(self.loss.gradient(self._dense(support, values)))
        gradient[support] = 0
        index = int(np.argmax(np.abs(gradient)))
        return index, gradient[index]

    def _dense(self, support: Array, values: Array) -> Array:
        x = np.zeros(self.loss.shape)
        x[support] = values
        return x


@compiled_methods
class Distance(NamedTuple):
    """||x - y||^2 / 2, at the cost of the support alone. ``order`` sorts |y| downward."""

    y: Array
    order: Array
    marks: Array

    def evaluate_on(self, support: Array, values: Array) -> tuple[float, Array]:
        value, gradient = 0.0, np.empty(support.size)
        for k, i in enumerate(support):
            gradient[k] = values[k] - self.y[i]
            value += values[k] * (values[k] / 2 - self.y[i])
        return value, gradient

    def steepest_off(self, support: Array, values: Array) -> tuple[int, float]:
        index, slope = 0, 0.0
        if support.size == self.y.size:
            return index, slope
        for i in support:
            self.marks[i] = True
        for i in self.order:
            if not self.marks[i]:
                index, slope = i, -self.y[i]
                break
        for i in support:
            self.marks[i] = False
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
        skipped = np.zeros(self.columns.starts.size - 1, np.bool_)
        for j in support:
            skipped[j] = True
        index, steepest = 0, 0.0
        for j in range(skipped.size):
            slope = 0.0 if skipped[j] else column_dot(self.columns, j, slopes)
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
    terms, slopes = np.empty(prediction.size), prediction
    row_values(fit, prediction, terms)
    row_slopes(fit, prediction, slopes)
    value = 0.0
    for i in range(terms.size):
        value += terms[i]
        slopes[i] *= fit.scale
    return fit.scale * value, slopes
