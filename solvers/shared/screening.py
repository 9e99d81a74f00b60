"""Screening for any solver with a gap: the atoms still in play, and the gradient on them alone."""

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Operator
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.certificates.duality import feasible_slopes
from gaugebench.problems.certificates.screening import (
    dual_radius,
    is_far_from_exposed,
    is_ruled_out,
)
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
        if not (isinstance(loss, RowLoss) and isinstance(atoms, Blocks)) or loss.curvature is None:
            raise ValueError(f"the gap-safe rule {missing_screening(problem)}")
        self._loss = loss
        self._atoms = atoms
        self._penalty = problem.penalty
        self._curvature = loss.curvature
        self._image_norms = np.sqrt(atoms.squared_images(loss.operator))
        self._loss_at_origin = loss.fit_value(np.zeros(loss.operator.n_rows))
        self._unpenalised = np.zeros(self._image_norms.size, bool)
        if isinstance(atoms, L1):
            self._unpenalised = atoms.flat_weights(self._unpenalised.size) == 0
        self.readmit()

    def readmit(self) -> None:
        """Bring every block back."""
        self.kept = np.ones(self._image_norms.size, bool)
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
        """Drop what any primal-dual pair rules out, testing each block with its own ||Aa||.

        z is -A*u and orthogonal to the free directions; ``objective`` is at least the optimum.
        """
        penalty = self._penalty
        scores = self._atoms.scores(z) * self.kept
        support = float(scores.max(initial=0.0))
        if penalty.is_linear and support > penalty.linear_weight:  # shrink u until it is feasible
            u = u * penalty.linear_weight / support
            scores = scores * penalty.linear_weight / support
            support = penalty.linear_weight
        terms = [objective, self._loss.fit_conjugate(u), penalty.conjugate(support)]
        size = np.abs(terms).sum() + self._loss_at_origin
        radius = dual_radius(self._curvature, sum(terms), size, at_gradient=False)
        if not np.isfinite(radius):
            return
        if penalty.is_linear:
            threshold = penalty.linear_weight
        else:
            threshold = np.max(scores - self._image_norms * radius)
        self._drop(is_ruled_out(scores, self._image_norms, radius, threshold))

    def screen_at_gradient(self, scores: Array, slopes: Array, gap: float, size: float) -> None:
        """Apply Sun and Bach's rule to the gradient's scores, for atoms divided by ``slopes``."""
        largest_norm = np.max(self._image_norms / slopes, where=self.kept, initial=0.0)
        support = np.max(scores, where=self.kept, initial=0.0)
        radius = dual_radius(self._curvature, gap, size + self._loss_at_origin, at_gradient=True)
        self._drop(is_far_from_exposed(scores, support, largest_norm, radius))

    def _drop(self, ruled_out: Array) -> None:
        dropped = ruled_out & self.kept & ~self._unpenalised
        if dropped.any():
            self.kept = self.kept & ~dropped
            columns = np.flatnonzero(self._atoms.coordinates(self.kept, self._loss.shape))
            if 0 < columns.size < _REPACK_BELOW * self._columns.size:
                self._columns = columns
                self._operator = self._loss.operator.restricted(columns)


@np.errstate(over="ignore", invalid="ignore")  # a wild point rules nothing out
def possible_atoms(problem: Problem, x: ArrayLike | Point) -> Array:
    """Return a mask of the blocks that may be in a solution, judging from any point x.

    The closer x is to a solution, the fewer are left. No block of any solution is left out.
    """
    kept_atoms = KeptAtoms(problem)
    loss = problem.loss
    if not (problem.convex and isinstance(loss, RowLoss)):
        raise ValueError("safe screening needs a convex problem")
    point = problem.as_point("x", x)
    level = problem.level(point)
    if level > problem.penalty.max_level:
        point = dense(point) * (problem.penalty.max_level / level)
    u = feasible_slopes(loss, problem.atoms, loss.operator.apply(point))
    kept_atoms.screen(u, kept_atoms.negative_gradient(u), problem.objective(point))
    return kept_atoms.kept
