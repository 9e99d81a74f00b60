"""The atoms that a method has collected, with their images under A and their weights."""

from collections.abc import Iterable

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.cones import with_image
from gaugebench.numerics.operators import Identity
from gaugebench.numerics.points import Gradient, Point
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.combinations import Combination, GaugeBounded, as_low_rank
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.penalties import Ball, Penalty
from gaugebench.problems.problem import Problem
from gaugebench.solvers.shared.free_directions import free_directions

_LARGEST_START = 1_000  # a start made of more atoms is kept in one piece


def best_atom(atoms: Atoms, z: Gradient) -> Point:
    """Return the atom that z exposes, in a form whose gauge the certificate need not search for."""
    return GaugeBounded.exposed(atoms, z) if atoms.gauge_is_searched else atoms.expose(z)


class Hull:
    """The point sum_i weights_i members_i, held through the members' images.

    Row 0 is the origin, whose weight is whatever a ball has to spare. The free directions come
    next, with weights of either sign, then the free rays, and then the atoms.

    Attributes
    ----------
    images : real array of shape (k, m)
        A complex image takes two numbers an entry, so that inner products are plain ones.
    gram : array of shape (k, k)
        The inner products of the images.
    """

    def __init__(self, problem: Problem, start: Point | None = None) -> None:
        loss = problem.loss
        self.atoms = problem.atoms
        self.dtype = loss.dtype
        self.operator = (
            loss.operator if isinstance(loss, RowLoss) else Identity(loss.shape, loss.dtype)
        )
        self.members: list[Point] = [loss.origin()]
        self.images = self.as_real(np.zeros((1, self.operator.n_rows)))
        self.weights = np.zeros(1)
        self.gram = np.zeros((1, 1))
        self.add(with_image(self.operator, np.array(free_directions(problem))))
        self.first_ray = len(self.members)
        self.add(with_image(self.operator, self.atoms.free_rays(problem.shape)))
        self.first_atom = len(self.members)
        if start is not None:
            self._start_from(start)

    def as_real(self, vector: Array) -> Array:
        """Return a vector of samples in the real form of `images`."""
        return np.ascontiguousarray(vector, self.dtype).view(float)

    @property
    def free(self) -> Array:
        """Mark the members that are free directions."""
        rows = np.arange(len(self.members))
        return (rows > 0) & (rows < self.first_ray)

    @property
    def unbudgeted(self) -> Array:
        """Mark the free directions and rays, whose weights a ball does not limit."""
        rows = np.arange(len(self.members))
        return (rows > 0) & (rows < self.first_atom)

    @property
    def costs(self) -> Array:
        """What a unit of each weight adds to the gauge."""
        return (np.arange(len(self.members)) >= self.first_atom).astype(float)

    @property
    def prediction(self) -> Array:
        """The image Ax of the point."""
        return (self.weights @ self.images).view(self.dtype)

    def add(self, members: Iterable[Point], weight: float = 0.0) -> None:
        """Take in new members. One with the image of an earlier atom only adds to its weight."""
        for member in members:
            image = self.as_real(self.operator.apply(member))
            duplicates = np.flatnonzero((self.images == image).all(axis=1))
            if duplicates.size:
                self.weights[duplicates[0]] += weight
                continue
            products = self.images @ image
            self.members.append(member)
            self.images = np.vstack([self.images, image])
            self.gram = np.block([[self.gram, products[:, None]], [products, image @ image]])
            self.weights = np.append(self.weights, weight)

    def make_feasible(self, penalty: Penalty) -> None:
        """Shrink the atoms' weights into the penalty's domain, and give the origin the rest."""
        is_ball = isinstance(penalty, Ball)
        radius = penalty.max_level
        just_inside = radius * (1 - 1e-15)
        limit = radius if is_ball else just_inside  # a barrier is infinite at its radius
        level = self.costs @ self.weights
        if level > limit:
            self.weights[self.first_atom :] *= limit / level
        self.weights[0] = radius - level if is_ball and level < just_inside else 0.0

    def compress(self) -> None:
        """Forget the atoms without weight."""
        kept = self.weights > 0
        kept[: self.first_atom] = True
        if not kept.all():
            self.members = [self.members[row] for row in np.flatnonzero(kept)]
            self.images = self.images[kept]
            self.weights = self.weights[kept]
            self.gram = self.gram[np.ix_(kept, kept)]

    def point(self) -> Point:
        """Return x: as factors if the atoms are, and as a combination if that proves its gauge."""
        if len(self.members) == 1:
            return self.members[0]
        first = self.first_atom
        free_part = None
        if first > 1:
            free_part = np.tensordot(self.weights[1:first], np.array(self.members[1:first]), 1)
        combination = Combination(self.weights[first:], self.members[first:], free_part)
        if self.atoms.gauge_is_searched:
            return combination
        return as_low_rank(combination) or combination.dense()

    def _start_from(self, x: Point) -> None:
        """Collect the atoms of x where they are known and few, or else x itself as one atom."""
        level = self.atoms.gauge(x)
        if not level > 0:
            return
        parts = x if self.atoms.gauge_is_searched else self.atoms.decompose(x)
        if not isinstance(parts, Combination) or not self._made_of_atoms(parts):
            normalised = Combination([1 / level], [GaugeBounded(self.atoms, x)])
            parts = Combination([level], [GaugeBounded(self.atoms, normalised)])
        for coefficient, atom in zip(parts.coefficients, parts.atoms, strict=True):
            self.add([atom], coefficient)

    def _made_of_atoms(self, parts: Combination) -> bool:
        """Whether the terms are few, have nonnegative weights, and are known to be atoms."""
        if len(parts.atoms) > _LARGEST_START or (parts.coefficients < 0).any():
            return False
        return not self.atoms.gauge_is_searched or all(
            isinstance(atom, GaugeBounded) and atom.level(self.atoms) == 1 for atom in parts.atoms
        )
