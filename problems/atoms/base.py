"""What every atomic set offers."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gaugebench.problems.checks import Array
from gaugebench.problems.points import Gradient, Point, inner


class Atoms(ABC):
    """A bounded set of atoms, given by its linear maximisation oracle `expose`."""

    @abstractmethod
    def expose(self, z: Gradient) -> Point:
        """Return an atom a that maximises <a, z>."""

    def support(self, z: Gradient) -> float:
        """Return sigma(z), the largest <a, z> over the atoms and the origin.

        Free directions are left out: a caller makes z orthogonal to them.
        """
        return max(inner(z, self.expose(z)), 0.0)

    def gauge(self, x: Point) -> float:
        """Return the least sum of coefficients c >= 0 with x = sum c_a a; infinite if none."""
        raise NotImplementedError

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:  # noqa: B027
        """Raise ValueError if the atoms cannot describe an unknown of this shape and type."""

    def free_directions(self, shape: tuple[int, ...]) -> Array | None:
        """Return orthonormal directions of gauge zero, stacked on the first axis, or None."""
        return None

    @property
    def has_prox(self) -> bool:
        """Whether `prox` and `project` are available."""
        return False

    def prox(self, v: Array, weight: float) -> Array:
        """Return the minimiser of ||x - v||^2 / 2 + weight * gauge(x)."""
        raise NotImplementedError(f"{type(self).__name__} has no Euclidean prox")

    def project(self, v: Array, radius: float) -> Array:
        """Return the point nearest to v with gauge(x) <= radius."""
        raise NotImplementedError(f"{type(self).__name__} has no Euclidean projection")


class Blocks(Atoms):
    """Atoms in finitely many blocks (a signed pair, a group): what is screened or sparsified."""

    @abstractmethod
    def scores(self, z: Gradient) -> Array:
        """Return, for each block, the largest <a, z> among its atoms."""

    @abstractmethod
    def magnitudes(self, x: Point) -> Array:
        """Return each block's coefficient in a decomposition of x that attains the gauge."""

    @abstractmethod
    def block_atom(self, block: int, z: Gradient) -> Array:
        """Return the atom of one block that maximises <a, z>."""

    def expose(self, z: Gradient) -> Array:
        return self.block_atom(int(np.argmax(self.scores(z))), z)

    def support(self, z: Gradient) -> float:
        return float(self.scores(z).max(initial=0.0))

    def gauge(self, x: Point) -> float:
        return float(self.magnitudes(x).sum())
