"""The accelerated proximal gradient method."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import sqrt

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.problem import Problem
from gaugebench.solvers.proximal.ista import Ista
from gaugebench.solvers.proximal.probes import Probe, probe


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
        here = previous = probe(problem.loss, x0)
        search = self.euclidean_search(problem, here)
        t, lipschitz, convex = 0.0, search.lipschitz, problem.convex

        def next_t(trial: float) -> float:
            return (1 + sqrt(1 + 4 * t**2 * (trial / lipschitz))) / 2

        def extrapolated(trial: float) -> Probe:
            return here.towards(previous, -max(t - 1, 0) / next_t(trial))

        while True:
            move = search.step(extrapolated)
            if not convex and t > 1 and _rises(problem, here, move.end):
                t, move = 0.0, search.step_from(here)
            t, lipschitz = next_t(move.lipschitz), move.lipschitz
            previous, here = here, move.end
            yield here.x
            if move.is_last:
                return
            if self.restart and move.points_uphill(previous):
                t = 0.0


def _rises(problem: Problem, start: Probe, end: Probe) -> bool:
    """Whether the objective goes up by more than rounding."""
    before, after = (p.value + problem.penalty.value(problem.level(p.x)) for p in (start, end))
    return not after <= before + 1e-14 * abs(before)
