"""What every atomic set offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import wraps
from inspect import isfunction
from math import inf, prod
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Gradient, Point, dense, in_double, inner
from gaugebench.numerics.subspaces import along
from gaugebench.problems.atoms import oracle
from gaugebench.problems.atoms.combinations import Combination, GaugeBounded, as_low_rank
from gaugebench.problems.penalties import Ball

_TAKE_POINTS = {
    *("expose", "support", "gauge", "decompose", "exposed", "span", "alignment_residual"),
    *("prox", "project", "scores", "magnitudes", "face", "peaks", "spectrum", "split"),
}


def _accept_array_likes(cls: type) -> None:
    """Let the public methods that a class defines take any array-like where they take a point."""
    for name in _TAKE_POINTS & vars(cls).keys():
        if isfunction(method := vars(cls)[name]):
            setattr(cls, name, _converting(method, 2 if name == "alignment_residual" else 1))


def _converting(method: Callable[..., Any], count: int) -> Callable[..., Any]:
    """Wrap a method so that its first ``count`` arguments pass through `in_double`."""
    names = method.__code__.co_varnames[1 : 1 + count]

    @wraps(method)
    def converted(self: Any, *args: Any, **keywords: Any) -> Any:
        if keywords:
            keywords |= {key: in_double(key, keywords[key]) for key in names if key in keywords}
        return method(self, *map(in_double, names, args), *args[len(names) :], **keywords)

    return converted


class Atoms(ABC):
    """A set of atoms, given by its linear maximisation oracle.

    A subclass needs only `expose`. The rest then follows from the oracle, and may be replaced by
    closed forms (Fan, Jeong, Sun and Friedlander, 2020, chapters 2 and 4). Callers may
    pass any array-like as a point; the methods receive it in double precision.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _accept_array_likes(cls)

    @abstractmethod
    def expose(self, z: Gradient) -> Point:
        """Return an atom a that maximises <a, z>."""

    def support(self, z: Gradient) -> float:
        """Return sigma(z), the largest <a, z> over the atoms and the origin.

        Free directions are left out: a caller makes z orthogonal to them.
        """
        return max(inner(z, self.expose(z)), 0.0)

    def gauge(self, x: Point) -> float:
        """Return the least sum of coefficients c >= 0 with x = sum c_a a; infinite if none.

        If `gauge_is_searched`, this is the sum for the best decomposition known: an upper bound.
        """
        if (level := self._known_level(x)) is not None:
            return level
        found = self._decomposition(dense(x))
        return inf if found is None else float(found.coefficients.sum())

    def decompose(self, x: Point) -> Combination:
        """Write x as atoms with positive coefficients that sum to the gauge, plus a free part."""
        if (found := self._decomposition(x)) is None:
            raise ValueError(f"x is no nonnegative combination of {type(self).__name__} atoms")
        return found

    def exposed(self, z: Gradient, tol: float = 1e-9, limit: int | None = None) -> Sequence[Point]:
        """Return the atoms with <a, z> >= (1 - tol) sigma(z), best first, and at most ``limit``.

        Where they form a continuum, one stands for each block, peak or singular vector. If sigma
        is zero, there are none.
        """
        most = None if limit is None else checks.count("limit", limit, 1)
        return self._exposed(z, 1 - checks.nonnegative("tol", tol), most)

    def span(self, z: Gradient, tol: float = 1e-9, limit: int | None = None) -> LinearOperator:
        """Return a map from coefficients to flat points whose range spans the exposed face."""
        columns = [dense(atom).ravel() for atom in self.exposed(z, tol, limit)]
        return aslinearoperator(np.reshape(columns, (len(columns), prod(z.shape))).T)

    def alignment_residual(self, x: Point, z: Gradient) -> float:
        """Return gauge(x) sigma(z) - <x, z>, which is zero for an aligned pair and else positive.

        Any part of z along the free directions adds its length times that of x.
        """
        stray = 0.0
        if (directions := self.free_directions(x.shape)) is not None:
            free = along(directions, dense(z))
            z, stray = dense(z) - free, float(np.linalg.norm(free) * np.linalg.norm(dense(x)))
        gauge, support = self.gauge(x), self.support(z)
        return inf if inf in (gauge, support) else max(gauge * support - inner(z, x), 0.0) + stray

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:  # noqa: B027
        """Raise ValueError if the atoms cannot describe an unknown of this shape and type."""

    def free_directions(self, shape: tuple[int, ...]) -> Array | None:
        """Return orthonormal directions of gauge zero, stacked on the first axis, or None."""
        return None

    @property
    def bounded(self) -> bool:
        """Whether the atoms are bounded, free directions aside, so that `expose` always answers."""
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
        guess = support if (support := self.support(v)) < inf else inner(v, v) / level
        if radius == 0:
            return self.prox(v, 2 * guess)
        weight = find_multiplier(
            Ball(radius), lambda m: self._prox_and_level(v, m)[1] if m else level, 1.0, guess
        )
        x, level = self._prox_and_level(v, weight)
        free = along(self.free_directions(v.shape), x)
        return free + (x - free) * (radius / max(level, radius))

    def _prox_and_level(self, v: Array, weight: float) -> tuple[Array, float]:
        x = self.prox(v, weight)
        return x, self.gauge(x)

    def _decomposition(self, x: Point) -> Combination | None:
        """Return the decomposition of x, or None if there is none."""
        if as_low_rank(x) is None:
            if not np.isfinite(x := dense(x)).all():
                return None
            free = along(self.free_directions(x.shape), x)
            if np.abs(x - free).max() <= 1e-14 * np.abs(x).max():
                return Combination([], [], x)
        return self._decompose(x)

    def _decompose(self, x: Point) -> Combination | None:
        """Do the same for a finite point that is not all free."""
        return oracle.decompose(self, dense(x))

    def _exposed(self, z: Gradient, share: float, limit: int | None) -> Sequence[Point]:
        """Return the best atoms among those that reach a share of sigma(z)."""
        atoms = oracle.probe(self, dense(z), 1 - share)
        return [atoms[k] for k in best(np.array([inner(z, a) for a in atoms]), share, limit)]

    def _known_level(self, x: Point) -> float | None:
        """Return the bound on the gauge that the form of x proves, if it proves one."""
        if isinstance(x, GaugeBounded):
            return x.level(self)
        if not isinstance(x, Combination) or not (x.coefficients >= 0).all():
            return None
        total = 0.0
        for coefficient, atom in zip(x.coefficients.tolist(), x.atoms, strict=True):
            if (level := self._known_level(atom)) is None:
                return None
            total += coefficient * level if coefficient else 0.0
        return total if x.free is None else total + self.gauge(x.free)


_accept_array_likes(Atoms)


def best(scores: Array, share: float, limit: int | None) -> Array:
    """Return the places of the positive scores that reach a share of the largest, best first."""
    top = scores.max(initial=0.0)
    reached = np.flatnonzero((scores >= (share - 4e-15) * top) & (scores > 0))
    return reached[np.argsort(-scores[reached], kind="stable")[:limit]]
