"""The general proximal gradient method."""

from collections.abc import Iterator
from dataclasses import dataclass

from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.problem import Problem
from gaugebench.solvers.proximal.gram import GramEvaluation
from gaugebench.solvers.proximal.norms import NormedSolver
from gaugebench.solvers.shared.evaluation import Evaluation, evaluate


@dataclass(frozen=True, kw_only=True)
class Gpm(NormedSolver):
    """Proximal gradient descent in the 1-, 2- or inf-norm.

    x <- a minimiser of <grad f(x), y> + L / 2 ||y - x||^2 + g(y). In the 1-norm a step moves few
    entries, and on least squares it then needs no matrix product.

    Parameters
    ----------
    norm
        See `NormedSolver`.
    backtracking, step_size
        See `ProximalSolver`.

    References
    ----------
    El Halabi, Hsieh, Vu, Nguyen and Cevher, "General proximal gradient method: a case for
    non-Euclidean norms", 2017, section 2.
    """

    name = "gpm"
    default_max_iter = 100_000

    def steps_in_norm(self, problem: Problem, x0: Array) -> Iterator[Array]:
        if isinstance(problem.loss, LeastSquares) and self.norm_for(problem) == 1:
            current: Evaluation = GramEvaluation.first(problem.loss, x0)
        else:
            current = evaluate(problem.loss, x0)
        search = self.search_in_norm(problem, current)
        while True:
            # Section 2: x <- prox_g(x, grad f(x), L) of equation (3), for an L that meets (4).
            step = search.step_from(current)
            current = step.end
            yield current.x
            if step.is_last:
                return
