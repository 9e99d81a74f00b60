"""FISTA's iteration (Beck and Teboulle, 2009), for the solver `Fista` and for inner problems."""

from collections.abc import Iterator
from math import sqrt

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import dense
from gaugebench.problems.problem import Problem
from gaugebench.problems.prox.geometry import euclidean_step
from gaugebench.solvers.shared.evaluation import Evaluation, evaluate
from gaugebench.solvers.shared.proximal_gradient import StepSearch, zero_is_optimal


def fista(
    problem: Problem, start: Evaluation, search: StepSearch, restart: bool
) -> Iterator[Array]:
    """Yield FISTA's iterates. Setting t to 0 takes the momentum out of the next two steps."""
    current = previous = start
    t = 0.0
    lipschitz = search.lipschitz
    convex = problem.convex

    def extrapolate(trial_lipschitz: float) -> Evaluation:
        """Return y = x + (t - 1) / t' (x - x_previous)."""
        weight = max(t - 1, 0) / _next_t(t, trial_lipschitz / lipschitz)
        return current.towards(previous, -weight)

    while True:
        step = search.step(extrapolate)  # x' = prox(y - grad f(y) / L')
        if not convex and t > 1 and _objective_rises(problem, current, step.end):
            t = 0.0  # without convexity, only a plain step is sure to descend
            step = search.step_from(current)
        t = _next_t(t, step.lipschitz / lipschitz)
        lipschitz = step.lipschitz
        previous, current = current, step.end
        yield current.x
        if step.is_last:
            return
        if restart and step.points_uphill(previous):
            t = 0.0


def fista_in_ball(problem: Problem, x0: Array) -> Iterator[Array]:
    """Yield the iterates that `Fista`, with its default options, takes under a Ball."""
    if zero_is_optimal(problem):
        yield dense(problem.loss.origin())
        return
    radius = problem.penalty.max_level
    project = euclidean_step(lambda v, _: problem.atoms.project(v, radius))
    start = evaluate(problem.loss, x0)
    search = StepSearch(project, start.curvature_along(start.gradient), backtracking=True)
    yield from fista(problem, start, search, restart=True)


def _next_t(t: float, growth: float) -> float:
    """Solve t' (t' - 1) = t^2 L' / L. The ``growth`` L' / L keeps the rate when L varies."""
    return (1 + sqrt(1 + 4 * t**2 * growth)) / 2


def _objective_rises(problem: Problem, start: Evaluation, end: Evaluation) -> bool:
    """Whether the objective goes up by more than rounding, or to NaN."""
    before = start.value + problem.penalty.value(problem.level(start.x))
    after = end.value + problem.penalty.value(problem.level(end.x))
    return not after <= before + 1e-14 * abs(before)
