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
from gaugebench.solvers.shared.collecting import least_squares
from gaugebench.solvers.shared.correction import correct
from gaugebench.solvers.shared.fista import fista_in_ball
from gaugebench.solvers.shared.hull import Hull, best_atom

_MAX_NEW_ATOMS = 256  # a round of `recover_to` takes twice as many as the last, up to this


def recover(problem: Problem, y: Array, tolerance: float, limit: int | None) -> Point:
    """Fit least squares within the ball, on the atoms that z = A*y exposes to a tolerance.

    This is line 11 of Algorithm 6.3 in Fan et al. (2020), and lines 11 and 12 of Algorithm 6.4.
    """
    atoms = problem.atoms
    z = least_squares(problem).operator.adjoint(y)
    exposed = atoms.exposed(z, tolerance, limit)
    if atoms.gauge_is_searched:
        exposed = [GaugeBounded(atoms, atom) for atom in exposed]
    return _face(problem, steps=1_000).fit(exposed)


def recover_to(problem: Problem, start: Combination, goal: float, steps: int) -> Point:
    """Fit on the atoms of ``start``, adding those that the fit exposes until f <= ``goal``.

    For matrices, each fit takes ``steps`` of FISTA, and the first begins at ``start`` itself.
    """
    loss, atoms = problem.loss, problem.atoms
    face = _face(problem, steps, start)
    is_spectral = isinstance(face, _Subspace)
    n_new = 2 if is_spectral else 8
    previous = np.inf
    x = face.fit(start.atoms)
    while True:
        value = loss.value(x)
        fits = value <= goal * (1 + 1e-12)
        improved = value < previous * (1 - 1e-12)
        # One round is cheap unless it takes an SVD, and often completes a polytope's face.
        may_stop = is_spectral or previous < np.inf
        if may_stop and (fits or not improved):
            return x
        previous = value
        z = -loss.gradient(x)
        n_new = min(2 * n_new, _MAX_NEW_ATOMS)
        exposed = [best_atom(atoms, z)] if atoms.gauge_is_searched else atoms.exposed(z, 1.0, n_new)
        x = face.fit(exposed)


def _face(problem: Problem, steps: int, start: Point | None = None) -> "_Polytope | _Subspace":
    is_spectral = isinstance(problem.atoms, Nuclear | Trace)
    return _Subspace(problem, steps, start) if is_spectral else _Polytope(problem)


class _Polytope:
    """The combinations of a growing list of atoms."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.hull = Hull(problem)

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
        self.problem = problem
        self.steps = steps
        self.left = np.zeros((problem.shape[0], 0), problem.loss.dtype)  # U
        self.right = np.zeros((problem.shape[1], 0), problem.loss.dtype)  # V
        factors = None if start is None else as_low_rank(start)
        self.x = LowRank(self.left, [], self.right) if factors is None else factors

    def fit(self, atoms: Sequence[Point]) -> Point:
        """Take in more atoms, and return the best point that ``steps`` of FISTA find."""
        terms = [atom for atom in atoms if isinstance(atom, LowRank)]
        if not terms:
            return self.x
        self.left = orth(np.hstack([self.left, *(term.left for term in terms)]))
        core_atoms: Nuclear | Trace
        if isinstance(self.problem.atoms, Trace):
            self.right = self.left
            weight = self.problem.atoms.weight
            core_atoms = Trace(None if weight is None else self.left.conj().T @ weight @ self.left)
        else:
            self.right = orth(np.hstack([self.right, *(term.right for term in terms)]))
            core_atoms = Nuclear()
        reduced = _CoreLoss(least_squares(self.problem), self.left, self.right)
        core = LowRank(
            self.left.conj().T @ self.x.left, self.x.weights, self.right.conj().T @ self.x.right
        ).dense()
        iterates = fista_in_ball(Problem(reduced, self.problem.penalty, core_atoms), core)
        for latest in islice(iterates, self.steps):
            change = np.linalg.norm(latest - core)
            core = latest
            if change <= 1e-14 * np.linalg.norm(core):
                break
        self.x = reduced.lift(core).svd()
        return self.x


class _CoreLoss(Loss):
    """S -> f(U S V^H). It holds on to no vector of samples, each as large as the data."""

    convex = True

    def __init__(self, loss: LeastSquares, left: Array, right: Array) -> None:
        self.loss = loss
        self.left = left
        self.right = right
        self.shape = (left.shape[1], right.shape[1])
        self.dtype = loss.dtype

    def lift(self, core: Point) -> LowRank:
        """Return U S V^H for the core S."""
        return LowRank(self.left @ dense(core), np.ones(self.shape[1]), self.right)

    def value(self, x: Point) -> float:
        return self.loss.value(self.lift(x))

    def gradient(self, x: Point) -> Array:
        return self.left.conj().T @ (self.loss.gradient(self.lift(x)) @ self.right)
