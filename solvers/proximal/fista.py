"""The accelerated proximal gradient method, whose steps are in `solvers.shared.fista`."""

from collections.abc import Iterator
from dataclasses import dataclass

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.problem import Problem
from gaugebench.solvers.proximal.ista import Ista
from gaugebench.solvers.shared.evaluation import evaluate
from gaugebench.solvers.shared.fista import fista


@dataclass(frozen=True, kw_only=True)
class Fista(Ista):
    """Accelerated proximal gradient, for every problem with a Euclidean prox.

    Each step starts from y = x + (t - 1) / t' (x - x_previous), where t' (t' - 1) / L' = t^2 / L,
    a rule that keeps the 1 / k^2 rate even when L falls. On a nonconvex problem, a step that
    raises the objective is retaken without momentum.

    Parameters
    ----------
    restart : bool
        Drop the momentum whenever it points uphill. False gives the classical method.
    projection, projection_tol, max_projections
        See `Ista`.
    backtracking, step_size
        See `ProximalSolver`.

    References
    ----------
    Beck and Teboulle, SIAM Journal on Imaging Sciences 2(1), 2009.
    """

    name = "fista"

    restart: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("restart", self.restart, (True, False))

    def steps(self, problem: Problem, x0: Array) -> Iterator[Array]:
        start = evaluate(problem.loss, x0)
        return fista(problem, start, self.euclidean_search(problem, start), self.restart)
