"""Losses that sum one term for each row of a matrix."""

from abc import abstractmethod
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.foreign import copied, insulate
from gaugebench.numerics.jit import is_formula
from gaugebench.numerics.method_pointers import entrywise_pointer
from gaugebench.numerics.operators import Operator, as_operator
from gaugebench.numerics.points import Gradient, Point
from gaugebench.problems.compiled import CompiledLoss
from gaugebench.problems.losses.base import Loss

_DIFFERENCE_STEP = 1e-5  # near the cube root of the rounding unit, the best for central differences


class RowLoss(Loss):
    """f(x) = h(Ax) = scale * sum_i row_value(t_i, b_i), where t = Ax is the *prediction*.

    A subclass defines `row_value` and `row_slope`, and if they are known `row_curvature` and
    `row_conjugate`. Each receives two arrays, and works entry by entry in plain NumPy. The
    arrays are copies, which it may overwrite.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator of shape (m, n)
    b : array of shape (m,)
        The targets.
    scale : float
        Positive; 1 / m makes the sum a mean.

    Attributes
    ----------
    convex : bool
        True if there is a conjugate. A subclass without one may promise it.
    curvature_bound : float or None
        A bound on the size of every `row_curvature`, which a subclass sets if there is one. It
        gives the loss a Lipschitz constant, and allows safe screening.

    Examples
    --------
    >>> class LogCosh(RowLoss):
    ...     convex = True
    ...     curvature_bound = 1.0
    ...
    ...     def row_value(self, t, b):
    ...         return np.logaddexp(t - b, b - t) - np.log(2)
    ...
    ...     def row_slope(self, t, b):
    ...         return np.tanh(t - b)
    """

    convex = False
    curvature_bound: float | None = None
    takes_complex_data = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        insulate(cls, ["row_value", "row_slope", "row_curvature", "row_conjugate"])
        insulate(cls, ["fit_gradient", "fit_curvature"])
        insulate(cls, ["fit_value", "fit_conjugate"], copied)
        if "row_conjugate" in vars(cls) and "convex" not in vars(cls):
            cls.convex = True

    def __init__(self, A: Any, b: ArrayLike, scale: float = 1.0) -> None:
        targets = checks.finite_array("b", b, ndim=1)
        self._hold(as_operator("A", A), targets, checks.positive("scale", scale))

    def _hold(self, operator: Operator, targets: Array, scale: float, name: str = "b") -> None:
        """Take in checked data without a copy; ``name`` is the targets' in messages."""
        if targets.shape != (operator.n_rows,):
            raise ValueError(
                f"A has {operator.n_rows} rows, but the shape of {name} is {targets.shape}"
            )
        self.dtype = np.result_type(operator.dtype, targets.dtype)
        if self.dtype.kind == "c" and not self.takes_complex_data:
            raise ValueError(f"{type(self).__name__} needs real data, but it is complex")
        self.operator = operator
        self.targets = targets
        self.scale = scale
        self.shape = operator.shape

    @abstractmethod
    def row_value(self, t: Any, b: Any) -> Any:
        """Return the loss of a row with prediction t and target b."""

    @abstractmethod
    def row_slope(self, t: Any, b: Any) -> Any:
        """Return its derivative in t."""

    def row_curvature(self, t: Any, b: Any) -> Any:
        """Return its second derivative in t; by default, from a difference of slopes."""
        step = _DIFFERENCE_STEP * (np.abs(t).max() or np.abs(b).max() or 1.0)
        return (self.row_slope(t + step, b) - self.row_slope(t - step, b)) / (2 * step)

    def row_conjugate(self, u: Any, b: Any) -> Any:
        """Return the most that u t - row_value(t, b) can be, which may be infinite.

        With it, a convex problem gets a duality gap.
        """
        raise NotImplementedError(f"{type(self).__name__} has no conjugate")

    @property
    def has_conjugate(self) -> bool:
        """Whether `row_conjugate` is known."""
        return type(self).row_conjugate is not RowLoss.row_conjugate

    @property
    def infimum(self) -> float:
        """The least that h can be, -h*(0); minus infinity if that is unknown."""
        if not self.has_conjugate:
            return -np.inf
        least = -self.fit_conjugate(np.zeros_like(self.targets))
        return -np.inf if np.isnan(least) else least

    @property
    def curvature(self) -> float | None:
        """An upper bound on every second derivative of h, or None if there is none."""
        return None if self.curvature_bound is None else self.scale * self.curvature_bound

    @property
    def lipschitz(self) -> float | None:
        return None if self.curvature is None else self.curvature * self.operator.squared_norm

    @property
    def compiles(self) -> bool:
        """Whether kernels can evaluate h, which takes real data and two `formula` methods."""
        are_formulas = is_formula(type(self).row_value) and is_formula(type(self).row_slope)
        return are_formulas and self.dtype.kind == "f"

    def compiled(self) -> CompiledLoss:
        """Return h for kernels."""
        value, slope = entrywise_pointer(self.row_value), entrywise_pointer(self.row_slope)
        targets = checks.frozen(np.ascontiguousarray(self.targets))
        return CompiledLoss(value, slope, self.scale, targets)

    def fit_value(self, prediction: Array) -> float:
        """Return h(prediction)."""
        return self.scale * float(self.row_value(prediction, self.targets).sum())

    def fit_gradient(self, prediction: Array) -> Array:
        """Return the gradient of h."""
        return self.scale * self.row_slope(prediction, self.targets)

    def fit_curvature(self, prediction: Array) -> Array:
        """Return the diagonal of the Hessian of h."""
        curvatures = self.row_curvature(prediction, self.targets)
        return self.scale * np.broadcast_to(curvatures, prediction.shape)

    def curvature_scale(self, prediction: Array) -> float:
        """Return the size of the Hessian of h: its bound, or else its largest entry here."""
        return self.curvature or float(np.abs(self.fit_curvature(prediction)).max())

    def fit_conjugate(self, u: Array) -> float:
        """Return the convex conjugate h*(u)."""
        return self.scale * float(self.row_conjugate(u / self.scale, self.targets).sum())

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
