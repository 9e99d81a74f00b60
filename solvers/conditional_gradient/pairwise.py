"""Pairwise conditional gradient, for balls and for penalties."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Factored, Gradient, Point, dense, nonzeros
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.combinations import Combination, GaugeBounded
from gaugebench.problems.penalties import Ball, Penalty
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Solver, Step
from gaugebench.solvers.conditional_gradient.transfers import transfer
from gaugebench.solvers.requirements import needs, needs_no_rays
from gaugebench.solvers.shared.correction import minimise_quadratic, penalty_curvature
from gaugebench.solvers.shared.free_directions import ReducedModel
from gaugebench.solvers.shared.screening import KeptAtoms, missing_screening


@dataclass(frozen=True)
class PairwiseCg(Solver):
    """Pairwise conditional gradient, for any penalty and any atoms.

    The iterate is a list of atoms with masses. A step moves mass from a poor atom of the list to
    the best one, so wrong atoms leave and convergence is linear on polytopes (Lacoste-Julien and
    Jaggi, 2015). Here the origin is an atom with the score phi'(level), which extends the step
    to every penalty, `Linear` included. An iteration calls the oracle once, takes pairwise steps
    within the list on a quadratic model of the loss, and searches the line to their result.

    Parameters
    ----------
    local_steps : int
        The most pairwise steps for one call of the oracle.
    polish : bool
        If those steps do not suffice, as among many nearly parallel atoms, finish with an exact
        solve of that model. The classical method has one local step and no polish.
    screening : bool
        Stop scoring the atoms that the gap rules out; ``result.kept`` holds the others.
    """

    name = "pairwise-cg"
    local_steps: int = 2000
    polish: bool = True
    screening: bool = False

    def __post_init__(self) -> None:
        checks.store(self, local_steps=checks.count("local_steps", self.local_steps, 1))
        checks.one_of("polish", self.polish, (False, True))
        checks.one_of("screening", self.screening, (False, True))

    def unsupported(self, problem: Problem) -> str | None:
        if not problem.atoms.bounded:
            return "needs bounded atoms"
        reason = needs(problem, "sparsifier", None) or needs_no_rays(problem)
        if reason is None and self.screening:
            reason = missing_screening(problem)
            if reason is None and not problem.convex:
                return "screens convex losses"
        return reason

    def iterate(self, problem: Problem, x0: Point) -> Iterator[Step]:
        active = _ActiveSet(problem, x0)
        model = active.model
        kept_atoms = KeptAtoms(problem) if self.screening else None
        z = model.negative_gradient(kept_atoms)
        moved = True
        while moved:
            active.add_exposed_atom(z)
            moved = active.take_pairwise_steps(self.local_steps, self.polish)
            z = model.negative_gradient(kept_atoms)
            if kept_atoms and model.is_minimised:
                objective = model.value() + problem.penalty.value(active.masses.sum())
                kept_atoms.screen(model.dual, z, objective)
            yield Step(active.point, kept=kept_atoms.kept if kept_atoms else None, screening="safe")


class _ActiveSet:
    """The atoms in use, with their masses and images. A start other than zero is one of them."""

    def __init__(self, problem: Problem, x0: Point) -> None:
        self._atoms = problem.atoms
        self._penalty = problem.penalty
        self._phi = problem.penalty.compiled()
        self._origin = problem.loss.origin()
        level = problem.atoms.gauge(x0)
        self.model = ReducedModel(problem, x0 if level > 0 else self._origin)
        self._members: list[Point] = []
        self._images = np.zeros((0, self.model.prediction.size))
        self._gram = np.zeros((0, 0))  # the Hessian among the members, if the loss is quadratic
        self.masses = np.zeros(0)
        if level > 0:
            scaled = Combination([1 / level], [GaugeBounded(self._atoms, x0)])
            self._append(GaugeBounded(self._atoms, scaled), self.model.prediction / level, level)

    def point(self) -> Point:
        x = Combination(self.masses, self._members) if self._members else self._origin
        return self.model.with_free_part(x if self._atoms.gauge_is_searched else dense(x))

    def add_exposed_atom(self, z: Gradient) -> None:
        """Add the atom that z exposes, unless one of the list is as good."""
        atom = GaugeBounded.exposed(self._atoms, z)
        image = self.model.image(atom)
        score_advantages = (self._images - image) @ self.model.slopes
        if score_advantages.min(initial=np.inf) > 0:
            self._append(atom, image, 0.0)

    def take_pairwise_steps(self, local_steps: int, polish: bool) -> bool:
        """Take pairwise steps and drop the atoms that they empty; return whether any helped."""
        model = self.model
        images = model.reduced(self._images)
        hessian = self._gram if model.is_quadratic else model.hessian(images)
        scores = -(images @ model.slopes)
        change, sufficed = transfer(hessian, scores, self.masses, self._phi, local_steps)
        if polish and not sufficed:
            change = _polished(hessian, scores, self.masses, change, self._penalty)
        step = model.search(change @ images, self.masses.sum(), change.sum())
        model.shift_free_part(step * (change @ images - change @ self._images))
        masses = self.masses + step * change
        moved = bool((masses != self.masses).any())
        used = masses > 0
        self.masses = masses[used]
        if not used.all():
            self._members = [self._members[k] for k in np.flatnonzero(used)]
            self._images = self._images[used]
            self._gram = self._gram[np.ix_(used, used)]
        model.move_to(self.masses @ self._images)
        return moved

    def _append(self, atom: GaugeBounded, image: Array, mass: float) -> None:
        self._members.append(_compact(self._atoms, atom))
        self._images = np.vstack([self._images, image])
        self.masses = np.append(self.masses, mass)
        self._gram = np.pad(self._gram, (0, 1))
        if self.model.is_quadratic:
            self._gram[-1] = self._gram[:, -1] = self.model.last_hessian_row(self._images)


def _polished(
    hessian: Array, scores: Array, masses: Array, change: Array, penalty: Penalty
) -> Array:
    """Return the best change, given the scores after ``change``; in a ball, with the same sum."""
    signed = np.zeros(masses.size, bool)
    if not isinstance(penalty, Ball):
        level = float(masses.sum())
        curvature = penalty_curvature(penalty, level)
        gradient = penalty.slope(level) + curvature * change.sum() - scores
        hessian = hessian + curvature
        best = minimise_quadratic(hessian, gradient, masses + change, signed, budgeted=False)
        return best - masses
    best = minimise_quadratic(hessian, -scores, masses + change, signed, budgeted=True)
    polished = best - masses
    polished[np.argmax(best)] += change.sum() - polished.sum()  # undo rounding in the sum
    return polished


def _compact(atoms: Atoms, atom: GaugeBounded) -> Point:
    """Return the atom in a form that takes little memory, as the list may grow long."""
    if atoms.gauge_is_searched or isinstance(atom.point, Factored):
        return atom
    return nonzeros(atom.point)
