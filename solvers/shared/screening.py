"""Screening for any solver with a gap: the atoms still in play, and the gradient on them alone."""

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Operator
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.certificates.duality import feasible_slopes
from gaugebench.problems.certificates.screening import dual_radius, is_ruled_out, trails_leader
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.problem import Problem

_REPACK_BELOW = 0.8  # the share of the columns in use at which it pays to copy out the kept ones


def missing_screening(problem: Problem) -> str | None:
    """Return the reason why the problem cannot be screened, or None if it can."""
    if not isinstance(problem.atoms, Blocks):
        return f"can screen only finitely many atoms or groups, not {type(problem.atoms).__name__}"
    if not isinstance(problem.loss, RowLoss) or problem.loss.curvature is None:
        return "can screen only a loss of the form h(Ax), whose smoothness is known"
    return None


class KeptAtoms:
    """The blocks that screening has kept so far.

    Attributes
    ----------
    kept : boolean array
        One entry a block. Unpenalised coordinates always stay.
    """

    def __init__(self, problem: Problem) -> None:
        loss, atoms = problem.loss, problem.atoms
        if not (isinstance(loss, RowLoss) and isinstance(atoms, Blocks)):
            raise ValueError(f"a kept_atoms {missing_screening(problem)}")
        self._loss, self._atoms, self._penalty = loss, atoms, problem.penalty
        self._reaches = np.sqrt(atoms.squared_images(loss.operator))
        self._at_origin = loss.fit_value(np.zeros(loss.operator.n_rows))
        self._free = np.zeros(self._reaches.size, bool)
        if isinstance(atoms, L1):
            self._free = atoms.flat_weights(self._free.size) == 0
        self.readmit()

    def readmit(self) -> None:
        """Bring every block back."""
        self.kept = np.ones(self._reaches.size, bool)
        self._columns = np.arange(np.prod(self._loss.shape))
        self._operator: Operator = self._loss.operator

    def negative_gradient(self, u: Array) -> Gradient:
        """Return z = -A*u on the kept blocks. Columns that have left give zero, at no cost."""
        if self._operator is self._loss.operator:
            return self._operator.adjoint(-u)
        z = np.zeros(self._loss.shape, self._loss.dtype)
        z.flat[self._columns] = dense(self._operator.adjoint(-u))
        return z

    def screen(self, u: Array, z: Gradient, objective: float) -> None:
        """Drop what any primal-dual pair rules out, testing each block with its own reach.

        z is -A*u and orthogonal to the free directions; ``objective`` is at least the optimum.
        """
        scores = self._atoms.scores(z) * self.kept
        is_linear, weight = self._penalty.is_linear, self._penalty.linear_weight
        support = float(scores.max(initial=0.0))
        if is_linear and support > weight:
            u, scores, support = u * weight / support, scores * weight / support, weight
        terms = [objective, self._loss.fit_conjugate(u), self._penalty.conjugate(support)]
        radius = self._radius(sum(terms), np.abs(terms).sum(), at_gradient=False)
        if np.isfinite(radius):
            bar = weight if is_linear else np.max(scores - self._reaches * radius)
            self._drop(is_ruled_out(scores, self._reaches, radius, bar))

    def screen_at_gradient(self, scores: Array, slopes: Array, gap: float, size: float) -> None:
        """Apply `trails_leader` to the gradient's scores, for atoms divided by ``slopes``."""
        reach = np.max(self._reaches / slopes, where=self.kept, initial=0.0)
        support = np.max(scores, where=self.kept, initial=0.0)
        self._drop(trails_leader(scores, support, reach, self._radius(gap, size, at_gradient=True)))

    def _radius(self, gap: float, size: float, at_gradient: bool) -> float:
        return dual_radius(self._loss.curvature, gap, size + self._at_origin, at_gradient)

    def _drop(self, ruled_out: Array) -> None:
        if (dropped := ruled_out & self.kept & ~self._free).any():
            self.kept = self.kept & ~dropped
            columns = np.flatnonzero(self._atoms.coordinates(self.kept, self._loss.shape))
            if 0 < columns.size < _REPACK_BELOW * self._columns.size:
                self._columns, self._operator = columns, self._loss.operator.restricted(columns)


@np.errstate(over="ignore", invalid="ignore")  # a wild point rules nothing out
def possible_atoms(problem: Problem, x: ArrayLike | Point) -> Array:
    """Return a mask of the blocks that may be in a solution, judging from any point x.

    The closer x is to a solution, the fewer are left. No block of any solution is left out.
    """
    kept_atoms, loss = KeptAtoms(problem), problem.loss
    if not (problem.convex and isinstance(loss, RowLoss)):
        raise ValueError("safe screening needs a convex problem")
    point = problem.as_point("x", x)
    if (level := problem.level(point)) > problem.penalty.max_level:
        point = dense(point) * (problem.penalty.max_level / level)
    u = feasible_slopes(loss, problem.atoms, loss.operator.apply(point))
    kept_atoms.screen(u, kept_atoms.negative_gradient(u), problem.objective(point))
    return kept_atoms.kept
