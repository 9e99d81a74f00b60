"""What the two problem classes share."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Factored, Point, in_double
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.certificates import duality
from gaugebench.problems.certificates.certificate import Certificate
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import LeastSquares


class BaseProblem(ABC):
    """What the driver needs of a problem, in any of its forms."""

    loss: Loss
    atoms: Atoms

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the unknown."""
        return self.loss.shape

    @cached_property
    def loss_floor(self) -> float:
        """1e-4 |f| at the baseline: the scale of relative measures if the objective nears zero."""
        value = abs(self._baseline.value(self.loss.origin()))
        return 1e-4 * value if np.isfinite(value) else 0.0

    @cached_property
    def _baseline(self) -> Loss:
        """The loss whose value and gradient at zero set the scales.

        Least squares first loses the part of b that unpenalised directions fit, unless that is
        all of b. A large offset in the data would otherwise loosen every tolerance.
        """
        loss = self.loss
        if not isinstance(loss, LeastSquares) or self.atoms.free_directions(self.shape) is None:
            return loss
        slopes = duality.feasible_slopes(loss, self.atoms, np.zeros_like(loss.targets))
        rest = -slopes / loss.scale
        if not np.linalg.norm(rest) > 1e-13 * np.linalg.norm(loss.targets):
            return loss
        return LeastSquares(loss.operator, rest, loss.scale)

    @abstractmethod
    def certify(self, x: ArrayLike | Point, dual: Array | None = None) -> Certificate:
        """Judge x. A form that cannot derive a dual point from x checks the one offered."""

    def as_point(self, name: str, x: ArrayLike | Point) -> Point:
        """Check that x can stand for the unknown; an array comes back as a writable copy."""
        point = x if isinstance(x, Factored) else checks.finite_array(name, x, copy=False)
        point = self._shaped(name, point)
        if isinstance(point, Factored):
            return point
        if np.iscomplexobj(point) and self.loss.dtype.kind != "c":
            raise ValueError(f"{name} is complex, but the problem is real")
        return np.array(point, self.loss.dtype, order="C")

    def _shaped(self, name: str, x: ArrayLike | Point) -> Point:
        """Check the shape of x, which NumPy might otherwise broadcast."""
        point: Point = in_double(name, x)
        if point.shape != self.shape:
            raise ValueError(f"{name} has shape {point.shape}, but the problem's is {self.shape}")
        return point

    def _check_parts(self, **parts: type) -> None:
        for name, kind in {"loss": Loss, "atoms": Atoms, **parts}.items():
            if not isinstance(part := getattr(self, name), kind):
                raise TypeError(f"{name} must be an instance of {kind.__name__}, got {part!r}")
        self.atoms.check(self.shape, self.loss.dtype)
