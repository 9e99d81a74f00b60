"""The proximal gradient method."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import ceil

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.penalties import Ball, Linear
from gaugebench.problems.problem import Problem
from gaugebench.problems.prox.geometry import euclidean_step
from gaugebench.problems.prox.latent_groups import cyclic_projections
from gaugebench.problems.sparsifiers import Lp
from gaugebench.solvers.proximal.base import ProximalSolver
from gaugebench.solvers.proximal.prox import euclidean
from gaugebench.solvers.requirements import needs, needs_real_vector, needs_signed_l1
from gaugebench.solvers.shared import irbp
from gaugebench.solvers.shared.evaluation import Evaluation, evaluate
from gaugebench.solvers.shared.proximal_gradient import StepSearch


@dataclass(frozen=True, kw_only=True)
class Ista(ProximalSolver):
    """Proximal gradient descent, which includes projected gradient and hard thresholding.

    x <- prox(x - grad f(x) / L), with the Euclidean prox of the problem's penalty.

    Parameters
    ----------
    projection : {"exact", "irbp", "cyclic", "dykstra"}
        The published inexact proxes: IRBP for an lp ball, and for latent groups under a Linear
        penalty, anchored cyclic projections or Dykstra's method.
    projection_tol : float
        The relative accuracy at which "cyclic" and "dykstra" stop.
    max_projections : int
        Their limit on projections onto one group's set in each prox, rounded up to whole sweeps.
    backtracking, step_size
        See `ProximalSolver`.

    References
    ----------
    Beck and Teboulle, SIAM Journal on Imaging Sciences 2(1), 2009.
    """

    name = "ista"

    projection: str = "exact"
    projection_tol: float = 1e-10
    max_projections: int = 100_000

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("projection", self.projection, ("exact", "irbp", "cyclic", "dykstra"))
        checks.nonnegative("projection_tol", self.projection_tol)
        checks.count("max_projections", self.max_projections, 1)

    def unsupported(self, problem: Problem) -> str | None:
        if reason := euclidean.missing_prox(problem) or self.missing_step(problem):
            return reason
        if self.projection == "irbp":
            reason = (
                needs(problem, "sparsifier", Lp)
                or needs(problem, "penalty", Ball)
                or needs_signed_l1(problem)
                or needs_real_vector(problem)
            )
        elif self.projection != "exact":
            reason = (
                needs(problem, "atoms", Groups)
                or needs(problem, "penalty", Linear)
                or needs(problem, "sparsifier", None)
            )
        return f"{reason}, with the projection {self.projection!r}" if reason else None

    def steps(self, problem: Problem, x0: Array) -> Iterator[Array]:
        current = evaluate(problem.loss, x0)
        search = self.euclidean_search(problem, current)
        while True:
            step = search.step_from(current)  # x <- prox(x - grad f(x) / L)
            current = step.end
            yield current.x
            if step.is_last:
                return

    def euclidean_search(self, problem: Problem, start: Evaluation) -> StepSearch:
        """Return the search for L, with the chosen prox."""
        if self.projection == "exact":
            return self.search(problem, euclidean.proximal_step(problem), start)
        return self.search(problem, euclidean_step(self._inexact_prox(problem)), start)

    def _inexact_prox(self, problem: Problem) -> Callable[[Array, float], Array]:
        sparsifier, penalty = problem.sparsifier, problem.penalty
        if isinstance(sparsifier, Lp):
            return lambda v, _: irbp.project(v, sparsifier.p, penalty.max_level)
        groups = problem.atoms
        assert isinstance(groups, Groups)
        sweeps = ceil(self.max_projections / len(groups.groups))
        if self.projection == "dykstra":
            return euclidean.WarmDykstra(problem, tol=self.projection_tol, max_sweeps=sweeps)
        cyclic = partial(cyclic_projections, tol=self.projection_tol, max_sweeps=sweeps)
        weight = penalty.linear_weight
        return lambda v, step: cyclic(v, groups.indices, groups.starts, step * weight, groups.norm)
