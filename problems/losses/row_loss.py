"""Losses that sum one term for each row of a matrix."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from math import prod, sqrt
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import centring, checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.derived_operators import OverIdentity
from gaugebench.numerics.foreign import copied, insulate
from gaugebench.numerics.jit import is_formula
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.matrix_view import MatrixView
from gaugebench.numerics.method_pointers import entrywise_pointer
from gaugebench.numerics.operators import Operator, as_operator
from gaugebench.numerics.points import Factored, Gradient, Point, in_double
from gaugebench.problems.compiled import CompiledLoss
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.linear_model import LinearModel
from gaugebench.problems.losses.row_sum import RowSum

_DIFFERENCE_STEP = 1e-5  # near the cube root of the rounding unit, the best for central differences
_LARGEST_DENSE_ORIGIN = 250_000  # entries
_SUMS = "fit_value", "fit_gradient", "fit_curvature", "fit_conjugate", "value", "gradient"


class _Given:
    """A part of the linear model. Unlike a property, it leaves a subclass free to use the name."""

    def __init__(self, read: Callable[[LinearModel], Any]) -> None:
        self._read = read

    def __get__(self, loss: Any, owner: type | None = None) -> Any:
        return self if loss is None else self._read(loss.linear_model)


class RowLoss(Loss):
    """f(x) = scale * sum_i weights_i row_value(<a_i, x> + c, b_i) + ridge / 2 ||x||^2.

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
    intercept : bool
        Whether c is the constant that makes f least at each x, or zero. See `intercept`.
    weights : array of shape (m,), optional
        Nonnegative; all ones by default.
    ridge : float
        Nonnegative.

    Attributes
    ----------
    A : LinearOperator
        A as it was given. ``A.matrix`` is its array or sparse matrix, or None if it is not stored.
    b, weights, ridge, has_intercept
        The targets and the keywords, as they were given.
    convex : bool
        True if there is a conjugate. A subclass without one may promise it.
    curvature_bound : float or None
        A bound on the size of every `row_curvature`, which a subclass sets if there is one. It
        gives the loss a Lipschitz constant, and allows safe screening.

    Notes
    -----
    Built-in solvers and certificates see every such loss as f(x) = h(operator x). The ``operator``
    holds A, the weights' roots, the centring and further rows for the ridge, and the ``fit_``
    methods are h, a function of that *prediction*. So they need not know of the keywords. Only code
    that goes round those methods, to the row formulas or to A, must ask ``linear_model.is_plain``.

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
    depends_on_residual = False  # whether a row's value is a function of t - b

    A = _Given(lambda model: MatrixView(model.data))
    b = _Given(lambda model: model.b)
    weights = _Given(lambda model: model.weights)
    ridge = _Given(lambda model: model.ridge)
    has_intercept = _Given(lambda model: model.has_intercept)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        insulate(cls, ["row_value", "row_slope", "row_curvature", "row_conjugate"])
        insulate(cls, ["fit_gradient", "fit_curvature"])
        insulate(cls, ["fit_value", "fit_conjugate"], copied)
        if "row_conjugate" in vars(cls) and "convex" not in vars(cls):
            cls.convex = True

    def __init__(
        self,
        A: Any,
        b: ArrayLike,
        scale: float = 1.0,
        *,
        intercept: bool = False,
        weights: ArrayLike | None = None,
        ridge: float = 0.0,
    ) -> None:
        targets = checks.finite_array("b", b, ndim=1)
        model = LinearModel.checked(as_operator("A", A), targets, "b", intercept, weights, ridge)
        self._pose(model, checks.positive("scale", scale))

    def _hold(self, operator: Operator, targets: Array, scale: float) -> None:
        """Take in checked data without a copy."""
        self._pose(LinearModel.checked(operator, targets), scale)

    def _pose(self, model: LinearModel, scale: float) -> None:
        """Write the loss as h(operator x)."""
        self.dtype = np.result_type(model.data.dtype, model.b.dtype)
        if self.dtype.kind == "c" and not self.takes_complex_data:
            raise ValueError(f"{type(self).__name__} needs real data, but it is complex")
        self.linear_model = model
        self.scale = scale
        self.operator = model.operator()
        self.shape = self.operator.shape
        self.targets = model.b
        self._target_offset: Any = 0.0  # the part of the intercept that was taken out of b
        self._row_sum: RowSum | None = None
        if model.is_plain:
            return
        self._check_takes_keywords()
        ridge_curvature = 0.0
        if model.ridge > 0:  # as curved as the other rows, so that one bound fits them all
            ridge_curvature = scale * (getattr(self, "curvature_bound", None) or 1.0)
            self.operator = OverIdentity(self.operator, sqrt(model.ridge / ridge_curvature))
        self._set_fit(model, ridge_curvature)

    def _set_fit(self, model: LinearModel, ridge_curvature: float) -> None:
        """Make h take the weights, the intercept and the ridge's rows."""
        if self.dtype.kind == "c":
            raise ValueError("only LeastSquares takes these keywords with complex data")
        if model.has_intercept and self.depends_on_residual:
            # The median, since a wild outlier in the mean would round the other targets away.
            counted = model.b if model.weights is None else model.b[model.weights > 0]
            varies = centring.centre(counted)[0].any()
            self._target_offset = np.median(counted)
            self.targets = checks.frozen(varies * (model.b - self._target_offset))
        self._row_sum = RowSum(self.targets, model.weights, model.has_intercept, ridge_curvature)
        ridge_rows = np.zeros(self.operator.n_rows - model.b.size)
        self.targets = checks.frozen(np.concatenate([self.targets, ridge_rows]))

    def _check_takes_keywords(self) -> None:
        """Refuse a user's own sum over the rows, which would leave the keywords out."""
        for cls in type(self).__mro__:
            replaced = [name for name in _SUMS if name in vars(cls)]
            if replaced and not cls.__module__.startswith("gaugebench."):
                raise ValueError(
                    f"{cls.__name__} replaces {replaced[0]}, "
                    "so it can take no intercept, weights or ridge"
                )

    def intercept(self, x: ArrayLike | Factored) -> Any:
        """Return the c that goes with x: zero without ``intercept=True``.

        With a matrix of targets, it is an array with one entry for each column.
        """
        point = in_double("x", x)
        if point.shape != self.shape:
            raise ValueError(f"x has shape {point.shape}, but the loss's is {self.shape}")
        return self._intercept(point, None)

    def _intercept(self, point: Point, prediction: Array | None) -> Any:
        model = self.linear_model
        if not model.has_intercept:
            return 0.0 if model.b.ndim == 1 else np.zeros(model.b.shape[1])
        assert model.reweighted is not None
        c = self._target_offset - model.reweighted.mean_image(point)
        if self._row_sum:
            if prediction is None:
                prediction = self.operator.apply(point)
            c += self._row_sum.intercept(self, prediction)
        return c if model.b.ndim == 2 else c.item()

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
        if self.curvature_bound is None:
            return None
        ridge_curvature = self._row_sum.ridge_curvature if self._row_sum else 0.0
        return max(self.scale * self.curvature_bound, ridge_curvature)

    @property
    def lipschitz(self) -> float | None:
        return None if self.curvature is None else self.curvature * self.operator.squared_norm

    @property
    def compiles(self) -> bool:
        """Whether kernels can evaluate h, a plain real sum of two `formula` methods."""
        are_formulas = is_formula(type(self).row_value) and is_formula(type(self).row_slope)
        return are_formulas and self.dtype.kind == "f" and self._row_sum is None

    def compiled(self) -> CompiledLoss:
        """Return h for kernels."""
        assert self._row_sum is None
        value, slope = entrywise_pointer(self.row_value), entrywise_pointer(self.row_slope)
        targets = checks.frozen(np.ascontiguousarray(self.targets))
        return CompiledLoss(value, slope, self.scale, targets)

    def fit_value(self, prediction: Array) -> float:
        """Return h(prediction)."""
        if self._row_sum:
            return self._row_sum.value(self, prediction)
        return self.scale * float(self.row_value(prediction, self.targets).sum())

    def fit_gradient(self, prediction: Array) -> Array:
        """Return the gradient of h."""
        if self._row_sum:
            return self._row_sum.gradient(self, prediction)
        return self.scale * self.row_slope(prediction, self.targets)

    def fit_curvature(self, prediction: Array) -> Array:
        """Return the diagonal of the Hessian of h, if the intercept is held where it is."""
        if self._row_sum:
            return self._row_sum.curvature(self, prediction)
        curvatures = self.row_curvature(prediction, self.targets)
        return self.scale * np.broadcast_to(curvatures, prediction.shape)

    def curvature_scale(self, prediction: Array) -> float:
        """Return the size of the Hessian of h: its bound, or else its largest entry here."""
        return self.curvature or float(np.abs(self.fit_curvature(prediction)).max())

    def fit_conjugate(self, u: Array) -> float:
        """Return the convex conjugate h*(u)."""
        if self._row_sum:
            return self._row_sum.conjugate(self, u)
        return self.scale * float(self.row_conjugate(u / self.scale, self.targets).sum())

    def fit_terms(self, prediction: Array) -> Array:
        """Return the rows' terms in h."""
        if self._row_sum:
            return self._row_sum.row_values(self, prediction)
        return self.scale * self.row_value(prediction, self.targets)

    @property
    def flat_direction(self) -> Array | None:
        """The direction along which h is constant because the intercept makes up for it, or None.

        h* is finite only orthogonally to it. Least squares has none: centring is all that it needs.
        """
        if not (self._row_sum and self._row_sum.has_intercept):
            return None
        return self._row_sum.intercept_direction(self.operator.n_rows)

    def settled(self, prediction: Array) -> Array:
        """Move a prediction along `flat_direction` to where h costs no search for the intercept."""
        if not (self._row_sum and self._row_sum.has_intercept):
            return prediction
        return self._row_sum.settled(self, prediction)

    def intercept_start(self, t: Array, b: Array, weights: Array) -> float | None:
        """Return where the search for the intercept starts, if that decides where it ends."""
        return None

    def origin(self) -> Point:
        """Return zero: as a product of rank 0 if it is a large matrix that A takes in factors."""
        if not self.operator.takes_factors or prod(self.shape) <= _LARGEST_DENSE_ORIGIN:
            return super().origin()
        left, right = (np.zeros((size, 0), self.dtype) for size in self.shape)
        return LowRank(left, np.zeros(0), right)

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
        if self.linear_model.is_plain:
            loss.linear_model = replace(self.linear_model, data=operator)
        return loss

    def without_ridge(self) -> Self:
        """Return the loss less its ridge term, on the same data."""
        if self.linear_model.ridge == 0:
            return self
        loss = copy(self)
        loss._pose(replace(self.linear_model, ridge=0.0), self.scale)
        return loss


def intercept_of(loss: Loss, x: Point, prediction: Array | None = None) -> Any:
    """Return the intercept at x of any loss, even one that has its own use for the name."""
    return RowLoss._intercept(loss, x, prediction) if isinstance(loss, RowLoss) else 0.0
