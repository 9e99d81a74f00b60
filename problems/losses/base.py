"""What every loss offers."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gaugebench.numerics.foreign import copied, insulate
from gaugebench.numerics.points import Gradient, Point


class Loss(ABC):
    """A differentiable function of an array of the given ``shape`` and ``dtype``."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    convex: bool

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        insulate(cls, ["gradient"])
        insulate(cls, ["value", "value_and_gradient"], copied)

    @abstractmethod
    def value(self, x: Point) -> float:
        """Return f(x)."""

    @abstractmethod
    def gradient(self, x: Point) -> Gradient:
        """Return the gradient of f at x."""

    def value_and_gradient(self, x: Point) -> tuple[float, Gradient]:
        """Return both, sharing the work where the loss allows."""
        return self.value(x), self.gradient(x)

    @property
    def lipschitz(self) -> float | None:
        """The gradient's Lipschitz constant L in the Euclidean norm, or None if it is unknown."""
        return None

    def origin(self) -> Point:
        """Return the point zero."""
        return np.zeros(self.shape, self.dtype)
