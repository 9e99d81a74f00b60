"""From a dual point back to x: the best fit among the atoms that it exposes."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from scipy.linalg import orth

from gaugebench.numerics.checks import Array
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.atoms.combinations import Combination, GaugeBounded, as_low_rank
from gaugebench.problems.atoms.nuclear import Nuclear
from gaugebench.problems.atoms.trace import Trace
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.problem import Problem
from gaugebench.solvers.shared.correction import correct
from gaugebench.solvers.shared.fista import fista_in_ball
from gaugebench.solvers.shared.hull import Hull, best_atom


def recover(problem: Problem, y: Array, tolerance: float, limit: int | None) -> Point:
    """Fit least squares within the ball, on the atoms that z = A*y exposes to a tolerance."""
    atoms, z = problem.atoms, _least_squares(problem).operator.adjoint(y)
    exposed = atoms.exposed(z, tolerance, limit)
    if atoms.gauge_is_searched:
        exposed = [GaugeBounded(atoms, atom) for atom in exposed]
    return _face(problem, steps=1_000).fit(exposed)


def recover_to(problem: Problem, seed: Combination, goal: float, steps: int) -> Point:
    """Fit on the atoms of ``seed``, adding those that the fit exposes until f <= ``goal``.

    For matrices, each fit takes ``steps`` of `Fista`, and the first starts from the seed itself.
    """
    loss, atoms, face = _least_squares(problem), problem.atoms, _face(problem, steps, seed)
    x, value, count = face.fit(seed.atoms), np.inf, 2 if isinstance(face, _Subspace) else 8
    while True:
        previous, value = value, loss.value(x)
        # One round is cheap unless it takes an SVD, and often completes a polytope's face.
        may_stop = previous < np.inf or isinstance(face, _Subspace)
        if may_stop and (value <= goal * (1 + 1e-12) or not value < previous * (1 - 1e-12)):
            return x
        z, count = -loss.gradient(x), min(2 * count, 256)
        searched = atoms.gauge_is_searched
        x = face.fit([best_atom(atoms, z)] if searched else atoms.exposed(z, 1.0, count))


def _least_squares(problem: Problem) -> LeastSquares:
    assert isinstance(problem.loss, LeastSquares)
    return problem.loss


def _face(problem: Problem, steps: int, start: Point | None = None) -> "_Polytope | _Subspace":
    spectral = isinstance(problem.atoms, Nuclear | Trace)
    return _Subspace(problem, steps, start) if spectral else _Polytope(problem)


class _Polytope:
    """The combinations of a growing list of atoms."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.hull = problem, Hull(problem)

    def fit(self, atoms: Sequence[Point]) -> Point:
        """Take in more atoms, and return the best point."""
        self.hull.add(atoms)
        for _ in range(2):  # the second pass removes the rounding error of the first
            correct(self.hull, self.problem.loss, self.problem.penalty)
        self.hull.compress()
        return self.hull.point()


class _Subspace:
    """The matrices U S V^H, where U and V span the vectors of a growing list of rank-one atoms.

    Exposed vectors with tied scores are fixed only up to a rotation, so S must be a full matrix.
    """

    def __init__(self, problem: Problem, steps: int, start: Point | None) -> None:
        self.problem, self.steps = problem, steps
        self.left, self.right = (np.zeros((size, 0), problem.loss.dtype) for size in problem.shape)
        factors = None if start is None else as_low_rank(start)
        self.x = factors or LowRank(self.left, [], self.right)

    def fit(self, atoms: Sequence[Point]) -> Point:
        """Take in more atoms, and return the best point that ``steps`` of `Fista` find."""
        terms = [atom for atom in atoms if isinstance(atom, LowRank)]
        if not terms:
            return self.x
        loss, owner = _least_squares(self.problem), self.problem.atoms
        self.left = orth(np.hstack([self.left, *(term.left for term in terms)]))
        if isinstance(owner, Trace):
            self.right, weight = self.left, owner.weight
            small: Nuclear | Trace = Trace(
                None if weight is None else self.left.conj().T @ weight @ self.left
            )
        else:
            self.right = orth(np.hstack([self.right, *(term.right for term in terms)]))
            small = Nuclear()
        reduced = _CoreLoss(loss, self.left, self.right)
        core = LowRank(
            self.left.conj().T @ self.x.left, self.x.weights, self.right.conj().T @ self.x.right
        ).dense()
        iterates = fista_in_ball(Problem(reduced, self.problem.penalty, small), core)
        for latest in islice(iterates, self.steps):
            core, change = latest, np.linalg.norm(latest - core)
            if change <= 1e-14 * np.linalg.norm(core):
                break
        self.x = reduced.lift(core).svd()
        return self.x


class _CoreLoss(Loss):
    """S -> f(U S V^H). It holds on to no vector of samples, each as large as the data."""

    convex = True

    def __init__(self, loss: LeastSquares, left: Array, right: Array) -> None:
        self.loss, self.left, self.right = loss, left, right
        self.shape, self.dtype = (left.shape[1], right.shape[1]), loss.dtype

    def lift(self, core: Point) -> LowRank:
        return LowRank(self.left @ dense(core), np.ones(self.shape[1]), self.right)

    def value(self, x: Point) -> float:
        return self.loss.value(self.lift(x))

    def gradient(self, x: Point) -> Array:
        return self.left.conj().T @ (self.loss.gradient(self.lift(x)) @ self.right)
