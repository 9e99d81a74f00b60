"""The choice of norm, which `Gpm` and `AcceleratedGpm` share."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import inf, prod

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Implicit
from gaugebench.numerics.points import dense
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.atoms.dictionary import Dictionary
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.losses.smooth import Smooth
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.problems.prox import greedy
from gaugebench.problems.prox.geometry import GeneralProx
from gaugebench.solvers.proximal.base import ProximalSolver
from gaugebench.solvers.proximal.prox import euclidean
from gaugebench.solvers.proximal.prox.polyhedra import is_polyhedral
from gaugebench.solvers.proximal.prox.polyhedral import PolyhedralProx
from gaugebench.solvers.requirements import needs
from gaugebench.solvers.shared.evaluation import Evaluation
from gaugebench.solvers.shared.proximal_gradient import StepSearch


@dataclass(frozen=True, kw_only=True)
class NormedSolver(ProximalSolver):
    """A proximal method whose steps are measured in a norm of choice.

    Parameters
    ----------
    norm : 1, 2 or inf, optional
        1 and inf need real data and a polyhedral gauge under a Linear or Ball penalty. Where they
        apply, the default is 1 for L1 and Dictionary atoms, and inf for inf-norm Groups; else 2.
        For a Dictionary, and for a weighted l1 ball, 1 means the l1 norm of the coefficients.
    """

    norm: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("norm", self.norm, (1, 2, inf, "inf", None))
        if self.norm is not None:
            checks.store(self, norm=float(self.norm))

    def norm_for(self, problem: Problem) -> float:
        """Return the norm that was asked for, or the problem's default."""
        if self.norm is not None:
            return self.norm
        if _not_polyhedral(problem) or not isinstance(problem.atoms, L1 | Dictionary | Groups):
            return 2
        return inf if isinstance(problem.atoms, Groups) else 1

    def unsupported(self, problem: Problem) -> str | None:
        missing = euclidean.missing_prox if self.norm_for(problem) == 2 else _not_polyhedral
        return needs(problem, "sparsifier", None) or missing(problem) or self.missing_step(problem)

    def steps(self, problem: Problem, x0: Array) -> Iterator[Array]:
        atoms = problem.atoms
        if not self.uses_coefficients(problem):
            return self.steps_in_norm(problem, x0)
        assert isinstance(atoms, Blocks)
        start = atoms.latent(x0)
        start = np.where(np.isfinite(start), start, 0)  # x0 may lie off the atoms' span
        lifted = Problem(_of_coefficients(problem.loss, atoms, start.size), problem.penalty)
        return (atoms.synthesise(y, problem.shape) for y in self.steps_in_norm(lifted, start))

    @abstractmethod
    def steps_in_norm(self, problem: Problem, x0: Array) -> Iterator[Array]:
        """Yield the iterates, on a problem whose unknown is what the norm measures."""

    def uses_coefficients(self, problem: Problem) -> bool:
        """Whether the method runs on the atoms' coefficients in place of x."""
        if self.norm_for(problem) != 1:
            return False
        atoms = problem.atoms
        if isinstance(atoms, L1) and isinstance(problem.penalty, Ball):
            return atoms.weights is not None and bool(atoms.weights.all())
        return isinstance(atoms, Dictionary)

    def search_in_norm(self, problem: Problem, start: Evaluation) -> StepSearch:
        """Return the search for L, with the prox in this norm."""
        norm = self.norm_for(problem)
        return self.search(problem, general_prox(problem, norm), start, norm)


def general_prox(problem: Problem, norm: float) -> GeneralProx:
    """Return the cheapest prox of the problem's penalty in the 1-, 2- or inf-norm."""
    if norm == 2:
        return euclidean.proximal_step(problem)
    atoms, penalty = problem.atoms, problem.penalty
    if norm == 1 and isinstance(atoms, L1):
        if penalty.is_linear:
            weights = penalty.linear_weight * atoms.flat_weights(prod(problem.shape))
            return partial(greedy.norm_prox, weights)
        if atoms.weights is None:
            return partial(greedy.ball_prox, penalty.max_level)
    return PolyhedralProx(problem, norm)


def _not_polyhedral(problem: Problem) -> str | None:
    if problem.loss.dtype.kind == "c":
        return "needs real data, not complex, in the 1- or inf-norm"
    if not (problem.penalty.is_linear or isinstance(problem.penalty, Ball)):
        return "needs a Linear or Ball penalty in the 1- or inf-norm"
    if isinstance(problem.atoms, L1) and problem.atoms.nonnegative:
        return "takes no nonnegative atoms in the 1- or inf-norm"
    if not is_polyhedral(problem.atoms):
        return "needs L1, Dictionary, TotalVariation or inf-norm Groups in the 1- or inf-norm"
    return None


def _of_coefficients(loss: Loss, atoms: Blocks, size: int) -> Loss:
    """Return y -> f(B y), where the columns of B are the atoms."""

    def point(y: Array) -> Array:
        return atoms.synthesise(y.ravel(), loss.shape)

    if not isinstance(loss, RowLoss):
        return Smooth(
            lambda y: loss.value(point(y)), lambda y: atoms.analyse(loss.gradient(point(y))), size
        )
    operator = loss.operator
    composed = LinearOperator(
        (operator.n_rows, size),
        lambda y: operator.apply(point(y)),
        lambda u: atoms.analyse(dense(operator.adjoint(u.ravel()))),
        dtype=float,
    )
    return loss.through(Implicit(composed))
