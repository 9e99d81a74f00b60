"""The outer loop for a `MinimumGauge`. Its weight moves, which rules out screening."""

from collections.abc import Iterator

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, compact
from gaugebench.problems.atoms.group_split import GroupSplit
from gaugebench.problems.certificates.certificate import relative
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.problems.penalties import Linear
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Estimated, Step
from gaugebench.solvers.working_set.outer import Outer
from gaugebench.solvers.working_set.proposals import Proposals
from gaugebench.solvers.working_set.weight_search import WeightSearch

_COMPLETE = 1 + 1e-6  # the top score over the weight, up to which no block is missing
_PATIENCE = 5  # iterations that miss no block and yet do not lower the error
_NEARLY_SOLVED, _CLOSED_GAP = 1e-4, 1e-11  # the errors between which a search for y is worth it
_USEFUL_START = 100  # the factor within which a start's loss, above its infimum, meets the level


def with_linear_penalty(problem: MinimumGauge) -> Problem:
    """Put a linear penalty, whose weight is still to be found, in place of the level."""
    return Problem(problem.loss, Linear(1.0), problem.atoms)


def least_gauge(problem: MinimumGauge, x0: Array, initial_size: int | None) -> Iterator[Step]:
    """Lower the weight and grow the working set in turn, and yield the best proposal so far."""
    outer = Outer(with_linear_penalty(problem), _useful_start(problem, x0), initial_size)
    candidates, restricted = outer.candidates, outer.restricted
    search = WeightSearch(restricted, problem.level, candidates.top_score)
    proposals = Proposals(problem, restricted)
    n_idle = 0

    while n_idle < _PATIENCE:
        # 1. Measure how far x is from optimal for the next weight.
        outside = candidates.rank(search.entry_score())
        violation = max(restricted.violation(), outside)
        is_complete = not outside > 0 or candidates.top_score <= _COMPLETE * search.last_weight

        # 2. Add the worst violators, and try weights on the working set.
        size = restricted.x.size
        if violation > 0:
            search.solve(outer.grow(violation), is_complete)
            outer.update(skip_below=search.entry_score())
        search.hold_back(candidates.top_score)

        # 3. Offer the solution, or where the path of solutions is heading.
        proposals.update(candidates.top_score, search.last_weight, extrapolates=search.is_far)
        x, y, error = proposals.best
        point = compact(outer.point_of(x))
        dual = _whole_dual(problem, point, y)
        yield Estimated(point, dual=dual, relative_gap=error)
        is_hopeful = proposals.has_progressed or search.has_room_to_fall(candidates.blocks)
        # A growing working set is no idleness. Nor is a weight on its way down to the top score,
        # which fitting the free blocks can leave far below it.
        has_grown = not is_complete and restricted.x.size > size
        is_coming_down = 0 < candidates.top_score < search.weight < 0.99 * search.last_weight
        is_idle = not (has_grown or is_coming_down)
        n_idle = 0 if is_hopeful else n_idle + is_idle

    # Rounding has blurred the residual, and the certificate's own search may yet find a better y.
    # For overlapping groups that would take thousands of iterative proxes.
    if error < _NEARLY_SOLVED and not isinstance(point, GroupSplit):
        bound, searched = problem._search(point, goal=(1 - _CLOSED_GAP) * problem.objective(point))
        if bound > problem._bound_from(dual):
            yield Step(point, n_iter=0, dual=searched)


def _useful_start(problem: MinimumGauge, x0: Array) -> Array:
    """Return x0 if it fits about as well as is asked. Otherwise it says nothing of the weight."""
    assert isinstance(problem.loss, RowLoss)
    if not x0.any():
        return x0
    infimum = problem.loss.infimum
    ratio = relative(problem.loss.value(x0) - infimum, problem.level - infimum)
    return x0 if 1 / _USEFUL_START < ratio < _USEFUL_START else np.zeros_like(x0)


def _whole_dual(problem: MinimumGauge, x: Point, y: Array) -> Array:
    """Return y or, with a ridge, the dual point at x that has the ridge's rows too."""
    loss = problem.loss
    assert isinstance(loss, RowLoss)
    return y if loss.linear_model.ridge == 0 else -loss.fit_gradient(loss.operator.apply_sparse(x))
