"""The loss at a point, with whatever makes the next point cheaper to evaluate."""

from functools import cached_property
from typing import Self

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import combine
from gaugebench.numerics.jit import kernel
from gaugebench.numerics.operators import Dense, Operator, Sparse
from gaugebench.numerics.points import dense, inner
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.row_loss import RowLoss

# Below this share of the loss, a difference of its values is mostly rounding.
_RESOLUTION = 1e-10


class Evaluation:
    """A loss f(x) = h(image) at one x, where each quantity is computed once, on demand.

    For a general loss the image is x itself. ``scale`` is |f| at the run's first point.
    """

    def __init__(self, loss: Loss, x: Array, image: Array, scale: float | None = None) -> None:
        self.loss = loss
        self.x = x
        self.image = image
        self.scale = abs(self.value) if scale is None else scale

    @cached_property
    def value(self) -> float:
        """f(x)."""
        return self.loss.value(self.x)

    @cached_property
    def image_gradient(self) -> Array:
        """The gradient of h at the image."""
        return dense(self.loss.gradient(self.x))

    @property
    def gradient(self) -> Array:
        """The gradient of f at x."""
        return self.image_gradient

    def at(self, x: Array) -> Self:
        """Evaluate the same loss at another point."""
        return type(self)(self.loss, x, x, self.scale)

    def towards(self, other: Self, share: float) -> Self:
        """Evaluate at x + share * (other.x - x); a negative share extrapolates."""
        if share == 0:
            return self
        x = _interpolate(self.x, other.x, share)
        image = _interpolate(self.image, other.image, share)
        return type(self)(self.loss, x, image, self.scale)

    def divergence(self, end: Self) -> float:
        """Return the Bregman divergence f(end) - f(x) - <grad f(x), end - x>."""
        move = end.image - self.image
        divergence = end.value - self.value - inner(self.image_gradient, move)
        if abs(divergence) <= _RESOLUTION * max(self.scale, abs(self.value)):
            return inner(end.image_gradient - self.image_gradient, move) / 2  # the trapezoid rule
        return divergence

    def curvature_along(self, direction: Array) -> float:
        """Estimate f's curvature along some of the gradient's entries, rather low than high."""
        slope = inner(direction, direction)
        if slope == 0:
            return self.loss.lipschitz or 1.0
        # The trial step would change a linear f by |f|, or, where f is zero, is as long as x.
        guess = slope / self.scale if self.scale else np.sqrt(slope / (inner(self.x, self.x) or 1))
        divergence = self.divergence(self.at(self.x - direction / guess))
        if divergence > 0:
            return guess * min(2 * divergence * guess / slope, 1.0)
        return guess


class RowLossEvaluation(Evaluation):
    """A loss h(Ax), whose image is Ax, so that `towards` takes no matrix product."""

    loss: RowLoss

    @cached_property
    def value(self) -> float:
        return self.loss.fit_value(self.image)

    @cached_property
    def image_gradient(self) -> Array:
        return self.loss.fit_gradient(self.image)

    @cached_property
    def gradient(self) -> Array:
        return dense(self.loss.operator.adjoint(self.image_gradient))

    def at(self, x: Array) -> Self:
        return type(self)(self.loss, x, _apply(self.loss.operator, x), self.scale)

    def curvature_along(self, direction: Array) -> float:
        image = self.loss.operator.apply(direction)
        second_derivative = self.loss.curvature_scale(self.image) * inner(image, image)
        if second_derivative == 0:
            return self.loss.lipschitz or 1.0
        return second_derivative / inner(direction, direction)


class LeastSquaresEvaluation(RowLossEvaluation):
    """Least squares. Its gradient is affine, so a rejected step wastes one product, not two."""

    _gradient: Array | None = None

    @property
    def gradient(self) -> Array:
        if self._gradient is None:
            self._gradient = dense(self.loss.operator.adjoint(self.loss.fit_gradient(self.image)))
        return self._gradient

    def towards(self, other: Self, share: float) -> Self:
        x = _interpolate(self.x, other.x, share)
        image = _interpolate(self.image, other.image, share)
        between = type(self)(self.loss, x, image, self.scale)
        between._gradient = _interpolate(self.gradient, other.gradient, share)
        return between

    def divergence(self, end: Self) -> float:
        move = end.image - self.image
        return self.loss.scale * inner(move, move) / 2


def evaluate(loss: Loss, x: Array) -> Evaluation:
    """Return the cheapest kind of evaluation that the loss allows."""
    if not isinstance(loss, RowLoss):
        return Evaluation(loss, x, x)
    kind = LeastSquaresEvaluation if isinstance(loss, LeastSquares) else RowLossEvaluation
    return kind(loss, x, loss.operator.apply(x))


@kernel
def _interpolate(start: Array, end: Array, share: float) -> Array:
    """Return start + share * (end - start), in one pass."""
    between = np.empty(start.shape, start.dtype)
    entries, first, last = between.ravel(), start.ravel(), end.ravel()
    for i in range(entries.size):
        entries[i] = first[i] + share * (last[i] - first[i])
    return between


def _apply(operator: Operator, x: Array) -> Array:
    """Return Ax, from the columns in use if they are fewer than half."""
    stored = type(operator) in (Dense, Sparse) and x.dtype.kind == "f"
    if stored and 2 * np.count_nonzero(x) < x.size and operator.columns is not None:
        return combine(operator.columns, x)
    return operator.apply(x)
