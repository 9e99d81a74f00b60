"""The general proximal gradient method."""

from collections.abc import Iterator
from dataclasses import dataclass

from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.problem import Problem
from gaugebench.solvers.proximal.gram import GramProbe
from gaugebench.solvers.proximal.norms import NormedSolver
from gaugebench.solvers.proximal.probes import probe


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
        loss = problem.loss
        sparse_steps = isinstance(loss, LeastSquares) and self.norm_for(problem) == 1
        start = GramProbe.at(loss, x0) if sparse_steps else probe(loss, x0)
        return self.search_in_norm(problem, start).descend(start)
