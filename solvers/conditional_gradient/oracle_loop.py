"""The iteration for any atoms and any loss: one call of the oracle a step."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Gradient, Point, dense, inner
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.atoms.combinations import Combination, GaugeBounded, as_low_rank
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Step
from gaugebench.solvers.conditional_gradient import rules
from gaugebench.solvers.conditional_gradient.rules import Options, Tangent
from gaugebench.solvers.shared.free_directions import ReducedModel
from gaugebench.solvers.shared.screening import KeptAtoms

_SLAB = 16  # rows


class _Latent:
    """An iterate over blocks, held as its latent vector, so that each coefficient is known."""

    def __init__(self, problem: Problem, atoms: Blocks, x0: Point) -> None:
        self._atoms, self._sparsifier, self._shape = atoms, problem.sparsifier, problem.shape
        self._y = atoms.latent(x0).astype(problem.loss.dtype)

    def point(self) -> Point:
        return self._atoms.synthesise(self._y, self._shape)

    def tangent(self) -> Tangent:
        magnitudes = self._atoms.block_norms(self._y)
        if self._sparsifier is None:
            self.slopes = np.ones(magnitudes.size)
            return Tangent(magnitudes.sum(), magnitudes.sum())
        self.slopes = self._sparsifier.slope(magnitudes)
        return Tangent(self._sparsifier.value(magnitudes).sum(), float(self.slopes @ magnitudes))

    def expose(self, z: Gradient, kept_atoms: KeptAtoms | None) -> Point:
        self.scores = self._atoms.scores(z) / self.slopes
        block = int(np.argmax(self.scores * kept_atoms.kept if kept_atoms else self.scores))
        self._atom = self._atoms.latent_atom(block, z) / self.slopes[block]
        return self._atoms.synthesise(self._atom, self._shape)

    def merge(self, step: float, length: float) -> None:
        self._y = (1 - step) * self._y + step * length * self._atom

    def regroup(self) -> None:
        """Adopt the split of x among the blocks that certificates use, if its level is lower.

        Among dependent blocks, a sparsifier could otherwise hold on to a needlessly long split.
        """
        if self._sparsifier is not None:
            splits = self._y, self._atoms.latent(self.point())
            levels = [self._sparsifier.value(self._atoms.block_norms(y)).sum() for y in splits]
            if levels[1] < levels[0] * (1 - 1e-9):
                self._y = splits[1]


class _Summed:
    """An iterate over any atoms. The sum of its coefficients stands in for its gauge."""

    def __init__(self, problem: Problem, x0: Point) -> None:
        self._atoms, self._level = problem.atoms, problem.atoms.gauge(x0)
        self._x: GaugeBounded | Array
        if self._atoms.gauge_is_searched:
            self._x = GaugeBounded(self._atoms, x0)
        else:
            self._x = np.require(dense(x0), problem.loss.dtype, "W")

    def point(self) -> Point:
        return self._x

    def tangent(self) -> Tangent:
        return Tangent(self._level, self._level)

    def expose(self, z: Gradient, kept_atoms: KeptAtoms | None) -> Point:
        self._atom = GaugeBounded.exposed(self._atoms, z)
        return self._atom

    def merge(self, step: float, length: float) -> None:
        self._level += step * (length - self._level)
        if isinstance(self._x, GaugeBounded):
            merged = Combination([1 - step, step * length], [self._x, self._atom])
            self._x = GaugeBounded(self._atoms, merged)
        else:
            self._x *= 1 - step
            _add(self._x, step * length, self._atom)


def _add(x: Array, factor: float, atom: Point) -> None:
    """Add a multiple of an atom in place; a matrix of low rank is never multiplied out whole."""
    if (factors := as_low_rank(atom)) is None:
        x += factor * dense(atom)
        return
    left, right = factors.left * (factor * factors.weights), factors.right.conj().T
    for start in range(0, len(x), _SLAB):
        x[start : start + _SLAB] += np.dot(left[start : start + _SLAB], right)


def iterate(problem: Problem, x0: Point, options: Options) -> Iterator[Step]:
    """Yield each iterate."""
    atoms, phi = problem.atoms, problem.penalty.compiled()
    x = _Latent(problem, atoms, x0) if isinstance(atoms, Blocks) else _Summed(problem, x0)
    model = ReducedModel(problem, x.point())
    kept_atoms = None if options.screening == rules.OFF else KeptAtoms(problem)

    def point() -> Point:
        return model.with_free_part(x.point())

    for t in count(1):
        review = rules.is_review(t, options.screening)
        if kept_atoms and review and options.screening == rules.HEURISTIC:
            kept_atoms.readmit()
        tangent = x.tangent()
        image = model.image(x.expose(model.negative_gradient(kept_atoms), kept_atoms))
        support, pull = (
            max(-inner(model.slopes, image), 0.0),
            -inner(model.slopes, model.prediction),
        )
        gap, terms = rules.tangent_gap(phi, tangent, support, pull)
        if kept_atoms and review and model.is_minimised and isinstance(x, _Latent):
            kept_atoms.screen_at_gradient(x.scores, x.slopes, gap, terms)

        length = rules.vertex_length(phi, tangent, support)
        if not np.isfinite(length + pull):
            yield Step(np.full(problem.shape, np.nan))
            return
        change, step = length * image - model.prediction, rules.scheduled_step(t, options.offset)
        if options.line_search:
            step = model.search(change, tangent.level, length - tangent.linear)
        if not (finished := review and (gap <= 0 or step == 0)):
            x.merge(step, length)
            refresh = t % rules.REFRESH_PERIOD == 0
            if refresh and isinstance(x, _Latent):
                x.regroup()
            model.move_to(model.image(x.point()) if refresh else model.prediction + step * change)
        kept = kept_atoms.kept if kept_atoms else None
        yield Step(point, kept=kept, screening=rules.LABELS[options.screening])
        if finished:
            return
