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
        Functions of an array of the given shape, which is theirs to overwrite.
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
        self.dtype = checks.double_type(dtype)

    def value(self, x: Point) -> float:
        return float(self._value(self._copy(x)))

    def gradient(self, x: Point) -> Array:
        gradient = np.array(self._gradient(self._copy(x)), self.dtype, order="C")
        if gradient.shape != self.shape:
            raise ValueError(f"the gradient has shape {gradient.shape}, but x has {self.shape}")
        return gradient

    def _copy(self, x: Point) -> Array:
        x = dense(x)
        return np.array(x, checks.double_type(x.dtype, self.dtype), order="C")
