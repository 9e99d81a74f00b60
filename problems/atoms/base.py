"""What every atomic set offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import inf, prod
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.cones import nearest_in_cone
from gaugebench.numerics.foreign import copied, insulate
from gaugebench.numerics.points import Gradient, Point, dense, inner
from gaugebench.numerics.subspaces import along
from gaugebench.problems.atoms import oracle
from gaugebench.problems.atoms.array_likes import accept_array_likes
from gaugebench.problems.atoms.combinations import Combination, GaugeBounded, as_low_rank
from gaugebench.problems.penalties import Ball

_TIE = 4e-15  # scores this close, relative to the largest, differ by rounding alone


class Atoms(ABC):
    """A set of atoms, given by its linear maximisation oracle `expose`.

    The set defines two functions, (2.2) and (2.6) in Fan, Jeong, Sun and Friedlander (2020)::

        gauge(x) = inf {sum_a c_a : x = sum_a c_a a, c_a >= 0}
        sigma(z) = sup {<a, z> : a is an atom or zero}

    Notes
    -----
    A subclass needs only `expose`. The other methods then call the oracle, and may be replaced by
    closed forms. Callers may pass any array-like as a point; the methods receive it in double
    precision, and a user's methods as a copy. A *free direction* is one along which the gauge does
    not change, as a constant does not change the total variation. A *free ray*, such as a `Cone`'s
    generator, costs nothing in one sense only.

    Examples
    --------
    >>> class Simplex(gb.Atoms):
    ...     def expose(self, z):
    ...         return np.eye(z.size)[np.argmax(z)]
    >>> Simplex().support([1, 3, 2])
    3.0
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        accept_array_likes(cls)
        insulate(cls, ["expose", "prox", "project", "span", "free_directions", "free_rays"])
        insulate(cls, ["support", "gauge", "decompose", "exposed", "alignment_residual"], copied)
        insulate(cls, ["penalised_support"], copied)

    @abstractmethod
    def expose(self, z: Gradient) -> Point:
        """Return an atom a that maximises <a, z>."""

    def support(self, z: Gradient) -> float:
        """Return sigma(z), the largest <a, z> over the atoms and the origin.

        The free directions of a seminorm are left out: a caller makes z orthogonal to them. Those
        of a `Subspace` and the rays of a `Cone` are atoms, and can make it infinite.
        """
        return max(inner(z, self.expose(z)), 0.0)

    def penalised_support(self, z: Gradient) -> float:
        """Return sigma(z) without any free direction or ray, for a z that gains nothing along them.

        Only the caller who made z so can tell what it still gains from rounding.
        """
        return self.support(z)

    def gauge(self, x: Point) -> float:
        """Return the least sum of coefficients c >= 0 with x = sum c_a a; infinite if none.

        If `gauge_is_searched`, this is the sum for the best decomposition known: an upper bound.
        """
        level = self._known_level(x)
        if level is not None:
            return level
        found = self._decomposition(dense(x))
        return inf if found is None else float(found.coefficients.sum())

    def decompose(self, x: Point) -> Combination:
        """Write x as atoms with positive coefficients that sum to the gauge, plus a free part."""
        found = self._decomposition(x)
        if found is None:
            raise ValueError(f"x is no nonnegative combination of {type(self).__name__} atoms")
        return found

    def exposed(self, z: Gradient, tol: float = 1e-9, limit: int | None = None) -> Sequence[Point]:
        """Return the atoms that z exposes, (2.8) in Fan et al., best first.

        Where they form a continuum, one stands for each block, peak or singular vector. If
        sigma(z) is zero, there are none.

        Parameters
        ----------
        z : array
        tol : float
            An atom counts as exposed if <a, z> >= (1 - tol) sigma(z).
        limit : int, optional
            The most atoms to return.
        """
        if limit is not None:
            limit = checks.count("limit", limit, 1)
        return self._exposed(z, 1 - checks.nonnegative("tol", tol), limit)

    def span(self, z: Gradient, tol: float = 1e-9, limit: int | None = None) -> LinearOperator:
        """Return a map from coefficients to flat points whose range spans the exposed face."""
        columns = [dense(atom).ravel() for atom in self.exposed(z, tol, limit)]
        return aslinearoperator(np.reshape(columns, (len(columns), prod(z.shape))).T)

    def alignment_residual(self, x: Point, z: Gradient) -> float:
        """Return gauge(x) sigma(z) - <x, z>, the slack in the polar inequality (2.7) of Fan et al.

        It is zero for an aligned pair. Any part of z along the free directions and rays adds its
        length times that of x.
        """
        free_term = 0.0
        if self.has_free_part(x.shape):
            z = dense(z)
            free_term = float(np.linalg.norm(self._free_part(z)) * np.linalg.norm(dense(x)))
            z = z - along(self.free_directions(x.shape), z)
        gauge = self.gauge(x)
        support = self.penalised_support(z)
        if gauge == inf or support == inf:
            return inf
        return max(gauge * support - inner(z, x), 0.0) + free_term

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:  # noqa: B027
        """Raise ValueError if the atoms cannot describe an unknown of this shape and type."""

    def free_directions(self, shape: tuple[int, ...]) -> Array | None:
        """Return orthonormal directions of gauge zero, stacked on the first axis, or None."""
        return None

    def free_rays(self, shape: tuple[int, ...]) -> Array | None:
        """Return real unit vectors whose positive multiples have gauge zero, stacked, or None."""
        return None

    def has_free_part(self, shape: tuple[int, ...]) -> bool:
        """Whether there are free directions or rays."""
        return self.free_directions(shape) is not None or self.free_rays(shape) is not None

    @property
    def bounded(self) -> bool:
        """Whether the atoms that are not free are bounded, so that `expose` always answers."""
        return True

    @property
    def gauge_is_searched(self) -> bool:
        """Whether the gauge of an array takes a search, which `GaugeBounded` points are spared."""
        return type(self).gauge is Atoms.gauge

    @property
    def has_prox(self) -> bool:
        """Whether `prox` and `project` are available."""
        return False

    def prox(self, v: Array, weight: float) -> Array:
        """Return the minimiser of ||x - v||^2 / 2 + weight * gauge(x)."""
        raise NotImplementedError(f"{type(self).__name__} has no Euclidean prox")

    def project(self, v: Array, radius: float) -> Array:
        """Return the point nearest to v with gauge(x) <= radius: the prox for the right weight."""
        from gaugebench.problems.prox.multiplier import find_multiplier  # loads scipy.optimize

        nearest, level = self._prox_and_level(v, 0.0)
        if level <= radius:
            return nearest
        support = self.support(v)  # from this weight on, the prox has gauge zero
        guess = support if support < inf else inner(v, v) / level
        if radius == 0:
            return self.prox(v, 2 * guess)

        def level_at(weight: float) -> float:
            return level if weight == 0 else self._prox_and_level(v, weight)[1]

        weight = find_multiplier(Ball(radius), level_at, 1.0, guess)
        x, reached = self._prox_and_level(v, weight)
        # The weight is inexact, so x is scaled into the ball if it lies just outside.
        free = along(self.free_directions(v.shape), x)
        return free + (x - free) * (radius / max(reached, radius))

    def _prox_and_level(self, v: Array, weight: float) -> tuple[Array, float]:
        """Return the prox and its gauge."""
        x = self.prox(v, weight)
        return x, self.gauge(x)

    def _free_part(self, x: Array) -> Array:
        """Return the point nearest to x that is made of free directions and rays."""
        rays = self.free_rays(x.shape)
        if rays is not None:
            self.check(x.shape, x.dtype)
        return nearest_in_cone(self.free_directions(x.shape), rays, x)

    def _decomposition(self, x: Point) -> Combination | None:
        """Return the decomposition of x, or None if there is none."""
        if as_low_rank(x) is None:
            x = dense(x)
            if not np.isfinite(x).all():
                return None
            free = self._free_part(x)
            if np.abs(x - free).max() <= 1e-14 * np.abs(x).max():  # all free, up to rounding
                return Combination([], [], x)
        return self._decompose(x)

    def _decompose(self, x: Point) -> Combination | None:
        """Decompose a finite point that is not all free. Subclasses put closed forms here."""
        return oracle.decompose(self, dense(x))

    def _exposed(self, z: Gradient, share: float, limit: int | None) -> Sequence[Point]:
        """Return the best atoms among those that reach a share of sigma(z)."""
        atoms = oracle.expose_perturbed(self, dense(z), 1 - share)
        scores = np.array([inner(z, atom) for atom in atoms])
        return [atoms[k] for k in best_indices(scores, share, limit)]

    def _known_level(self, x: Point) -> float | None:
        """Return the bound on the gauge that the form of x proves, if it proves one."""
        if isinstance(x, GaugeBounded):
            return x.level(self)
        if not isinstance(x, Combination) or not (x.coefficients >= 0).all():
            return None
        total = 0.0
        for coefficient, atom in zip(x.coefficients.tolist(), x.atoms, strict=True):
            level = self._known_level(atom)
            if level is None:
                return None
            if coefficient > 0:  # zero times an infinite level is zero
                total += coefficient * level
        return total if x.free is None else total + self.gauge(x.free)


accept_array_likes(Atoms)


def best_indices(scores: Array, share: float, limit: int | None) -> Array:
    """Return the indices of the positive scores that reach a share of the largest, best first."""
    top = scores.max(initial=0.0)
    reached = np.flatnonzero((scores >= (share - _TIE) * top) & (scores > 0))
    return reached[np.argsort(-scores[reached], kind="stable")[:limit]]
