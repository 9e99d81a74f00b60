"""Points held as combinations of atoms."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics.checks import Array, frozen
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import Factored, Gradient, Point, dense, inner


class AtomicSet(Protocol):
    """What this module and the oracle's searches need of `Atoms`, which builds on both."""

    def expose(self, z: Gradient) -> Point: ...

    def gauge(self, x: Point) -> float: ...

    def free_directions(self, shape: tuple[int, ...]) -> Array | None: ...

    def free_rays(self, shape: tuple[int, ...]) -> Array | None: ...


class Coordinates(Protocol):
    """What this module needs of a `Lifting`."""

    @property
    def atoms(self) -> AtomicSet: ...

    def synthesise(self, y: Array) -> Array: ...

    def level(self, y: Array) -> float: ...


def _snapshot(x: Point) -> Point:
    """Return a point that later writes to x cannot change."""
    return x if isinstance(x, Factored) else frozen(np.array(x, np.result_type(x, float)))


class OnDemand(Sequence[Point]):
    """Atoms that are built when they are looked at, since together they might not fit."""

    def __init__(self, build: Callable[[Any], Point], keys: Sequence[Any] | Array) -> None:
        self._build = build
        self._keys = keys

    def __len__(self) -> int:
        return len(self._keys)

    def __iter__(self) -> Iterator[Point]:
        return map(self._build, self._keys)

    def __getitem__(self, index: Any) -> Any:
        keys = self._keys[index]
        return OnDemand(self._build, keys) if isinstance(index, slice) else self._build(keys)


class Combination(Factored):
    """The point sum_k coefficients[k] * atoms[k] + free.

    Parameters
    ----------
    coefficients : array of shape (k,)
    atoms : sequence of k points
    free : point, optional
        The part along the atoms' free directions and rays. Without atoms it gives the shape.
    """

    def __init__(
        self, coefficients: ArrayLike, atoms: Sequence[Point], free: Point | None = None
    ) -> None:
        self.coefficients = frozen(np.array(coefficients, float))
        self.atoms = atoms if isinstance(atoms, OnDemand) else tuple(map(_snapshot, atoms))
        self.free = None if free is None else _snapshot(free)
        if self.coefficients.shape != (len(atoms),):
            raise ValueError(f"{len(atoms)} atoms need as many coefficients: {coefficients!r}")
        if free is None and not len(atoms):
            raise ValueError("a combination of no atoms needs a free part, such as zeros")

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (self.atoms[0] if self.free is None else self.free).shape

    def terms(self) -> Iterator[tuple[float, Point]]:
        """Yield each coefficient with its atom, and last the free part with coefficient one."""
        yield from zip(self.coefficients.tolist(), self.atoms, strict=True)
        if self.free is not None:
            yield 1.0, self.free

    def dense(self) -> Array:
        return np.asarray(sum(coefficient * dense(atom) for coefficient, atom in self.terms()))

    def inner(self, z: Gradient) -> float:
        return sum(coefficient * inner(z, atom) for coefficient, atom in self.terms())


class Split(Combination):
    """A sum with one component for each part of a `Sum` or `Union`, which bound its gauge."""

    def __init__(self, components: Sequence[Point]) -> None:
        super().__init__(np.ones(len(components)), components)


class GaugeBounded(Factored):
    """A point with a bound on its gauge that the atomic set itself worked out.

    Where the gauge takes a search, a `Combination` of such points spares it: the coefficients
    give the bound. No caller states a level, so a point outside the set cannot pass as an atom.

    Parameters
    ----------
    owner : Atoms
    point : array or factored point
        A `Combination` is multiplied out, so that a running iterate stays one array.
    """

    def __init__(self, owner: AtomicSet, point: Point) -> None:
        summed = point.dense() if isinstance(point, Combination) else point
        self._owner = owner
        self._point = _snapshot(summed)
        self._level = owner.gauge(point)

    @classmethod
    def exposed(cls, owner: AtomicSet, z: Gradient) -> Self:
        """Return the atom ``owner.expose(z)``, whose gauge is at most one without a search."""
        atom = cls.__new__(cls)
        atom._owner = owner
        atom._point = _snapshot(owner.expose(z))
        atom._level = 1.0
        return atom

    @property
    def point(self) -> Point:
        """The point itself."""
        return self._point

    @property
    def shape(self) -> tuple[int, ...]:
        return self.point.shape

    def dense(self) -> Array:
        return dense(self.point)

    def inner(self, z: Gradient) -> float:
        return inner(z, self.point)

    def level(self, owner: AtomicSet) -> float | None:
        """Return the bound on the gauge, if it was ``owner`` that gave it."""
        return self._level if self._owner is owner else None


class Lifted(GaugeBounded):
    """The point that a `Lifting` makes of the ``coefficients`` y, whose level bounds its gauge."""

    def __init__(self, lifting: Coordinates, y: Array) -> None:
        self.lifting = lifting
        self.coefficients = frozen(np.array(y))
        self._owner = lifting.atoms

    # A solver yields many points that are never judged, and M y may cost as much as its step.
    @cached_property
    def _point(self) -> Point:  # type: ignore[override]
        return _snapshot(self.lifting.synthesise(self.coefficients))

    @cached_property
    def _level(self) -> float:  # type: ignore[override]
        return self.lifting.level(self.coefficients)


def as_low_rank(x: Point) -> LowRank | None:
    """Return x as one `LowRank` if it is made of nothing else, and otherwise None."""
    if isinstance(x, GaugeBounded):
        return as_low_rank(x.point)
    if not isinstance(x, Combination):
        return x if isinstance(x, LowRank) else None
    lefts, weights, rights = [], [], []
    for coefficient, atom in x.terms():
        term = as_low_rank(atom)
        if term is None:
            return None
        lefts.append(term.left)
        weights.append(coefficient * term.weights)
        rights.append(term.right)
    return LowRank(np.hstack(lefts), np.concatenate(weights), np.hstack(rights))
