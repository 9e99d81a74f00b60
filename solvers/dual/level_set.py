"""The level-set method: Newton's method on the radius of a ball."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from math import inf, prod, sqrt
from typing import Any

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.owl import OWL
from gaugebench.problems.atoms.transformed import Transformed
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.solvers import registry
from gaugebench.solvers.base import Batch, Solver, Step, refusal

_UNPROVABLE_STEP = 5e-9  # of the radius: a vanishing residual cannot prove a shorter Newton step
_ROUNDING = 1e-14  # of the radius
_FEW_ATOMS = 500  # up to here, exact corrective steps are quick


@dataclass(frozen=True, kw_only=True)
class LevelSet(Solver):
    """Least gauge at a given misfit, by Newton's method on the radius of a ball.

    The least misfit v(r) within the ball of radius r is convex and falling, and the answer is
    the root of v(r) = level. Each rough solution of a ball problem proves a lower bound on that
    root, which is the next radius. The iterates thus become feasible only in the limit. An
    iteration is one of the inner solver.

    Parameters
    ----------
    inner : str, optional
        The solver of the ball problems. By default ``working-set`` where it applies, and for
        other large `Groups` the ball's own default. Otherwise ``fc-cg`` for small polyhedral
        problems and for atoms without a projection, or ``fista``.

    References
    ----------
    Fan, Jeong, Sun and Friedlander (2020), problems 5.1b and 5.1c.
    Aravkin, Burke, Drusvyatskiy, Friedlander and Roy, Mathematical Programming 174, 2019.
    """

    name = "level-set"
    forms = (MinimumGauge,)
    needs_feasible_start = False
    takes_factored_start = True
    default_max_iter = 100_000

    inner: str | None = None

    def __post_init__(self) -> None:
        if self.inner is not None:
            registry.create(self.inner)

    def unsupported(self, problem: MinimumGauge) -> str | None:
        loss, atoms = problem.loss, problem.atoms
        if not isinstance(loss, RowLoss) and atoms.has_free_part(loss.shape):
            return "needs a loss of the form h(Ax) when the atoms leave directions free"
        if not atoms.bounded:
            return "needs bounded atoms"
        solver = _inner_solver(problem, self.inner)
        reason = refusal(solver, Problem(loss, Ball(1.0), atoms))
        return reason and f"its inner solver {solver.name} {reason}"

    def iterate(self, problem: MinimumGauge, x0: Point) -> Iterator[Step]:
        """Solve problem 5.1c through instances of 5.1b whose radius rises to the root."""
        solver = _inner_solver(problem, self.inner)
        origin = problem.loss.origin()
        root = _RootEstimate(problem)
        root.update(origin)
        root.update(x0)
        radius = root.lower_bound
        x = x0 if problem.atoms.gauge(x0) <= radius else origin
        retries = 0
        while radius < inf and retries < 3:
            ball = Problem(problem.loss, Ball(radius), problem.atoms)  # 5.1b, of value v(radius)
            patience = 100 * 8**retries  # iterations without progress; a retry waits longer
            x = yield from _solve_inexactly(ball, solver, x, root, patience)
            next_radius = root.next_radius(radius, retried=retries > 0)  # Newton's step
            retries = 0 if next_radius > radius * (1 + _ROUNDING) else retries + 1
            radius = next_radius


def _inner_solver(problem: MinimumGauge, name: str | None) -> Solver:
    if name is not None:
        return registry.create(name)
    loss, atoms = problem.loss, problem.atoms
    working_set = registry.create("working-set")
    ball = Problem(loss, Ball(1.0), atoms)
    if refusal(working_set, ball) is None:
        return working_set
    if isinstance(atoms, Groups) and prod(loss.shape) > _FEW_ATOMS:  # too many for fc-cg
        return registry.best_for(ball)
    n_samples = loss.operator.n_rows if isinstance(loss, RowLoss) else inf
    is_small = min(n_samples, prod(loss.shape)) <= _FEW_ATOMS
    is_polytope = _is_polyhedral(atoms) and loss.dtype.kind != "c"
    return registry.create("fc-cg" if (is_small and is_polytope) or not atoms.has_prox else "fista")


def _is_polyhedral(atoms: Atoms) -> bool:
    """Whether the real atoms are known to be finitely many."""
    if isinstance(atoms, Transformed):
        return _is_polyhedral(atoms.atoms)
    if isinstance(atoms, Blocks):
        return atoms.starts is None or atoms.norm == inf
    return isinstance(atoms, OWL)


class _RootEstimate:
    """What is known of the root of v(r) = level, which is the least gauge.

    Attributes
    ----------
    lower_bound, dual, slope
        The best lower bound, the y that proves it, and how fast the misfit fell there.
    excess, newton_step
        The last point's misfit above the level, and the most that Newton's step can then be.
    """

    def __init__(self, problem: MinimumGauge) -> None:
        self.problem = problem
        self.lower_bound = self.slope = 0.0
        self.dual: Array | None = None
        self.excess = self.newton_step = inf

    def update(self, x: Point) -> None:
        """Take in the misfit at x, and the bound that its gradient proves."""
        problem = self.problem
        offset, support, y = problem.half_space_at(x)
        value = problem.loss.value(x)
        if isinstance(problem.loss, LeastSquares):  # the square root of v is nearly straight
            self.excess = sqrt(value) - sqrt(problem.level)
            slope = support / (2 * sqrt(value)) if value > 0 else 0.0
        else:
            self.excess = value - problem.level
            slope = support
        bound = problem.lower_bound(offset, support)
        if bound > self.lower_bound:
            self.lower_bound = bound
            self.dual = y
            self.slope = slope
        slope = min(slope, self.slope)  # an inexact point overstates it
        self.newton_step = self.excess / slope if slope > 0 else 0.0

    def shortfall(self, radius: float) -> float:
        """Return how much of Newton's step the bound has yet to gain."""
        return radius + self.newton_step - self.lower_bound

    def is_accurate(self, radius: float) -> bool:
        """Whether the bound has gained nine tenths of Newton's step.

        Near a root where the residual vanishes, rounding will soon blur the direction y. So the
        last steps are taken in full, while that is still possible.
        """
        problem = self.problem
        if self.lower_bound == 0 < self.excess:  # the free part alone may yet fit, as in a cone
            return False
        is_least_squares = isinstance(problem.loss, LeastSquares)
        residual_vanishes = is_least_squares and problem.level < 1e-6 * problem.loss_floor
        if residual_vanishes and _UNPROVABLE_STEP * radius < self.newton_step < 1e-4 * radius:
            return self.shortfall(radius) <= 1e-11 * radius
        return self.shortfall(radius) <= max(0.1 * self.newton_step, _ROUNDING * radius)

    def next_radius(self, radius: float, retried: bool) -> float:
        """Return the bound; once rounding keeps that from rising, take a short step on trust."""
        longest_step = (1e-6 if retried else _UNPROVABLE_STEP) * radius
        if self.lower_bound <= radius and 0 < self.newton_step <= longest_step:
            return radius + self.newton_step
        return max(self.lower_bound, radius)


