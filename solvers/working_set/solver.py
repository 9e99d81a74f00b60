"""The outer loop: judge every block, screen, and let the most promising ones in."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Dense, Sparse
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.logistic import Logistic
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.penalties import Ball, Linear, Power
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Solver, Step
from gaugebench.solvers.requirements import needs, needs_real_vector
from gaugebench.solvers.working_set.costs import newton_cost
from gaugebench.solvers.working_set.pool import Pool
from gaugebench.solvers.working_set.restricted import Restricted
from gaugebench.solvers.working_set.subset import Subset

_COARSE, _FINE = 0.1, 1e-6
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
    initial_size : int, optional
        The number of blocks that enter first. By default 1.5 sqrt(n) of the n columns do,
        whose Gram matrix costs less than one product with A.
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

    initial_size: int | None = None
    screening: bool = True

    def __post_init__(self) -> None:
        if self.initial_size is not None:
            checks.store(self, initial_size=checks.count("initial_size", self.initial_size, 1))
        checks.one_of("screening", self.screening, (True, False))

    def unsupported(self, problem: Problem) -> str | None:
        if problem.sparsifier is not None and np.isinf(problem.sparsifier.slope(0.0)):
            return "needs a sparsifier with a finite slope at zero: stabilize it with a shift"
        return (
            needs(problem, "loss", LeastSquares, Logistic)
            or needs(problem, "penalty", Linear, Power, Ball)
            or needs(problem, "atoms", L1, Groups)
            or needs_real_vector(problem)
            or _needs_disjoint_groups(problem)
            or _needs_columns(problem)
        )

    def iterate(self, problem: Problem, x0: Array) -> Iterator[Step]:
        x, pool, small = _set_up(problem, x0)
        screens = self.screening and problem.convex and pool.blocks.weights.all()
        least = self.initial_size or max(int(1.5 * pool.kept.size / sqrt(pool.order.size)), 10)
        # Only a linear penalty has an entry score that holds at every x.
        safe_score = small.entry_score() if problem.penalty.is_linear else 0.0
        lowest, idle = np.full(2, inf), 0
        while idle < _PATIENCE:
            violation = max(small.violation(), pool.rank(small.entry_score()))
            progress = np.array([small.objective(), violation])
            idle = 0 if (progress < lowest).any() else idle + 1
            lowest = np.minimum(lowest, progress)
            if violation > 0:
                room, accuracy = _plan(pool, small, least)
                small.extend(pool.take_best(room, -violation / 2), x, pool.gradient)
                small.improve(accuracy * violation)
                x[small.subset.indices] = small.x
                small.gradient = pool.update(small.prediction, safe_score)[small.subset.indices]
            if screens:
                pool.screen(small.prediction, small.objective())
            yield Step(x, kept=pool.kept, screening="safe") if screens else Step(x)
            if not violation > 0:
                return


def _set_up(problem: Problem, x: Array) -> tuple[Array, Pool, Restricted]:
    """Return the start, and the whole and the small problem there."""
    loss = problem.loss
    assert isinstance(loss, RowLoss)
    if isinstance(atoms := problem.atoms, Groups):
        x = atoms.synthesise(atoms.analyse(x), x.shape)  # zero outside the groups
    x = _into_ball(problem, x)
    prediction = loss.operator.apply(x) if x.any() else np.zeros(loss.targets.size)
    pool = Pool(problem, loss, prediction)
    small = Restricted(problem, loss, Subset(pool.design, pool.blocks, pool.order), prediction)
    small.extend(pool.take_used(x), x, pool.gradient)
    start = np.zeros(x.size)  # without what x had on zero columns
    start[small.subset.indices] = small.x
    return start, pool, small


def _plan(pool: Pool, small: Restricted, least: int) -> tuple[int, float]:
    """Return how many blocks may enter, and the share of the violation that may remain.

    The set grows fastest while nearly all its blocks prove useful. A few that are not violators
    yet come along, as that may save a pass over A. For the same reason the small problem is solved
    finely if that is cheaper than a pass; otherwise, only once few violators are left.
    """
    n_used, n_held, n_violators = small.n_used, small.subset.members.size, pool.n_violators
    growth = int(2 * n_used * (n_used / max(n_held, 1)) ** 2)
    room = min(max(least, growth), 2 * n_violators + n_used // 10)
    n_unknowns = (n_used + min(room, n_violators)) * pool.order.size // pool.kept.size
    cost = newton_cost(small.subset.columns, small.is_gram, n_unknowns)
    is_cheap = small.is_quadratic and cost < pool.design.pass_cost / 2
    return room, _FINE if is_cheap or n_violators <= n_used / 5 else _COARSE


def _into_ball(problem: Problem, x: Array) -> Array:
    """Shrink x in place until it is feasible. A concave level needs several rounds."""
    radius, power = problem.penalty.max_level, 1
    while radius < inf and (level := problem.level(x)) > radius * (1 + 1e-13):
        x *= (radius / level) ** power
        power *= 2
    return x


def _needs_columns(problem: Problem) -> str | None:
    assert isinstance(problem.loss, RowLoss)
    operator = problem.loss.operator
    entries = operator.n_rows * problem.shape[0]
    if isinstance(operator, Dense | Sparse) or entries <= _LARGEST_IMPLICIT:
        return None
    return "needs the columns of A, which at this size must be given as a dense or sparse matrix"


def _needs_disjoint_groups(problem: Problem) -> str | None:
    atoms = problem.atoms
    if isinstance(atoms, Groups) and (atoms.overlapping or atoms.norm != 2):
        return "needs groups that do not overlap, with the Euclidean norm"
    return None
