"""Atoms that are built from others, taken apart into simple sets and linear maps.

A real point is then x = M_1 y_1 + ... + M_k y_k, and its gauge is the least *level* of any such
coefficients: the sum of the simple gauges of the y_i or, for a `Sum`, the largest of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import prod

import numpy as np
from scipy import sparse

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.combinations import Lifted
from gaugebench.problems.atoms.composite import Sum, Union
from gaugebench.problems.atoms.cones import Cone, Subspace
from gaugebench.problems.atoms.dictionary import Dictionary
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.atoms.maps import Map, Matrix, Scaling, Steps
from gaugebench.problems.atoms.nuclear import Nuclear
from gaugebench.problems.atoms.owl import OWL
from gaugebench.problems.atoms.total_variation import TotalVariation
from gaugebench.problems.atoms.transformed import Transformed

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Part:
    """The points M y, at the level cost * gauge(y).

    Attributes
    ----------
    atoms : L1, disjoint Groups, OWL, TotalVariation or Nuclear
    shape : tuple of int
        That of y.
    maps : tuple
        The factors of M, in the order in which they act on y, each with the shape of its result.
    cost : float
        Scaling the atoms by a number changes this, and leaves M alone.
    """

    atoms: Atoms
    shape: Shape
    maps: tuple[tuple[Map, Shape], ...] = ()
    cost: float = 1.0

    def through(self, outer: Map, shape: Shape) -> "Part":
        """Return the part whose atoms are the images of these."""
        if isinstance(outer, Scaling):
            return replace(self, cost=self.cost / outer.factor)
        return replace(self, maps=(*self.maps, (outer, shape)))

    def synthesise(self, y: Array) -> Array:
        """Return M y, flattened."""
        for factor, shape in self.maps:
            y = factor.apply(y, shape)
        return y.ravel()

    def analyse(self, z: Array) -> Array:
        """Return M'z, flattened."""
        for factor, shape in reversed(self.maps):
            z = factor.adjoint(z.reshape(shape))
        return z.ravel()

    def preimage(self, x: Array) -> Array | None:
        """Return the y with M y = x, or None if there is none or it would take a factorisation."""
        for factor, shape in reversed(self.maps):
            is_hard = isinstance(factor, Matrix) and factor.gram_factor is None
            if is_hard or (y := factor.preimage(x.reshape(shape))) is None:
                return None
            x = y
        return x


@dataclass(frozen=True, eq=False)
class Lifting:
    """A set of ``atoms`` for points of a ``shape``, as ``parts`` whose y_i are laid end to end.

    With ``takes_largest``, the level is the largest of the parts' levels, and otherwise their sum.
    """

    atoms: Atoms
    shape: Shape
    parts: list[Part]
    takes_largest: bool

    @cached_property
    def slices(self) -> list[slice]:
        """Where each part's coefficients lie in y."""
        ends = np.cumsum([0, *(prod(part.shape) for part in self.parts)]).tolist()
        return [slice(start, stop) for start, stop in pairwise(ends)]

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.slices[-1].stop

    def pieces(self, y: Array) -> list[tuple[Part, Array]]:
        """Pair each part with its coefficients, in their shape."""
        pairs = zip(self.parts, self.slices, strict=True)
        return [(part, y[entries].reshape(part.shape)) for part, entries in pairs]

    def synthesise(self, y: Array) -> Array:
        """Return x = M y."""
        components = [part.synthesise(piece) for part, piece in self.pieces(y)]
        return sum(components[1:], components[0]).reshape(self.shape)

    def analyse(self, z: Array) -> Array:
        """Return M'z."""
        return np.concatenate([part.analyse(z) for part in self.parts])

    def level(self, y: Array) -> float:
        """Return the bound on the gauge of M y that y proves."""
        levels = [part.cost * part.atoms.gauge(piece) for part, piece in self.pieces(y)]
        return float(np.max(levels) if self.takes_largest else np.sum(levels))

    def start(self, x: Point) -> Array:
        """Return coefficients of x if they are known or take no search, and otherwise zeros."""
        if isinstance(x, Lifted) and isinstance(x.lifting, Lifting) and x.lifting.is_like(self):
            return x.coefficients.copy()
        y = self.parts[0].preimage(dense(x)) if len(self.parts) == 1 else None
        return np.zeros(self.size) if y is None else y.flatten()

    def in_steps(self) -> "Lifting":
        """Return the lifting in which `TotalVariation` is the l1 norm of the steps' heights."""
        return replace(self, parts=[_in_steps(part) for part in self.parts])

    def is_like(self, other: "Lifting") -> bool:
        """Whether the same coefficients mean the same in both."""
        mine, theirs = ([type(part.atoms) for part in each.parts] for each in (self, other))
        return self.atoms is other.atoms and self.shape == other.shape and mine == theirs


def lift(atoms: Atoms, shape: Shape) -> Lifting | None:
    """Take atoms for a real unknown apart, or return None if some piece is not simple."""
    found = _parts(atoms, shape)
    return None if found is None else Lifting(atoms, shape, *found)


def _parts(atoms: Atoms, shape: Shape) -> tuple[list[Part], bool] | None:
    """Return the parts, and whether the level is their largest. A subclass may differ, so fails."""
    if type(atoms) is Transformed:
        found = _parts(atoms.atoms, atoms._source_shape(shape))
        return found and ([part.through(atoms._map, shape) for part in found[0]], found[1])
    if type(atoms) is Sum or type(atoms) is Union:
        is_sum, parts = type(atoms) is Sum, []
        for member in atoms.parts:
            found = _parts(member, shape)
            if found is None or (len(found[0]) > 1 and found[1] != is_sum):
                return None
            parts += found[0]
        return parts, is_sum and len(parts) > 1
    part = _single_part(atoms, shape)
    return None if part is None else ([part], False)


def _single_part(atoms: Atoms, shape: Shape) -> Part | None:
    if type(atoms) in (L1, OWL, TotalVariation, Nuclear):
        return Part(atoms, shape)
    if type(atoms) is Dictionary:
        return Part(L1(), atoms._map.operator.shape).through(atoms._map, shape)
    if type(atoms) is Groups:
        return _copied_apart(atoms, shape) if atoms.overlapping else Part(atoms, shape)
    if type(atoms) is Subspace:
        return _free_columns(atoms.free_directions(shape), shape, nonnegative=False)
    if type(atoms) is Cone:
        return _free_columns(atoms.free_rays(shape), shape, nonnegative=True)
    return None


def _in_steps(part: Part) -> Part:
    if not isinstance(part.atoms, TotalVariation):
        return part
    all_but_the_mean = L1(np.sign(np.arange(part.shape[0])))
    return replace(part, atoms=all_but_the_mean, maps=((Steps(), part.shape), *part.maps))


def _copied_apart(atoms: Groups, shape: Shape) -> Part:
    """Give each group its own copy of its entries, which M adds up."""
    size = atoms.indices.size
    adding = sparse.csc_array((np.ones(size), (atoms.indices, range(size))), (prod(shape), size))
    disjoint = Groups((range(start, stop) for start, stop in pairwise(atoms.starts)), atoms.norm)
    return Part(disjoint, (size,)).through(Matrix("groups", adding), shape)


def _free_columns(vectors: Array | None, shape: Shape, nonnegative: bool) -> Part | None:
    """Return the part whose coefficients multiply these stacked vectors at no cost."""
    if vectors is None:
        return None
    free = L1(np.zeros(len(vectors)), nonnegative=nonnegative)
    columns = Matrix("columns", vectors.reshape(len(vectors), -1).T)
    return Part(free, (len(vectors),)).through(columns, shape)
