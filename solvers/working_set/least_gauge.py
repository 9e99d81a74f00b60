"""A `MinimumGauge`: search for its weight, and refine the result if rounding ends that search."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, compact
from gaugebench.problems.certificates.certificate import relative
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.solvers.base import Estimated
from gaugebench.solvers.working_set.gauge_search import search_gauge, with_linear_penalty
from gaugebench.solvers.working_set.outer import Outer, point_of
from gaugebench.solvers.working_set.proposals import NEARLY_SOLVED, Proposal
from gaugebench.solvers.working_set.refinement import bulk_of, remainder

_USEFUL_START = 100  # the factor within which a start's loss, above its infimum, meets the level
_CLOSED_GAP = 1e-11  # an error that is not worth refining
_SHARES_LEFT = 1e-4, 1e-8  # of the solution, in each round of refinement
_LONGEST_ROUND = 60  # in iterations: about twice as many as bring the weight down to rounding


def least_gauge(problem: MinimumGauge, x0: Array, initial_size: int | None) -> Iterator[Estimated]:
    """Yield the best point so far, with its dual point."""
    outer = Outer(with_linear_penalty(problem), _useful_start(problem, x0), initial_size)
    for proposal in search_gauge(problem, outer):
        best = _as_step(problem, proposal)
        yield best
    restricted = outer.restricted
    is_squares = isinstance(problem.loss, LeastSquares) and restricted.ridge == 0
    if is_squares and abs(problem._relative_misfit(restricted.loss_value())) < NEARLY_SOLVED:
        yield from _refine(problem, outer, _judged(problem, best), initial_size)


def _refine(
    problem: MinimumGauge, outer: Outer, best: Estimated, initial_size: int | None
) -> Iterator[Estimated]:
    """Set the bulk of the latest solution aside, and solve for the remainder from zero."""
    latest = outer.latent_of(outer.restricted.x)
    for share in _SHARES_LEFT:
        if best.relative_gap <= _CLOSED_GAP or not latest.any():
            return
        bulk = bulk_of(latest, outer.candidates, share)
        rest = remainder(problem, point_of(problem, bulk))
        inner = Outer(with_linear_penalty(rest), np.zeros(problem.shape), initial_size)
        for proposal in islice(search_gauge(rest, inner), _LONGEST_ROUND):
            yield best
            if proposal.error <= _CLOSED_GAP:
                break
        refined = _judged(problem, _as_step(problem, proposal._replace(x=bulk + proposal.x)))
        if refined.relative_gap < best.relative_gap:
            best, latest = refined, bulk + inner.latent_of(inner.restricted.x)
            yield replace(best, n_iter=0)


def _as_step(problem: MinimumGauge, proposal: Proposal) -> Estimated:
    point = compact(point_of(problem, proposal.x))
    dual = _whole_dual(problem, point, proposal.y)
    return Estimated(point, dual=dual, relative_gap=proposal.error)


def _judged(problem: MinimumGauge, step: Estimated) -> Estimated:
    """Put the certificate's error in place of the estimate."""
    assert not callable(step.x)
    verdict = problem.certify(step.x, step.dual)
    return replace(step, relative_gap=max(verdict.relative_gap, verdict.relative_infeasibility))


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
