"""What the two problem classes share."""

import warnings
from abc import ABC, abstractmethod
from functools import cached_property
from weakref import WeakSet

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Factored, Point, in_double
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.certificates import duality
from gaugebench.problems.certificates.certificate import Certificate
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.observed_entries import ObservedEntries
from gaugebench.problems.losses.row_loss import RowLoss

FLOOR_SHARE = 1e-4
_ROUNDING = 1e-13


_fresh_defaults: WeakSet[L1] = WeakSet()  # those that no problem has taken yet


def default_atoms() -> L1:
    """Return `L1` atoms, which the problem can tell from ones that its caller chose."""
    atoms = L1()
    _fresh_defaults.add(atoms)
    return atoms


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
        """1e-4 |f(0)|: the scale of relative measures where the objective nears zero."""
        loss = self._baseline
        if isinstance(loss, RowLoss):
            value = loss.fit_value(np.zeros(loss.operator.n_rows, loss.dtype))
        else:
            value = loss.value(loss.origin())
        return FLOOR_SHARE * abs(value) if np.isfinite(value) else 0.0

    @cached_property
    def _baseline(self) -> Loss:
        """The loss whose value and gradient at zero set the scales.

        Least squares first loses the part of b that unpenalised directions fit, unless that is
        all of b. A large offset in the data would otherwise loosen every tolerance.
        """
        loss = self.loss
        if not isinstance(loss, LeastSquares) or not self.atoms.has_free_part(self.shape):
            return loss
        prediction = np.zeros_like(loss.targets)
        slopes = duality.dual_point(loss, self.atoms, self._free_images, prediction)
        unfitted = -slopes / loss.scale
        if np.linalg.norm(unfitted) <= _ROUNDING * np.linalg.norm(loss.targets):
            return loss
        return LeastSquares(loss.operator, unfitted, loss.scale)

    @cached_property
    def _free_images(self) -> Array | None:
        """Orthonormal columns that span the images of the free directions, if there are any."""
        if not isinstance(self.loss, RowLoss):
            return None
        return duality.free_image_basis(self.loss, self.atoms)

    @abstractmethod
    def certify(self, x: ArrayLike | Point, dual: Array | None = None) -> Certificate:
        """Judge a point, whoever found it.

        Parameters
        ----------
        x : array or factored point
        dual : array, optional
            A dual point that the solver offers, one number for each row of A. Only `MinimumGauge`
            looks at it, and a wrong one does no harm.

        Returns
        -------
        Certificate
        """

    def as_point(self, name: str, x: ArrayLike | Point, copy: bool = True) -> Point:
        """Check that x can stand for the unknown. Without ``copy``, an array may be read-only."""
        point = x if isinstance(x, Factored) else checks.finite_array(name, x, copy=False)
        point = self._shaped(name, point)
        if isinstance(point, Factored):
            return point
        if np.iscomplexobj(point) and self.loss.dtype.kind != "c":
            raise ValueError(f"{name} is complex, but the problem is real")
        return np.array(point, self.loss.dtype, order="C", copy=copy or None)

    def _shaped(self, name: str, x: ArrayLike | Point) -> Point:
        """Check the shape of x, which NumPy might otherwise broadcast."""
        point: Point = in_double(name, x)
        if point.shape != self.shape:
            raise ValueError(f"{name} has shape {point.shape}, but the problem's is {self.shape}")
        return point

    def _check_parts(self, **parts: type) -> None:
        """Check the types of the loss, the atoms and the named fields, and that the atoms fit."""
        for name, kind in {"loss": Loss, "atoms": Atoms, **parts}.items():
            part = getattr(self, name)
            if not isinstance(part, kind):
                raise TypeError(f"{name} must be an instance of {kind.__name__}, got {part!r}")
        self.atoms.check(self.shape, self.loss.dtype)
        if not (isinstance(self.atoms, L1) and self.atoms in _fresh_defaults):
            return
        _fresh_defaults.discard(self.atoms)
        if isinstance(self.loss, ObservedEntries):
            warnings.warn(
                "ObservedEntries with the default atoms, L1, leaves every unobserved entry zero: "
                "pass gb.Nuclear() to complete the matrix, or gb.L1() if this is meant",
                stacklevel=4,  # past __post_init__ and __init__
            )
