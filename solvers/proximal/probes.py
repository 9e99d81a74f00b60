"""The loss at a point, holding on to whatever makes the next point cheaper."""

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


@kernel
def _blend(start: Array, end: Array, share: float) -> Array:
    blend = np.empty(start.shape, start.dtype)
    entries, first, last = blend.ravel(), start.ravel(), end.ravel()
    for i in range(entries.size):
        entries[i] = first[i] + share * (last[i] - first[i])
    return blend


def _apply(operator: Operator, x: Array) -> Array:
    """Return Ax, from the columns in use if they are few."""
    stored = type(operator) in (Dense, Sparse) and x.dtype.kind == "f"
    if stored and 2 * np.count_nonzero(x) < x.size and operator.columns is not None:
        return combine(operator.columns, x)
    return operator.apply(x)


class Probe:
    """Any loss f(x) = h(image), where the image is x itself. Each quantity is computed once."""

    def __init__(self, loss: Loss, x: Array, image: Array, size: float | None = None) -> None:
        self.loss, self.x, self.image = loss, x, image
        self.size = abs(self.value) if size is None else size

    @cached_property
    def value(self) -> float:
        """f(x)."""
        return self.loss.value(self.x)

    @cached_property
    def slopes(self) -> Array:
        """The gradient of h at the image."""
        return dense(self.loss.gradient(self.x))

    @property
    def gradient(self) -> Array:
        """The gradient of f at x."""
        return self.slopes

    def moved(self, x: Array) -> Self:
        """Return the probe at another point."""
        return type(self)(self.loss, x, x, self.size)

    def towards(self, other: Self, share: float) -> Self:
        """Return the probe ``share`` of the way to another; a negative share leads away."""
        if share == 0:
            return self
        x, image = _blend(self.x, other.x, share), _blend(self.image, other.image, share)
        return type(self)(self.loss, x, image, self.size)

    def divergence(self, end: Self) -> float:
        """Return how far f at ``end`` lies above the tangent at this point."""
        move = end.image - self.image
        above = end.value - self.value - inner(self.slopes, move)
        if abs(above) <= _RESOLUTION * max(self.size, abs(self.value)):
            return inner(end.slopes - self.slopes, move) / 2  # the trapezoid rule
        return above

    def curvature_along(self, direction: Array) -> float:
        """Estimate f's curvature along some of the gradient's entries, rather low than high."""
        slope = inner(direction, direction)
        if slope == 0:
            return self.loss.lipschitz or 1.0
        guess = slope / self.size if self.size else np.sqrt(slope / (inner(self.x, self.x) or 1))
        above = self.divergence(self.moved(self.x - direction / guess))
        return guess * min(2 * above * guess / slope, 1.0) if above > 0 else guess


class LinearProbe(Probe):
    """A loss h(Ax), whose image is Ax: a blend of two probes takes no matrix product."""

    loss: RowLoss

    @cached_property
    def value(self) -> float:
        return self.loss.fit_value(self.image)

    @cached_property
    def slopes(self) -> Array:
        return self.loss.fit_gradient(self.image)

    @cached_property
    def gradient(self) -> Array:
        return dense(self.loss.operator.adjoint(self.slopes))

    def moved(self, x: Array) -> Self:
        return type(self)(self.loss, x, _apply(self.loss.operator, x), self.size)

    def curvature_along(self, direction: Array) -> float:
        image = self.loss.operator.apply(direction)
        if (bend := self.loss.curvature_scale(self.image) * inner(image, image)) == 0:
            return self.loss.lipschitz or 1.0
        return bend / inner(direction, direction)


class QuadraticProbe(LinearProbe):
    """Least squares. Its gradient is affine, so a rejected step wastes one product, not two."""

    _gradient: Array | None = None

    @property
    def gradient(self) -> Array:
        if self._gradient is None:
            self._gradient = dense(self.loss.operator.adjoint(self.loss.fit_gradient(self.image)))
        return self._gradient

    def towards(self, other: Self, share: float) -> Self:
        x, image = _blend(self.x, other.x, share), _blend(self.image, other.image, share)
        blend = type(self)(self.loss, x, image, self.size)
        blend._gradient = _blend(self.gradient, other.gradient, share)
        return blend

    def divergence(self, end: Self) -> float:
        move = end.image - self.image
        return self.loss.scale * inner(move, move) / 2


def probe(loss: Loss, x: Array) -> Probe:
    """Return the cheapest probe that the loss allows."""
    if not isinstance(loss, RowLoss):
        return Probe(loss, x, x)
    kind = QuadraticProbe if isinstance(loss, LeastSquares) else LinearProbe
    return kind(loss, x, loss.operator.apply(x))
