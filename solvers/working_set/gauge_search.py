"""The outer loop for a `MinimumGauge`. Its weight moves, which rules out screening."""

from collections.abc import Iterator

from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.problems.penalties import Linear
from gaugebench.problems.problem import Problem
from gaugebench.solvers.working_set.outer import Outer
from gaugebench.solvers.working_set.proposals import Proposal, Proposals
from gaugebench.solvers.working_set.weight_search import WeightSearch

_COMPLETE = 1 + 1e-6  # the top score over the weight, up to which no block is missing
_PATIENCE = 5  # iterations that miss no block and yet do not lower the error


def with_linear_penalty(problem: MinimumGauge) -> Problem:
    """Put a linear penalty, whose weight is still to be found, in place of the level."""
    return Problem(problem.loss, Linear(1.0), problem.atoms)


def search_gauge(problem: MinimumGauge, outer: Outer) -> Iterator[Proposal]:
    """Lower the weight and grow the working set in turn, until that gains nothing.

    Yield the best proposal so far, whose x is a whole latent vector.
    """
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
        yield proposals.best._replace(x=outer.latent_of(proposals.best.x))
        is_hopeful = proposals.has_progressed or search.has_room_to_fall(candidates.blocks)
        # A growing working set is no idleness. Nor is a weight on its way down to the top score,
        # which fitting the free blocks can leave far below it.
        has_grown = not is_complete and restricted.x.size > size
        is_coming_down = 0 < candidates.top_score < search.weight < 0.99 * search.last_weight
        is_idle = not (has_grown or is_coming_down)
        n_idle = 0 if is_hopeful else n_idle + is_idle
