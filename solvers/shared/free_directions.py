"""The directions of gauge zero, such as a constant under total variation or an intercept.

No atom moves along them, so methods that are built on atoms minimise the loss over their span K
separately. Sun and Bach (2022, equation 24) write a point as x + y, with the *free part* y in K.
"""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point
from gaugebench.problems.atoms.combinations import Combination
from gaugebench.problems.problem import Problem
from gaugebench.solvers.shared.model import Model

_MOST_NEWTON_STEPS = 30
_ROUNDING = 1e-13  # a sum this small, relative to its terms, counts as zero


def free_directions(problem: Problem) -> list[Array]:
    """Return directions whose real multiples span those of gauge zero."""
    directions = problem.atoms.free_directions(problem.shape)
    if directions is None:
        return []
    if problem.loss.dtype.kind == "c":
        return [*directions, *(1j * directions)]
    return list(directions)


class ReducedModel(Model):
    """The loss minimised over the free part: min h(Ax + Ay) over y in K.

    ``prediction`` is Ax alone, while the value and the derivatives are those at Ax + Ay.

    Attributes
    ----------
    is_minimised : bool
        Whether the gradient is orthogonal to the free directions, as a dual point must be.
    """

    def __init__(self, problem: Problem, start: Point) -> None:
        super().__init__(problem, start)
        self._directions = np.array([d for d in free_directions(problem) if self._affects_loss(d)])
        images = np.reshape([self.image(d) for d in self._directions], (-1, self.prediction.size))
        self._norms = np.linalg.norm(images, axis=1)
        self._basis = images / self._norms[:, None]
        self._weights = np.zeros(len(images))  # Ay = weights @ basis
        self.is_minimised = True
        if self._weights.size:
            self.move_to(self.prediction)

    def move_to(self, prediction: Array) -> None:
        """Take a new prediction, and minimise over the free part by Newton's method."""
        if self._weights.size == 0:
            super().move_to(prediction)
            return
        self.prediction = prediction
        for _ in range(_MOST_NEWTON_STEPS):
            self._evaluate_at(prediction + self._weights @ self._basis)
            gradient = self._basis @ self.slopes
            tolerance = _ROUNDING * np.linalg.norm(self.slopes)
            self.is_minimised = bool(np.abs(gradient).max() <= tolerance)
            if self.is_minimised or not np.isfinite(gradient).all():
                return
            newton = np.linalg.lstsq(self.hessian(self._basis), -gradient)[0]
            step = self.search(newton @ self._basis)
            if step * np.linalg.norm(newton) <= 1e-15 * np.linalg.norm(self._argument):
                return  # the move would be lost in rounding
            self._weights = self._weights + step * newton

    def with_free_part(self, x: Point) -> Point:
        """Return x + y, in a form that keeps any bound on the gauge of x."""
        if self._weights.size == 0:
            return x
        y = np.tensordot(self._weights / self._norms, self._directions, 1)
        return x + y if isinstance(x, np.ndarray) else Combination([1.0], [x], y)

    def reduced(self, images: Array) -> Array:
        """Return each row plus the change of Ay that goes best with it, to second order."""
        if self._weights.size == 0:
            return images
        products = self._hessian_times(self._basis)
        weights = np.linalg.lstsq(products @ self._basis.T, products @ images.T)[0]
        return images - weights.T @ self._basis

    def last_hessian_row(self, images: Array) -> Array:
        """Return the last row of ``hessian(reduced(images))``, for a quadratic loss."""
        return images @ self._hessian_times(self.reduced(images[-1:]))[0]

    def shift_free_part(self, change: Array) -> None:
        """Add ``change`` to Ay, as a warm start for the next `move_to`."""
        if self._weights.size:
            self._weights = self._weights + np.linalg.lstsq(self._basis.T, change)[0]

    def _affects_loss(self, direction: Array) -> bool:
        """Whether the direction's image is larger than that of a rounding error in its entries."""
        noise = _ROUNDING * np.random.default_rng(0).standard_normal(direction.shape)
        error = np.linalg.norm(self.image(noise * direction))
        return bool(np.linalg.norm(self.image(direction)) > error)
