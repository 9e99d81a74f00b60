"""The loss as conditional gradient methods see it: a function of the prediction Ax.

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


class Model:
    """The loss at a point, minimised along the atoms' free directions.

    Attributes
    ----------
    prediction : array
        The image of the point without its free part.
    slopes : array
        The gradient of h at the whole point's image.
    settled : bool
        Whether the gradient is orthogonal to the free directions, as a dual point must be.
    is_quadratic : bool
        Whether `hessian` is the same everywhere.
    """

    def __init__(self, problem: Problem, start: Point) -> None:
        self._loss, self._penalty = problem.loss, problem.penalty
        self._fit = fit = problem.loss if isinstance(problem.loss, RowLoss) else None
        self._operator = fit.operator if fit else Identity(problem.shape, problem.loss.dtype)
        self._dtype = np.result_type(self._operator.apply(start), fit.targets if fit else float)
        self.is_quadratic = isinstance(fit, LeastSquares)
        prediction = self.image(start)

        self._directions = self._visible_directions(problem)
        images = np.reshape([self.image(d) for d in self._directions], (-1, prediction.size))
        self._lengths = np.linalg.norm(images, axis=1)
        self._free_images = images / self._lengths[:, None]
        self._free = np.zeros(self._lengths.size)
        self.move_to(prediction)

    def image(self, x: Point) -> Array:
        """Return Ax."""
        x = x.point if isinstance(x, GaugeBounded) else x
        if isinstance(x, np.ndarray) and np.count_nonzero(x) == 1:
            j = int(np.flatnonzero(x)[0])
            return self._real(x.flat[j] * self._operator.column(j))
        return self._real(self._operator.apply(x))

    @property
    def dual(self) -> Array:
        """The slopes, in the prediction's own type."""
        return self.slopes.view(self._dtype)

    def descent(self, kept_atoms: KeptAtoms | None) -> Gradient:
        """Return z, the negative gradient; given a kept_atoms, on its kept blocks."""
        return kept_atoms.descent(self.dual) if kept_atoms else self._operator.adjoint(-self.dual)

    def value(self) -> float:
        """Return the loss."""
        return self._value(self._total)

    def free_part(self) -> Array | None:
        """Return the point's part along the free directions, if there are any."""
        if self._free.size == 0:
            return None
        return np.tensordot(self._free / self._lengths, self._directions, 1)

    def move_to(self, prediction: Array) -> None:
        """Take a new prediction, and minimise along the free directions by Newton's method."""
        self.prediction, self.settled = prediction, False
        free_images = self._free_images
        for _ in range(30):
            self._total = prediction + self._free @ free_images if self._free.size else prediction
            self.slopes = self._slopes(self._total)
            tilt = free_images @ self.slopes
            if not tilt.size or np.abs(tilt).max() <= 1e-13 * np.linalg.norm(self.slopes):
                self.settled = True
            if self.settled or not np.isfinite(tilt).all():
                return
            newton = np.linalg.lstsq(self.hessian(free_images), -tilt)[0]
            step = self.search(newton @ free_images)
            if step * np.linalg.norm(newton) <= 1e-15 * np.linalg.norm(self._total):
                return
            self._free = self._free + step * newton

    def search(self, change: Array, level: float = 0.0, rise: float = 0.0) -> float:
        """Return the best step in [0, 1] if the prediction gains ``change``, the level ``rise``."""

        def slope(step: float, _: None) -> float:
            penalty = rise * self._penalty.slope(max(level + step * rise, 0.0)) if rise else 0.0
            return self._slopes(self._total + step * change) @ change + penalty

        def value(step: float) -> float:
            penalty = self._penalty.value(max(level + step * rise, 0.0))
            return self._value(self._total + step * change) + penalty

        step = best_step(slope, None)
        return step if self._loss.convex else _descending(value, step)

    def hessian(self, images: Array) -> Array:
        """Return the Hessian of h in the basis of the rows of ``images``, made semidefinite."""
        matrix = self._bent(images) @ images.T
        if self._fit is not None:
            return matrix
        values, vectors = np.linalg.eigh(np.nan_to_num(matrix + matrix.T) / 2)
        floor = 1e-14 * (np.abs(values).max() or np.linalg.norm(self.slopes))
        return (vectors * np.maximum(np.abs(values), floor)) @ vectors.T

    def gram_row(self, images: Array) -> Array:
        """Return the last row of ``hessian(without_free(images))``, for a quadratic loss."""
        return images @ self._bent(self.without_free(images[-1:]))[0]

    def without_free(self, images: Array) -> Array:
        """Return images plus the free moves that go best with them, to second order."""
        if self._free.size == 0:
            return images
        bent = self._bent(self._free_images)
        answers = np.linalg.lstsq(bent @ self._free_images.T, bent @ images.T)[0]
        return images - answers.T @ self._free_images

    def shift_free(self, change: Array) -> None:
        """Move the free part by a change of its image, ahead of `move_to`."""
        if self._free.size:
            self._free = self._free + np.linalg.lstsq(self._free_images.T, change)[0]

    def _visible_directions(self, problem: Problem) -> Array:
        """Return a real basis of the free directions, less those that A cancels to rounding."""
        if (directions := problem.atoms.free_directions(problem.shape)) is None:
            return np.zeros((0, *problem.shape))
        if problem.loss.dtype.kind == "c":
            directions = np.concatenate([directions, 1j * directions])
        noise = 1e-13 * np.random.default_rng(0).standard_normal(problem.shape)
        sizes = [[np.linalg.norm(self.image(v)) for v in (d, noise * d)] for d in directions]
        return directions[np.greater(*np.transpose(sizes))]

    def _bent(self, images: Array) -> Array:
        """Return the Hessian times each row; where it is unknown, from differences of gradients."""
        if self._fit is None:
            lengths = np.linalg.norm(images, axis=1, keepdims=True)
            nudges = 1e-7 * (np.linalg.norm(self._total) or 1.0) / np.where(lengths, lengths, 1)
            nudged = [self._slopes(self._total + nudge) for nudge in nudges * images]
            return (np.array(nudged) - self.slopes) / nudges
        if self.is_quadratic:
            return self._fit.scale * images
        curvatures = np.abs(self._fit.fit_curvature(self._total))
        return images * np.maximum(curvatures, 1e-16 * self._fit.curvature_scale(self._total))

    def _value(self, total: Array) -> float:
        own = total.view(self._dtype)
        return self._fit.fit_value(own) if self._fit else self._loss.value(self._shaped(own))

    def _slopes(self, total: Array) -> Array:
        own, fit = total.view(self._dtype), self._fit
        return self._real(fit.fit_gradient(own) if fit else self._loss.gradient(self._shaped(own)))

    def _shaped(self, flat: Array) -> Array:
        return flat.reshape(self._loss.shape)

    def _real(self, values: Array) -> Array:
        return np.array(values, self._dtype).ravel().view(float)


def _descending(value: Callable[[float], float], step: float) -> float:
    """Halve a step that has crossed a hill into a higher valley."""
    start = value(0.0)
    while step > 0 and not value(step) <= start + 1e-12 * abs(start):
        step /= 2
    return step
