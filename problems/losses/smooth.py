"""A loss given by two functions."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.losses.base import Loss


class Smooth(Loss):
    """Any differentiable function.

    Parameters
    ----------
    value, gradient : callable
        Functions of an array of the given shape.
    shape : int or tuple of int
    convex : bool
        Promise that the function is convex, which allows lower bounds in certificates.
    dtype : float or complex
    """

    def __init__(
        self,
        value: Callable[[Array], float],
        gradient: Callable[[Array], ArrayLike],
        shape: int | tuple[int, ...],
        *,
        convex: bool = False,
        dtype: DTypeLike = float,
    ) -> None:
        if not (callable(value) and callable(gradient)):
            raise ValueError("value and gradient must be functions of x")
        self._value, self._gradient, self.convex = value, gradient, convex
        self.shape = tuple(checks.count("shape", n, 1) for n in np.atleast_1d(shape).tolist())
        self.dtype = np.result_type(dtype, float)

    def value(self, x: Point) -> float:
        return float(self._value(checks.frozen(dense(x))))

    def gradient(self, x: Point) -> Array:
        gradient = np.array(self._gradient(checks.frozen(dense(x))), self.dtype, order="C")
        if gradient.shape != self.shape:
            raise ValueError(f"the gradient has shape {gradient.shape}, but x has {self.shape}")
        return gradient
