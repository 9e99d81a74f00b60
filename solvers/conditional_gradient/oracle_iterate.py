"""RP-CGM's iterate for any atoms and any loss: one call of the oracle an iteration."""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Gradient, Point, dense, inner
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.atoms.combinations import Combination, GaugeBounded, as_low_rank
from gaugebench.problems.compiled import CompiledPenalty
from gaugebench.problems.problem import Problem
from gaugebench.solvers.conditional_gradient.tangent import Tangent
from gaugebench.solvers.shared.free_directions import ReducedModel
from gaugebench.solvers.shared.screening import KeptAtoms

_ROWS_AT_ONCE = 16  # of a low-rank matrix: few enough that their product stays in the cache


class _Vertex(NamedTuple):
    """s, which is xi times the atom last exposed; ``change`` is A(s - x)."""

    xi: float
    change: Array


class OracleIterate:
    """The point x, with the loss there and the atoms that screening has kept."""

    def __init__(self, problem: Problem, x0: Point, screening: bool) -> None:
        self._x: _BlockSum | _AtomSum
        if isinstance(problem.atoms, Blocks):
            self._x = _BlockSum(problem, problem.atoms, x0)
        else:
            self._x = _AtomSum(problem, x0)
        self._model = ReducedModel(problem, self._x.point())
        self._kept_atoms = KeptAtoms(problem) if screening else None

    def point(self) -> Point:
        """Return x with its free part."""
        return self._model.with_free_part(self._x.point())

    @property
    def kept(self) -> Array | None:
        """The mask of the kept atoms, if there is screening."""
        return self._kept_atoms.kept if self._kept_atoms else None

    def negative_gradient(self) -> tuple[Gradient, float]:
        """Return z and <z, x>."""
        model = self._model
        return model.negative_gradient(self._kept_atoms), -inner(model.slopes, model.prediction)

    def reweight(self) -> Tangent:
        """Divide each atom by the sparsifier's slope at its coefficient; return the tangent."""
        return self._x.reweight()

    def expose(self, z: Gradient) -> tuple[Array, float]:
        """Return the image under A of the reweighted atom that scores highest, and its score."""
        image = self._model.image(self._x.expose(z, self.kept))
        return image, max(-inner(self._model.slopes, image), 0.0)

    def vertex(self, image: Array, xi: float) -> _Vertex:
        """Return s."""
        return _Vertex(xi, xi * image - self._model.prediction)

    def screen(self, nu: float, gap: float, size_of_terms: float) -> None:
        """Stop scoring the atoms that the gap rules out, if the gradient is a dual point."""
        if self._kept_atoms and self._model.is_minimised and isinstance(self._x, _BlockSum):
            self._kept_atoms.screen_at_gradient(self._x.scores, self._x.slopes, gap, size_of_terms)

    def readmit_atoms(self) -> None:
        """Undo all screening."""
        if self._kept_atoms:
            self._kept_atoms.readmit()

    def line_search(self, s: _Vertex, phi: CompiledPenalty, tangent: Tangent) -> float:
        """Return the step towards s that minimises the loss plus the tangent penalty."""
        return self._model.search(s.change, tangent.level, s.xi - tangent.linear)

    def merge(self, s: _Vertex, theta: float, refresh: bool) -> None:
        """Move to (1 - theta) x + theta s, and update Ax or, to ``refresh`` it, recompute it."""
        self._x.merge(s.xi, theta)
        if refresh:
            if isinstance(self._x, _BlockSum):
                self._x.regroup()
            self._model.move_to(self._model.image(self._x.point()))
        else:
            self._model.move_to(self._model.prediction + theta * s.change)


class _BlockSum:
    """A point over blocks, held as its latent vector, so that each coefficient is known."""

    def __init__(self, problem: Problem, atoms: Blocks, x0: Point) -> None:
        self._atoms = atoms
        self._sparsifier = problem.sparsifier
        self._shape = problem.shape
        self._latent = atoms.latent(x0).astype(problem.loss.dtype)

    def point(self) -> Point:
        return self._atoms.synthesise(self._latent, self._shape)

    def reweight(self) -> Tangent:
        coefficients = self._atoms.block_norms(self._latent)
        if self._sparsifier is None:
            self.slopes = np.ones(coefficients.size)
            level = coefficients.sum()
            return Tangent(level, level)
        self.slopes = self._sparsifier.slope(coefficients)
        level = self._sparsifier.value(coefficients).sum()
        return Tangent(level, float(self.slopes @ coefficients))

    def expose(self, z: Gradient, kept: Array | None) -> Point:
        self.scores = self._atoms.scores(z) / self.slopes
        block = int(np.argmax(self.scores if kept is None else self.scores * kept))
        self._atom = self._atoms.latent_atom(block, z) / self.slopes[block]
        return self._atoms.synthesise(self._atom, self._shape)

    def merge(self, xi: float, theta: float) -> None:
        self._latent = (1 - theta) * self._latent + theta * xi * self._atom

    def regroup(self) -> None:
        """Adopt the split of x among the blocks that certificates use, if its level is lower.

        Among dependent blocks, a sparsifier could otherwise hold on to a needlessly long split.
        """
        if self._sparsifier is not None:
            other = self._atoms.latent(self.point())
            level = self._sparsifier.value(self._atoms.block_norms(self._latent)).sum()
            other_level = self._sparsifier.value(self._atoms.block_norms(other)).sum()
            if other_level < level * (1 - 1e-9):  # lower by more than the split's own error
                self._latent = other


class _AtomSum:
    """A point over any atoms. The sum of its coefficients stands in for its gauge."""

    def __init__(self, problem: Problem, x0: Point) -> None:
        self._atoms = problem.atoms
        self._level = problem.atoms.gauge(x0)
        self._x: GaugeBounded | Array
        if self._atoms.gauge_is_searched:
            self._x = GaugeBounded(self._atoms, x0)
        else:
            self._x = np.require(dense(x0), problem.loss.dtype, ["WRITEABLE"])

    def point(self) -> Point:
        return self._x

    def reweight(self) -> Tangent:
        return Tangent(self._level, self._level)

    def expose(self, z: Gradient, kept: Array | None) -> Point:
        self._atom = GaugeBounded.exposed(self._atoms, z)
        return self._atom

    def merge(self, xi: float, theta: float) -> None:
        self._level += theta * (xi - self._level)
        if isinstance(self._x, GaugeBounded):
            merged = Combination([1 - theta, theta * xi], [self._x, self._atom])
            self._x = GaugeBounded(self._atoms, merged)
        else:
            self._x *= 1 - theta
            _add_atom(self._x, theta * xi, self._atom)


def _add_atom(x: Array, factor: float, atom: Point) -> None:
    """Add a multiple of an atom in place; a matrix of low rank is never multiplied out whole."""
    low_rank = as_low_rank(atom)
    if low_rank is None:
        x += factor * dense(atom)
        return
    left = low_rank.left * (factor * low_rank.weights)
    right = low_rank.right.conj().T
    for start in range(0, len(x), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        x[rows] += np.dot(left[rows], right)
