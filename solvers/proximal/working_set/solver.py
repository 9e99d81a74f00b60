"""The outer loop: judge every block, screen, and let the most promising ones in."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from gaugebench.problems import checks
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.checks import Array
from gaugebench.problems.losses import LeastSquares, LinearModel, Logistic
from gaugebench.problems.operators import Dense, Sparse
from gaugebench.problems.penalties import LINEAR, Ball, Linear, Power
from gaugebench.problems.problem import Problem
from gaugebench.problems.screening import dual_radius, is_ruled_out
from gaugebench.solvers.base import Solver, Step
from gaugebench.solvers.proximal.working_set.blocks import Partition, lengths
from gaugebench.solvers.proximal.working_set.design import Design
from gaugebench.solvers.proximal.working_set.restricted import Restricted
from gaugebench.solvers.proximal.working_set.subset import Subset
from gaugebench.solvers.requirements import needs, needs_real_vector

_PATIENCE = 5  # iterations that lower neither the objective nor the violation
_LARGEST_IMPLICIT = 2**22  # entries of an operator whose columns are worth computing


@dataclass(frozen=True)
class WorkingSet(Solver):
    """Screening and a growing working set, solved by coordinate descent and Newton steps.

    Minimises h(Ax) + phi(sum_b gamma(w_b ||x_b||)) for least squares or logistic h, over
    coordinates or disjoint groups b. An iteration adds the blocks that most violate the
    optimality conditions, solves the problem on the blocks held so far, and computes the gradient
    of the rest. With a sparsifier it reweights, and so finds a stationary point.

    Parameters
    ----------
    initial_size : int
        The number of blocks that enter first. Later, as many may enter as are nonzero.
    screening : bool
        Whether to drop the blocks that the duality gap rules out, and report ``result.kept``.
        It applies to convex problems in which every block is penalised.

    References
    ----------
    Sun and Bach (2022), "Screening for a reweighted penalized conditional gradient method".
    """

    name = "working-set"
    needs_feasible_start = False
    default_max_iter = 500

    initial_size: int = 100
    screening: bool = True

    def __post_init__(self) -> None:
        checks.store(self, initial_size=checks.count("initial_size", self.initial_size, 1))
        checks.one_of("screening", self.screening, (True, False))

    def unsupported(self, problem: Problem) -> str | None:
        if problem.sparsifier is not None and np.isinf(problem.sparsifier.slope(0.0)):
            return "needs a sparsifier with a finite slope at zero: stabilize it with a shift"
        return (
            needs(problem, "loss", LeastSquares, Logistic)
            or needs(problem, "penalty", Linear, Power, Ball)
            or needs(problem, "atoms", L1)
            or needs_real_vector(problem)
            or _needs_columns(problem)
        )

    def iterate(self, problem: Problem, x0: Array) -> Iterator[Step]:
        whole = _Whole(problem, x0)
        screens = self.screening and problem.convex and whole.blocks.weights.all()
        best, idle = (inf, inf), 0
        while idle < _PATIENCE:
            margins = whole.margins()
            violation = max(whole.small.violation(), margins.max())
            if not violation > 0:
                yield whole.step(screens)
                return
            progress = whole.small.objective(), violation
            idle = 0 if progress[0] < best[0] or progress[1] < best[1] else idle + 1
            best = min(best[0], progress[0]), min(best[1], progress[1])

            n_violators = np.count_nonzero(margins > 0)
            n_used = np.count_nonzero(lengths(whole.small.x, whole.small.subset.blocks.starts))
            room = min(max(self.initial_size, n_used), 2 * n_violators)
            whole.admit(_largest(margins, room))
            share = np.clip((n_violators / max(n_used, 1)) ** 2, 1e-6, 0.1)
            whole.improve(share * violation)
            if screens:
                whole.screen()
            yield whole.step(screens)


class _Whole:
    """The whole problem's point, its gradient, and which blocks are still ``kept``."""

    def __init__(self, problem: Problem, x0: Array) -> None:
        assert isinstance(problem.loss, LinearModel)
        self.problem, self.loss, self.x = problem, problem.loss, _into_ball(problem, x0)
        self.design = Design(self.loss.operator)
        prediction = self.loss.operator.apply(x0) if x0.any() else np.zeros(self.loss.targets.size)
        self.gradient, squares = self.design.survey(self.loss.fit_gradient(prediction))

        self.order, starts, weights = _layout(problem)
        self.norms = lengths(self._by_block(np.sqrt(squares)), starts)
        self.kept = self.norms > 0
        units = np.divide(1.0, self.norms, out=np.zeros(self.norms.size), where=self.kept)
        self.blocks = Partition(starts, weights, units)
        self.pulls = lengths(self._by_block(self.gradient), starts)

        self.small = Restricted(problem, self.loss, Subset(self.design, self.blocks, self.order))
        self.admit(np.flatnonzero(self.kept & (lengths(self._by_block(x0), starts) > 0)))
        self.small.prediction = prediction
        self.x[:] = 0  # what x0 had on zero columns goes
        self.x[self.small.subset.indices] = self.small.x

    def margins(self) -> Array:
        """Return the violation of each block that could enter, and -inf for the others."""
        sparsifier = self.problem.sparsifier
        bar = self.small.multiplier() * (1.0 if sparsifier is None else sparsifier.slope(0.0))
        margins = np.where(
            self.kept, (self.pulls - bar * self.blocks.weights) * self.blocks.units, -inf
        )
        margins[self.small.subset.members] = -inf
        return margins

    def admit(self, members: Array) -> None:
        self.small.extend(members, self.x, self.gradient)

    def improve(self, goal: float) -> None:
        """Solve on the working set, then bring the gradient up to date."""
        small = self.small
        small.improve(goal)
        self.x[small.subset.indices] = small.x
        alive = self.kept.copy()
        alive[small.subset.members] = True
        if self.blocks.starts.size <= self.x.size:
            alive = np.repeat(alive, np.diff(self.blocks.starts))
        u = self.loss.fit_gradient(small.prediction)
        self.gradient = self.design.correlations(u, self.order[alive])
        self.pulls = lengths(self._by_block(self.gradient), self.blocks.starts)
        small.gradient = self.gradient[small.subset.indices]

    def screen(self) -> None:
        """Rule blocks out by the gap of the problem on those kept, which has the same solutions."""
        loss, penalty, weights = self.loss, self.problem.penalty, self.blocks.weights
        scores, reaches = self.pulls / weights, self.norms / weights
        support, linear = scores.max(), penalty.phi.kind == LINEAR
        shrink = penalty.phi.weight / support if linear and support > penalty.phi.weight else 1.0
        u = shrink * loss.fit_gradient(self.small.prediction)
        terms = [self.small.objective(), loss.fit_conjugate(u)]
        terms.append(0.0 if linear else penalty.conjugate(support))
        size = loss.fit_value(np.zeros(u.size)) + np.abs(terms).sum()
        radius = dual_radius(loss.curvature, sum(terms), size, False)
        bar = penalty.phi.weight if linear else np.max(scores - reaches * radius)
        self.kept &= ~is_ruled_out(shrink * scores, reaches, radius, bar)

    def step(self, screens: bool) -> Step:
        return Step(self.x, kept=self.kept, screening="safe") if screens else Step(self.x)

    def _by_block(self, vector: Array) -> Array:
        return vector if isinstance(self.problem.atoms, L1) else vector[self.order]


