"""What the proximal gradient methods share: their step options and their start."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, prod

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.problem import Problem
from gaugebench.problems.prox.geometry import GeneralProx
from gaugebench.solvers.base import Solver
from gaugebench.solvers.shared.evaluation import Evaluation
from gaugebench.solvers.shared.proximal_gradient import StepSearch, zero_is_optimal


@dataclass(frozen=True, kw_only=True)
class ProximalSolver(Solver):
    """A method built on proximal gradient steps. It may start outside the constraint.

    Parameters
    ----------
    backtracking : bool
        StepSearch for each step's length. If false, every step has the same length.
    step_size : float, optional
        The first step's length, or every step's. By default it is estimated from the loss, or is
        1 / L, with the loss's Lipschitz constant L in the method's norm.
    """

    needs_feasible_start = False
    _dense_copies = 10  # with the work space of an SVD

    backtracking: bool = True
    step_size: float | None = None

    def __post_init__(self) -> None:
        checks.one_of("backtracking", self.backtracking, (True, False))
        if self.step_size is not None:
            checks.store(self, step_size=checks.positive("step_size", self.step_size))

    def iterate(self, problem: Problem, x0: Point) -> Iterator[Array]:
        if zero_is_optimal(problem):
            yield dense(problem.loss.origin())
        else:
            yield from self.steps(problem, dense(x0))

    @abstractmethod
    def steps(self, problem: Problem, x0: Array) -> Iterator[Array]:
        """Yield the iterates on a problem that zero is not known to solve."""

    def search(
        self, problem: Problem, prox: GeneralProx, start: Evaluation, norm: float = 2
    ) -> StepSearch:
        """Return the search for L that the options ask for."""
        if self.step_size is not None:
            return StepSearch(prox, 1 / self.step_size, self.backtracking)
        if not self.backtracking:
            lipschitz = _lipschitz_in(norm, problem.loss) or 1.0  # any L serves a linear loss
            return StepSearch(prox, lipschitz, backtracking=False)
        direction = start.gradient
        if norm == 1:  # a step in the 1-norm follows the gradient's largest entries
            direction = direction * (np.abs(direction) == np.abs(direction).max())
        return StepSearch(prox, start.curvature_along(direction), backtracking=True)

    def missing_step(self, problem: Problem) -> str | None:
        """Return the reason why there is no step length, without computing one."""
        has_lipschitz = type(problem.loss).lipschitz is not Loss.lipschitz
        if has_lipschitz or self.backtracking or self.step_size is not None:
            return None
        return "needs backtracking or a step_size, as the loss's Lipschitz constant is unknown"


def _lipschitz_in(norm: float, loss: Loss) -> float:
    """Bound the gradient's Lipschitz constant in the 1-, 2- or inf-norm."""
    if norm == 1 and isinstance(loss, RowLoss) and loss.curvature is not None:
        return loss.curvature * float(loss.operator.squared_column_norms.max())
    assert loss.lipschitz is not None
    return loss.lipschitz * (prod(loss.shape) if norm == inf else 1)
