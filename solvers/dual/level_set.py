"""The level-set method: Newton's method on the radius of a ball."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from math import inf, prod, sqrt
from typing import Any

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.atoms.owl import OWL
from gaugebench.problems.atoms.transformed import Transformed
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.solvers import registry
from gaugebench.solvers.base import Batch, Solver, Step, refusal

_BLUR = 5e-9  # a relative Newton step this short is below what a vanishing residual can prove
_ROUNDING = 1e-14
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
        The solver of the ball problems. By default ``fc-cg`` for small polyhedral problems and
        for atoms without a projection, and otherwise ``fista``.

    References
    ----------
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
        loss, atoms, method = problem.loss, problem.atoms, self._method(problem)
        if not isinstance(loss, RowLoss) and atoms.free_directions(loss.shape) is not None:
            return "needs a loss of the form h(Ax) when the atoms leave directions free"
        if not atoms.bounded:
            return "needs bounded atoms"
        reason = refusal(method, Problem(loss, Ball(1.0), atoms))
        return reason and f"its inner solver {method.name} {reason}"

    def _method(self, problem: MinimumGauge) -> Solver:
        loss, atoms = problem.loss, problem.atoms
        finite = _is_polyhedral(atoms) and loss.dtype.kind != "c"
        samples = loss.operator.n_rows if isinstance(loss, RowLoss) else inf
        exact = finite and min(samples, prod(loss.shape)) <= _FEW_ATOMS
        return registry.create(self.inner or ("fc-cg" if exact or not atoms.has_prox else "fista"))

    def iterate(self, problem: MinimumGauge, x0: Point) -> Iterator[Step]:
        method, root, x = self._method(problem), _Root(problem), problem.loss.origin()
        root.learn(x)
        root.learn(x0)
        if problem.atoms.gauge(x0) <= root.bound:
            x = x0
        radius, idle = root.bound, 0
        while radius < inf and idle < 3:
            x = yield from _approach(root, method, radius, x, patience=100 * 8**idle)
            previous, radius = radius, root.next_radius(radius, retried=idle > 0)
            idle = 0 if radius > previous * (1 + _ROUNDING) else idle + 1


def _is_polyhedral(atoms: Atoms) -> bool:
    """Whether the real atoms are known to be finitely many."""
    if isinstance(atoms, Transformed):
        return _is_polyhedral(atoms.atoms)
    if isinstance(atoms, Blocks):
        return atoms.starts is None or atoms.norm == inf
    return isinstance(atoms, OWL)


class _Root:
    """What is known of the least gauge.

    Attributes
    ----------
    bound, dual, slope
        The best lower bound, the y that proves it, and how fast the misfit fell there.
    excess, step
        The last point's misfit above the level, and the most that Newton's step can then be.
    """

    def __init__(self, problem: MinimumGauge) -> None:
        self.problem, self.bound, self.slope = problem, 0.0, 0.0
        self.dual: Array | None = None
        self.excess = self.step = inf

    def learn(self, x: Point) -> None:
        """Take in what a point shows."""
        problem, loss = self.problem, self.problem.loss
        offset, support, y = problem.half_space_at(x)
        value = loss.value(x)
        self.excess, slope = value - problem.level, support
        if isinstance(loss, LeastSquares):  # the square root of v is nearly a straight line
            self.excess = sqrt(value) - sqrt(problem.level)
            slope = support / (2 * sqrt(value)) if value > 0 else 0.0
        if (bound := problem.lower_bound(offset, support)) > self.bound:
            self.bound, self.dual, self.slope = bound, y, slope
        slope = min(slope, self.slope)  # an inexact point overstates it
        self.step = self.excess / slope if slope > 0 else 0.0

    def doubt(self, radius: float) -> float:
        """Return how much of Newton's step the bound has yet to gain."""
        return radius + self.step - self.bound

    def is_settled(self, radius: float) -> bool:
        """Whether the bound has gained enough of Newton's step.

        Near a root where the residual vanishes, rounding will soon blur the direction y. So the
        last steps are taken accurately, while that is still possible.
        """
        problem = self.problem
        vanishing = isinstance(problem.loss, LeastSquares) and (
            problem.level < 1e-6 * problem.loss_floor
        )
        exacting = vanishing and _BLUR * radius < self.step < 1e-4 * radius
        allowed = 1e-11 * radius if exacting else max(0.1 * self.step, _ROUNDING * radius)
        return self.doubt(radius) <= allowed

    def next_radius(self, radius: float, retried: bool) -> float:
        """Return the bound; but once rounding keeps that from rising, finish on its slope."""
        if self.bound <= radius and 0 < self.step <= (1e-6 if retried else _BLUR) * radius:
            return radius + self.step
        return max(self.bound, radius)


def _approach(
    root: _Root, method: Solver, radius: float, x: Point, patience: int
) -> Generator[Step, None, Point]:
    """Work on one ball problem until the bound is settled or progress ends; return the point."""
    ball = Problem(root.problem.loss, Ball(radius), root.problem.atoms)
    step, due, progress_at, least_doubt, least_excess = Step(x), 1, 0, inf, inf
    for count, step in enumerate(_steps(method, ball, x), 1):
        if count < due:
            yield Step(step.x, step.n_iter, root.dual)
            continue
        root.learn(x := _built(step))
        yield Step(x, step.n_iter, root.dual)
        due, doubt = count + 1 + min(count // 5, 20), root.doubt(radius)
        if doubt < 0.99 * least_doubt or 0 < root.excess < (1 - 1e-6) * least_excess:
            progress_at, least_doubt = count, min(doubt, least_doubt)
            least_excess = min(root.excess, least_excess)
        if root.is_settled(radius) or count > 2 * progress_at + patience:
            return x
    root.learn(x := _built(step))
    return x


def _built(step: Step) -> Point:
    return step.x() if callable(step.x) else step.x


def _steps(method: Solver, problem: Problem, start: Point) -> Iterator[Step]:
    """Run a solver one iteration at a time."""
    x0 = start if method.takes_factored_start else dense(start).copy()
    steps: Any = iter(method.iterate(problem, x0))
    item = next(steps, None)
    while item is not None:
        yield item if isinstance(item, Step) else Step(item)
        try:
            item = steps.send(1) if isinstance(item, Batch) else next(steps)
        except StopIteration:
            return
