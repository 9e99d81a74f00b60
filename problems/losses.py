"""Smooth losses f."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gaugebench.problems import checks
from gaugebench.problems.checks import Array
from gaugebench.problems.fits import (
    CAUCHY,
    LOGISTIC,
    SQUARED,
    Fit,
    fit_curvature,
    fit_slope,
    fit_value,
)
from gaugebench.problems.operators import Identity, Operator, as_operator
from gaugebench.problems.points import Gradient, Point, dense, inner


class Loss(ABC):
    """A differentiable function of an array of the given ``shape`` and ``dtype``."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    convex: bool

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


class LinearModel(Loss):
    """f(x) = h(Ax), where h is a nonnegative sum over samples; Ax is the *prediction*."""

    kind: ClassVar[int]
    _curvature_bound: ClassVar[float] = 1.0
    convex = True

    def __init__(self, operator: Operator, targets: Array, scale: float, name: str = "b") -> None:
        if targets.shape != (operator.n_rows,):
            raise ValueError(
                f"A has {operator.n_rows} rows, but the shape of {name} is {targets.shape}"
            )
        if self.kind != SQUARED and "c" in (operator.dtype.kind, targets.dtype.kind):
            raise ValueError(f"{type(self).__name__} needs real data, but it is complex")
        self.operator, self.targets, self.scale = operator, targets, scale
        self.shape, self.dtype = operator.shape, np.result_type(operator.dtype, targets.dtype)

    @property
    def fit(self) -> Fit:
        """h, for compiled loops."""
        return Fit(self.kind, self.scale, checks.frozen(self.targets))

    @property
    def curvature(self) -> float:
        """An upper bound on every second derivative of h."""
        return self.scale * self._curvature_bound

    @property
    def lipschitz(self) -> float:
        return self.curvature * self.operator.squared_norm

    def fit_value(self, prediction: Array) -> float:
        """Return h(prediction)."""
        return self.scale * float(fit_value(self.kind, prediction, self.targets).sum())

    def fit_gradient(self, prediction: Array) -> Array:
        """Return the gradient of h."""
        return self.scale * fit_slope(self.kind, prediction, self.targets)

    def fit_curvature(self, prediction: Array) -> Array:
        """Return the diagonal of the Hessian of h."""
        return self.scale * fit_curvature(self.kind, prediction, self.targets)

    def fit_conjugate(self, u: Array) -> float:
        """Return the convex conjugate h*(u)."""
        raise NotImplementedError(f"{type(self).__name__} is not convex")

    def value(self, x: Point) -> float:
        return self.fit_value(self.operator.apply(x))

    def gradient(self, x: Point) -> Gradient:
        return self.operator.adjoint(self.fit_gradient(self.operator.apply(x)))

    def value_and_gradient(self, x: Point) -> tuple[float, Gradient]:
        prediction = self.operator.apply(x)
        return self.fit_value(prediction), self.operator.adjoint(self.fit_gradient(prediction))

    def through(self, operator: Operator) -> Self:
        """Return the loss with the same h and another A, such as some of its columns."""
        loss = copy(self)
        loss.operator, loss.shape = operator, operator.shape
        return loss


class LeastSquares(LinearModel):
    """f(x) = scale / 2 * ||Ax - b||^2.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator of shape (m, n)
    b : array of shape (m,)
    scale : float
    """

    kind = SQUARED

    def __init__(self, A: Any, b: ArrayLike, scale: float = 1.0) -> None:
        targets = checks.finite_array("b", b, ndim=1)
        super().__init__(as_operator("A", A), targets, checks.positive("scale", scale))

    def fit_value(self, prediction: Array) -> float:
        residual = prediction - self.targets  # one temporary: there may be millions of samples
        return self.scale * inner(residual, residual) / 2

    def fit_conjugate(self, u: Array) -> float:
        return inner(u, self.targets) + inner(u, u) / (2 * self.scale)


class SquaredDistance(LeastSquares):
    """f(x) = ||x - y||^2 / 2, for a real or complex array y of any shape."""

    def __init__(self, y: ArrayLike) -> None:
        self.y = checks.finite_array("y", y)
        LinearModel.__init__(self, Identity(self.y.shape, self.y.dtype), self.y.ravel(), 1.0)

    def through(self, operator: Operator) -> Any:
        return LeastSquares(operator, self.targets)


class Logistic(LinearModel):
    """f(x) = the mean of log(1 + exp(-b_i <a_i, x>)) over the rows a_i of A.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator of shape (m, n)
    labels : array of shape (m,)
        Two classes: numbers, booleans or strings. The one that sorts last has b = +1;
        ``classes`` holds them in the order -1, +1.
    """

    kind = LOGISTIC
    _curvature_bound = 0.25

    def __init__(self, A: Any, labels: ArrayLike) -> None:
        if checks.missing(labels).any():
            raise ValueError("labels must not be missing, but one is NaN, None or masked")
        labels = np.asarray(labels)
        try:
            self.classes = np.unique(labels)
        except TypeError:
            raise ValueError("labels must be all numbers or all strings") from None
        if self.classes.size != 2:
            raise ValueError(
                f"labels must hold exactly two classes, but they hold {self.classes.size}: "
                f"{self.classes[:5].tolist()}"
            )
        signs = checks.frozen(np.where(labels == self.classes[1], 1.0, -1.0))
        super().__init__(as_operator("A", A), signs, 1 / signs.size, "labels")

    def fit_conjugate(self, u: Array) -> float:
        q = -self.targets * u / self.scale
        q = q[~((q <= 0) | (q >= 1))]  # the entropy vanishes at both ends
        return self.scale * float(q @ np.log(q) + (1 - q) @ np.log1p(-q))


class Cauchy(LinearModel):
    """f(x) = the sum of log(1 + (<a_i, x> - b_i)^2 / 2): robust to outliers, and not convex.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator of shape (m, n)
    b : array of shape (m,)
    """

    kind = CAUCHY
    convex = False

    def __init__(self, A: Any, b: ArrayLike) -> None:
        super().__init__(as_operator("A", A), checks.finite_array("b", b, ndim=1), 1.0)
