"""Least squares under steps that move few entries."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Self

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import dense, inner
from gaugebench.solvers.shared.evaluation import Evaluation

_CACHED_ENTRIES = 2**24  # of the Hessian: 128 MiB of floats
_FEW = 32  # a step that moves more entries is cheaper by two matrix products
_REFRESH = 1000  # the updates after which rounding is cleared by a fresh gradient


class GramEvaluation(Evaluation):
    """Least squares, whose ``image`` is the gradient, updated by cached columns of the Hessian.

    ``column(j)`` returns such a column, and ``age`` counts the updates since a fresh gradient.
    """

    def __init__(
        self, loss: Any, x: Array, gradient: Array, column: Callable[[int], Array], age: int = 0
    ) -> None:
        self.loss = loss
        self.x = x
        self.image = gradient
        self._column = column
        self._age = age

    @classmethod
    def first(cls, loss: Any, x: Array) -> Self:
        """Evaluate a least-squares loss at the start of a run."""

        @lru_cache(max(_CACHED_ENTRIES // x.size, 2))
        def column(j: int) -> Array:
            return loss.scale * dense(loss.operator.adjoint(loss.operator.column(j)))

        return cls(loss, x, dense(loss.gradient(x)), column)

    @property
    def gradient(self) -> Array:
        return self.image

    def at(self, x: Array) -> Self:
        changed = (x != self.x).ravel().nonzero()[0]
        if changed.size > _FEW or self._age == _REFRESH:
            return type(self)(self.loss, x, dense(self.loss.gradient(x)), self._column)
        gradient = self.image
        for j in changed.tolist():
            gradient = gradient + (x.item(j) - self.x.item(j)) * self._column(j)
        return type(self)(self.loss, x, gradient, self._column, self._age + 1)

    def divergence(self, end: Self) -> float:
        return inner(end.image - self.image, end.x - self.x) / 2

    def curvature_along(self, direction: Array) -> float:
        j = int(np.abs(direction).argmax())
        diagonal = self._column(j).item(j)
        if diagonal == 0:
            return self.loss.lipschitz or 1.0
        return diagonal