def _solve_inexactly(
    ball: Problem, solver: Solver, x: Point, root: _RootEstimate, patience: int
) -> Generator[Step, None, Point]:
    """Work on one ball problem until the bound is accurate or progress ends; return the point."""
    radius = ball.penalty.max_level
    step = Step(x)
    next_check = 1
    last_progress = 0
    least_shortfall = least_excess = inf
    for count, step in enumerate(_single_steps(solver, ball, x), 1):
        if count < next_check:
            yield Step(step.x, step.n_iter, root.dual)
            continue
        x = _point_of(step)
        root.update(x)
        yield Step(x, step.n_iter, root.dual)
        next_check = count + 1 + min(count // 5, 20)  # a check costs a gradient, so thin them out
        shortfall = root.shortfall(radius)
        if shortfall < 0.99 * least_shortfall or 0 < root.excess < (1 - 1e-6) * least_excess:
            last_progress = count
            least_shortfall = min(shortfall, least_shortfall)
            least_excess = min(root.excess, least_excess)
        if root.is_accurate(radius) or count > 2 * last_progress + patience:
            return x
    x = _point_of(step)
    root.update(x)
    return x


def _point_of(step: Step) -> Point:
    return step.x() if callable(step.x) else step.x


def _single_steps(solver: Solver, problem: Problem, start: Point) -> Iterator[Step]:
    """Run a solver one iteration at a time."""
    x0 = start if solver.takes_factored_start else dense(start).copy()
    steps: Any = iter(solver.iterate(problem, x0))
    item = next(steps, None)
    while item is not None:
        yield item if isinstance(item, Step) else Step(item)
        try:
            item = steps.send(1) if isinstance(item, Batch) else next(steps)
        except StopIteration:
            return
