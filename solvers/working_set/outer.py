"""The whole problem beside its working set, and the two moves between them."""

from math import inf, sqrt

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.atoms.group_split import GroupSplit
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.base import BaseProblem
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.problem import Problem
from gaugebench.solvers.working_set.candidates import Candidates
from gaugebench.solvers.working_set.costs import newton_cost
from gaugebench.solvers.working_set.restricted import Restricted
from gaugebench.solvers.working_set.subset import Subset

_COARSE = 0.1  # the share of the violation that a rough solve on the working set leaves
_FINE = 1e-6  # and the share that a precise one leaves


class Outer:
    """A problem's blocks, split into the ``candidates`` and those of the ``restricted`` problem.

    The first working set is the support of the start, which is made feasible.

    Attributes
    ----------
    point : array or GroupSplit
        x, as of the last `update`.
    """

    def __init__(self, problem: Problem, x: Array, initial_size: int | None) -> None:
        self._problem = problem
        self._latent, self.candidates, self.restricted = _set_up(problem, x)
        self._min_growth = initial_size or _default_size(self.candidates)
        self.point = point_of(problem, self._latent)

    def grow(self, violation: float) -> float:
        """Add the worst violators, and return the violation that the next solve may leave.

        Near misses come along, which may save a pass over A.
        """
        candidates, restricted = self.candidates, self.restricted
        count = _growth(candidates, restricted, self._min_growth)
        accuracy = _accuracy(candidates, restricted, count)
        entering = candidates.take_worst(count, near_miss=violation / 2)
        restricted.extend(entering, self._latent, candidates.gradient)
        return accuracy * violation

    def update(self, skip_below: float) -> None:
        """Take up the restricted problem's point, and compute the whole gradient there."""
        candidates, restricted = self.candidates, self.restricted
        self._latent[restricted.subset.positions] = restricted.x
        self.point = point_of(self._problem, self._latent)
        candidates.update_gradient(dense(self.point).ravel(), restricted.prediction, skip_below)
        restricted.gradient = candidates.gradient[restricted.subset.indices]

    def latent_of(self, x: Array) -> Array:
        """Return the whole latent vector for a point on this working set, or on an earlier one."""
        latent = np.zeros(self._latent.size)
        latent[self.restricted.subset.positions[: x.size]] = x
        return latent


def predict(loss: RowLoss, x: Array) -> Array:
    """Return Ax."""
    return loss.operator.apply_sparse(x) if x.any() else np.zeros(loss.operator.n_rows)


def _set_up(problem: Problem, x: Array) -> tuple[Array, Candidates, Restricted]:
    """Return a feasible latent vector, and split the blocks: x's are the first working set."""
    atoms = problem.atoms
    assert isinstance(problem.loss, RowLoss)
    loss, ridge = problem.loss.without_ridge(), problem.loss.linear_model.ridge
    if isinstance(atoms, Groups):
        x = atoms.prox(x, 0.0)  # zero outside the groups
    elif isinstance(atoms, L1):
        x = atoms.allowed_part(x)
    _shrink_into_ball(problem, x)
    prediction = predict(loss, x)
    latent = atoms.latent(x) if isinstance(atoms, Groups) else x.ravel()
    x = x.ravel()
    candidates = Candidates(problem, loss, ridge, x, prediction)
    subset = Subset(candidates.design, candidates.blocks, candidates.order)
    restricted = Restricted(problem, loss, ridge, subset, prediction)
    restricted.extend(candidates.take_support(x), latent, candidates.gradient)
    start = np.zeros(latent.size)  # without what x had on zero columns
    start[subset.positions] = restricted.x
    return start, candidates, restricted


def point_of(problem: BaseProblem, latent: Array) -> Point:
    """Return x. If groups overlap it keeps its split, which spares the certificate a search."""
    atoms = problem.atoms
    if not isinstance(atoms, Groups):
        return latent.reshape(problem.shape)
    if atoms.overlapping:
        return GroupSplit(atoms, latent, problem.shape)
    return atoms.synthesise(latent, problem.shape)


def _default_size(candidates: Candidates) -> int:
    """Return the number of blocks that hold about 1.5 sqrt(n) columns, and at least ten."""
    return max(int(1.5 * candidates.n_blocks / sqrt(candidates.n_columns)), 10)


def _growth(candidates: Candidates, restricted: Restricted, min_growth: int) -> int:
    """Return how many blocks may enter.

    The set triples while all its blocks are nonzero, and grows more slowly as fewer are. It takes
    in at most one near miss for each violator, and one more for every ten nonzero blocks.
    """
    n_nonzero = restricted.n_nonzero
    nonzero_share = n_nonzero / max(restricted.subset.members.size, 1)
    growth = max(min_growth, int(2 * n_nonzero * nonzero_share**2))
    return min(growth, 2 * candidates.n_violators + n_nonzero // 10)


def _accuracy(candidates: Candidates, restricted: Restricted, n_entering: int) -> float:
    """Return the share of the violation that the solve on the working set may leave.

    A precise solve may save a pass over A. It is worth its cost if that is well below a pass's,
    or if so few violators are left that the working set is nearly final.
    """
    n_nonzero = restricted.n_nonzero
    expected_blocks = n_nonzero + min(n_entering, candidates.n_violators)
    expected_columns = expected_blocks * candidates.n_columns // candidates.n_blocks
    cost = newton_cost(restricted.subset.columns, restricted.is_gram, expected_columns)
    is_cheap = restricted.is_quadratic and cost < candidates.design.pass_cost / 2
    is_nearly_final = candidates.n_violators <= n_nonzero / 5
    return _FINE if is_cheap or is_nearly_final else _COARSE


def _shrink_into_ball(problem: Problem, x: Array) -> None:
    """Scale x in place until it is feasible. A concave level needs several, ever bolder rounds."""
    radius = problem.penalty.max_level
    if radius == inf:
        return
    power = 1
    level = problem.level(x)
    while level > radius * (1 + 1e-13):  # rounding apart
        x *= (radius / level) ** power
        power *= 2
        level = problem.level(x)
