"""What to offer for a `MinimumGauge`, from the solutions that the search for its weight passes.

Under Ax = b the sought weight is zero, and near it rounding hides the direction of the residual.
But the path of solutions ends in a straight piece, or under groups in a smooth one. So the last two
points are extrapolated to the level, and the dual point is the residual from before that.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from gaugebench.numerics.checks import Array
from gaugebench.problems.certificates.certificate import relative
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.solvers.working_set.blocks import block_norms
from gaugebench.solvers.working_set.refinement import realigned
from gaugebench.solvers.working_set.restricted import Restricted

NEARLY_SOLVED = 1e-4  # the error below which rounding may be what is left
_BLUR = 10  # what rounding does to a residual's scores, over what it does to x alone
_VANISHED = 1e-9  # a block that extrapolation leaves this share of is zero at the path's end
_PROGRESS = 0.99  # the share of its least value that an error has to get under
_ROUNDING = 1e-13  # a relative misfit that no weight can lower


class Proposal(NamedTuple):
    """A point on the working set, a dual point, and about the error that the certificate finds."""

    x: Array
    y: Array
    error: float


class Proposals:
    """Keeps the ``best`` proposal so far, and says if the last update ``has_progressed``."""

    def __init__(self, problem: MinimumGauge, restricted: Restricted) -> None:
        self._problem = problem
        self._restricted = restricted
        self._is_squares = isinstance(restricted.loss, LeastSquares) and restricted.ridge == 0
        self._previous = restricted.x, restricted.loss_value()
        self._bound, self._dual = -inf, np.zeros(0)  # the best lower bound, and its proof
        self._least_misfit = inf
        self.has_progressed = True
        self.best = Proposal(restricted.x, np.zeros(0), inf)

    def update(self, top_score: float, weight: float, extrapolates: bool) -> None:
        """Take in the solution for a weight, at which the whole gradient has that top score."""
        restricted = self._restricted
        x, value = restricted.x, restricted.loss_value()
        y = -restricted.loss.fit_gradient(restricted.prediction)
        if self._is_squares:
            self._raise_bound(y, top_score, weight)
            if self.best.error < min(self._blur(weight), NEARLY_SOLVED):
                self._realign(y, weight)
            self._reconsider_best()
        least_error = self.best.error
        self._offer(x, y, abs(top_score / weight - 1), value)
        if self._is_squares:
            self._offer_with_best_bound(x, value)
        if self._is_squares and extrapolates and sqrt(self._previous[1]) > sqrt(value):
            end = self._extrapolate(x, value)
            end_value = restricted.loss.fit_value(restricted.subset.image(end))
            self._offer_with_best_bound(end, end_value)
        self._previous = x, value

        # An early extrapolation may stay the best for long, while the solutions still close in.
        misfit = max(abs(self._problem._relative_misfit(value)), _ROUNDING)
        is_closer = misfit < _PROGRESS * self._least_misfit
        self.has_progressed = is_closer or self.best.error < _PROGRESS * least_error
        self._least_misfit = min(misfit, self._least_misfit)

    def _blur(self, weight: float) -> float:
        """Return about the share by which rounding may have changed a score."""
        blocks = self._restricted.subset.blocks
        sensitivities = (blocks.weights * blocks.inverse_norms)[blocks.weights > 0]
        if not sensitivities.size:
            return 0.0
        return _BLUR * self._restricted.rounding_violation() / (weight * sensitivities.min())

    def _realign(self, y: Array, weight: float) -> None:
        """Mend the scores of a blurred y, and keep it if it then proves more."""
        mended = realigned(self._restricted, y, weight)
        if mended is not None and (bound := self._problem._bound_from(mended)) > self._bound:
            self._bound, self._dual = bound, mended

    def _reconsider_best(self) -> None:
        """Charge the best point for a gauge below the bound, which its misfit must have bought."""
        x, y, error = self.best
        gauge = self._gauge(np.pad(x, (0, self._restricted.x.size - x.size)))
        if 0 < gauge < self._bound:
            self.best = Proposal(x, y, max(error, 1 - gauge / self._bound))

    def _offer_with_best_bound(self, x: Array, value: float) -> None:
        if self._dual.size:
            self._offer(x, self._dual, abs(1 - relative(self._bound, self._gauge(x))), value)

    def _raise_bound(self, y: Array, top_score: float, weight: float) -> None:
        """Keep the better y. With free blocks the bound is a guess, which a later y may refute."""
        restricted = self._restricted
        loss, blocks = restricted.loss, restricted.subset.blocks
        noise = sqrt(2 * self._problem.level / loss.scale)
        # <y, b> as <y, b - Ax> + <A'y, x>, less the free part, whose rounding may outweigh it.
        alignments = -np.add.reduceat(restricted.gradient * restricted.x, blocks.starts[:-1])
        offset = y @ y / loss.scale + alignments[blocks.weights > 0].sum()
        bound = relative(offset - noise * norm(y), top_score)
        without_blur = self._gauge(restricted.x) + (y @ y / loss.scale - noise * norm(y)) / weight
        is_refuted = not blocks.weights.all() and self._bound > without_blur
        if inf > bound > self._bound or is_refuted:
            self._bound, self._dual = bound, y

    def _extrapolate(self, x: Array, value: float) -> Array:
        """Follow the line through the last two points to the level. No block passes zero."""
        subset, level = self._restricted.subset, self._problem.level
        previous, previous_value = self._previous
        reach = (sqrt(value) - sqrt(level)) / (sqrt(previous_value) - sqrt(value))
        end = x + reach * (x - np.pad(previous, (0, x.size - previous.size)))
        starts = subset.blocks.starts
        is_left = np.add.reduceat(end * x, starts[:-1]) > _VANISHED * block_norms(x, starts) ** 2
        return end * np.repeat(is_left, np.diff(starts))

    def _offer(self, x: Array, y: Array, gap: float, value: float) -> None:
        problem = self._problem
        error = problem._relative_misfit(value)
        if self._gauge(x) > 0:  # then a fit that is better than asked for is wasteful
            error = max(abs(error), gap)
        if not error > self.best.error:
            self.best = Proposal(x, y, max(error, 0.0))

    def _gauge(self, x: Array) -> float:
        blocks = self._restricted.subset.blocks
        return float(blocks.weights @ block_norms(x, blocks.starts))
