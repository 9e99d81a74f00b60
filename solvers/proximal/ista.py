"""The proximal gradient method."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from gaugebench.problems.checks import Array
from gaugebench.problems.problem import Problem
from gaugebench.problems.prox import euclidean
from gaugebench.problems.prox.geometry import GeneralProx, euclidean_step
from gaugebench.solvers.proximal.base import ProximalSolver
from gaugebench.solvers.proximal.probes import probe


@dataclass(frozen=True, kw_only=True)
class Ista(ProximalSolver):
    """Proximal gradient descent, which includes projected gradient and hard thresholding.

    x <- prox(x - grad f(x) / L), with the Euclidean prox of the problem's penalty.

    Parameters
    ----------
    backtracking, step_size
        See `ProximalSolver`.

    References
    ----------
    Beck and Teboulle, SIAM Journal on Imaging Sciences 2(1), 2009.
    """

    name = "ista"

    def unsupported(self, problem: Problem) -> str | None:
        return euclidean.missing_prox(problem) or self.missing_step(problem)

    def prox(self, problem: Problem) -> GeneralProx:
        """Return the proximal step."""
        return euclidean_step(partial(euclidean.prox, problem))

    def steps(self, problem: Problem, x0: Array) -> Iterator[Array]:
        start = probe(problem.loss, x0)
        return self.search(problem, self.prox(problem), start).descend(start)