def _layout(problem: Problem) -> tuple[Array, Array, Array]:
    """Return the coordinates listed block by block, where each block starts, and its weight."""
    atoms, size = problem.atoms, problem.shape[0]
    assert isinstance(atoms, L1)
    starts = np.arange(size + 1)
    return starts[:-1], starts, atoms.flat_weights(size)


def _largest(margins: Array, count: int) -> Array:
    """Return, in increasing order, the positions of the ``count`` largest finite margins."""
    positions = np.flatnonzero(margins > 0)
    if positions.size < count:
        positions = np.flatnonzero(margins > -inf)
    if count < positions.size:
        positions = np.sort(positions[np.argpartition(-margins[positions], count)[:count]])
    return positions


def _into_ball(problem: Problem, x: Array) -> Array:
    """Shrink x in place until it is feasible. A concave level needs several rounds."""
    radius, power = problem.penalty.phi.radius, 1
    while radius < inf and (level := problem.level(x)) > radius * (1 + 1e-13):
        x *= (radius / level) ** power
        power *= 2
    return x


def _needs_columns(problem: Problem) -> str | None:
    assert isinstance(problem.loss, LinearModel)
    operator = problem.loss.operator
    if (
        isinstance(operator, Dense | Sparse)
        or operator.n_rows * problem.shape[0] <= _LARGEST_IMPLICIT
    ):
        return None
    return "needs the columns of A, which at this size must be given as a dense or sparse matrix"
