"""The loss as conditional gradient methods see it: f(x) = h(Ax), a function of the prediction Ax.

A step needs only the image of its atom, so Ax is updated, not recomputed. A loss of no special
form has A = I. Complex predictions are viewed as real vectors of twice the length.
"""

from collections.abc import Callable

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Identity
from gaugebench.numerics.points import Gradient, Point
from gaugebench.problems.atoms.combinations import GaugeBounded
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.problem import Problem
from gaugebench.solvers.shared.line_search import best_step
from gaugebench.solvers.shared.screening import KeptAtoms

_DIFFERENCE_STEP = 1e-7  # relative; near the square root of the machine's precision


class Model:
    """h and its derivatives at the current prediction.

    Attributes
    ----------
    prediction : array
        Ax.
    slopes : array
        The gradient of h.
    is_quadratic : bool
        Whether `hessian` is the same everywhere.
    """

    def __init__(self, problem: Problem, start: Point) -> None:
        loss = self._loss = problem.loss
        self._penalty = problem.penalty
        fit = self._fit = loss if isinstance(loss, RowLoss) else None
        self._operator = fit.operator if fit else Identity(problem.shape, loss.dtype)
        self._dtype = np.result_type(self._operator.apply(start), fit.targets if fit else float)
        self.is_quadratic = isinstance(loss, LeastSquares)
        self.prediction = self.image(start)
        self._evaluate_at(self.prediction)

    def image(self, x: Point) -> Array:
        """Return Ax."""
        if isinstance(x, GaugeBounded):
            x = x.point
        if isinstance(x, np.ndarray) and np.count_nonzero(x) == 1:
            j = int(np.flatnonzero(x)[0])
            return self._real(x.flat[j] * self._operator.column(j))
        return self._real(self._operator.apply(x))

    def move_to(self, prediction: Array) -> None:
        """Take a new prediction."""
        self.prediction = prediction
        self._evaluate_at(prediction)

    def value(self) -> float:
        """Return the loss."""
        return self._value(self._argument)

    @property
    def dual(self) -> Array:
        """The slopes, as complex numbers if the prediction is complex."""
        return self.slopes.view(self._dtype)

    def negative_gradient(self, kept_atoms: KeptAtoms | None) -> Gradient:
        """Return z = -grad f(x); with screening, on the kept atoms alone."""
        if kept_atoms is None:
            return self._operator.adjoint(-self.dual)
        return kept_atoms.negative_gradient(self.dual)

    def search(self, change: Array, level: float = 0.0, rise: float = 0.0) -> float:
        """Return the t in [0, 1] that minimises h(Ax + t change) + phi(level + t rise)."""

        def slope(step: float, _: None) -> float:
            penalty = rise * self._penalty.slope(max(level + step * rise, 0.0)) if rise else 0.0
            return self._slopes(self._argument + step * change) @ change + penalty

        def value(step: float) -> float:
            penalty = self._penalty.value(max(level + step * rise, 0.0))
            return self._value(self._argument + step * change) + penalty

        step = best_step(slope, None)
        return step if self._loss.convex else _backtrack(value, step)

    def hessian(self, images: Array) -> Array:
        """Return the Hessian of h in the basis of the rows of ``images``, made semidefinite."""
        matrix = self._hessian_times(images) @ images.T
        if self._fit is not None:
            return matrix
        # Differences of gradients leave the matrix neither symmetric nor definite.
        values, vectors = np.linalg.eigh(np.nan_to_num(matrix + matrix.T) / 2)
        values = np.abs(values)
        scale = values.max() if values.any() else np.linalg.norm(self.slopes)
        return (vectors * np.maximum(values, 1e-14 * scale)) @ vectors.T

    def _hessian_times(self, images: Array) -> Array:
        """Return the Hessian times each row; where it is unknown, from differences of gradients."""
        if self._fit is None:
            scale = np.linalg.norm(self._argument)
            distance = _DIFFERENCE_STEP * (scale if scale > 0 else 1.0)
            norms = np.linalg.norm(images, axis=1, keepdims=True)
            steps = distance / np.where(norms > 0, norms, 1)
            nearby_slopes = [self._slopes(self._argument + move) for move in steps * images]
            return (np.array(nearby_slopes) - self.slopes) / steps
        if self.is_quadratic:
            return self._fit.scale * images
        curvatures = np.abs(self._fit.fit_curvature(self._argument))
        floor = 1e-16 * self._fit.curvature_scale(self._argument)  # keeps Newton's step finite
        return images * np.maximum(curvatures, floor)

    def _evaluate_at(self, argument: Array) -> None:
        self._argument = argument
        self.slopes = self._slopes(argument)

    def _value(self, argument: Array) -> float:
        argument = argument.view(self._dtype)
        if self._fit is None:
            return self._loss.value(argument.reshape(self._loss.shape))
        return self._fit.fit_value(argument)

    def _slopes(self, argument: Array) -> Array:
        argument = argument.view(self._dtype)
        if self._fit is None:
            return self._real(self._loss.gradient(argument.reshape(self._loss.shape)))
        return self._real(self._fit.fit_gradient(argument))

    def _real(self, values: Array) -> Array:
        return np.array(values, self._dtype).ravel().view(float)


def _backtrack(value: Callable[[float], float], step: float) -> float:
    """Halve a step until the value, which may have several minima, rises by rounding at most."""
    start = value(0.0)
    while step > 0 and not value(step) <= start + 1e-12 * abs(start):
        step /= 2
    return step
