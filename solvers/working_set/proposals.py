"""What to offer for a `MinimumGauge`, from the solutions that the search for its weight passes.

Under Ax = b the sought weight is zero, and near it rounding hides the direction of the residual.
But the path of solutions ends in a straight piece, or under groups in a smooth one. So the last two
points are extrapolated to the level, and the dual point is the residual from before that.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator, lsqr

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array
from gaugebench.numerics.passes import correlate
from gaugebench.problems.certificates.certificate import relative
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.solvers.working_set.blocks import block_norms
from gaugebench.solvers.working_set.restricted import Restricted

_VANISHED = 1e-9  # a block that extrapolation leaves this share of is zero at the path's end
_MOST_REFINING_STEPS = 1000


class Proposal(NamedTuple):
    """A point on the working set, a dual point, and about the error that the certificate finds."""

    x: Array
    y: Array
    error: float


class Proposals:
    """Keeps the ``best`` proposal so far."""

    def __init__(self, problem: MinimumGauge, restricted: Restricted) -> None:
        self._problem = problem
        self._restricted = restricted
        self._is_squares = isinstance(restricted.loss, LeastSquares) and restricted.ridge == 0
        self._previous = restricted.x, restricted.loss_value()
        self._bound, self._dual = -inf, np.zeros(0)  # the best lower bound, and its proof
        self._source: tuple[Array, Array, float] | None = None  # x, y and the weight behind `best`
        self.best = Proposal(restricted.x, np.zeros(0), inf)

    def update(self, top_score: float, weight: float, extrapolates: bool) -> None:
        """Take in the solution for a weight, at which the whole gradient has that top score."""
        restricted = self._restricted
        x, value = restricted.x, restricted.loss_value()
        y = -restricted.loss.fit_gradient(restricted.prediction)
        gap = abs(top_score / weight - 1)
        least_error = self.best.error
        self._offer(x, y, gap, value)
        if extrapolates and self._is_squares and self._previous[1] > value:
            self._raise_bound(y, top_score)
            end = self._extrapolate(x, value)
            gap = abs(1 - relative(self._bound, self._gauge(end)))
            end_value = restricted.loss.fit_value(restricted.subset.image(end))
            self._offer(end, self._dual, gap, end_value)
        if self._is_squares and extrapolates and self.best.error < least_error:
            self._source = x, y, weight
        self._previous = x, value

    def refined_dual(self) -> Array | None:
        """Return a better y for the best point, or None.

        A tiny residual is mostly the rounding of Ax. One step of iterative refinement makes A'y
        a subgradient on the support again.
        """
        if self._source is None:
            return None
        problem, subset = self._problem, self._restricted.subset
        x, y, weight = self._source
        x = np.pad(x, (0, subset.indices.size - x.size))
        sizes = np.diff(subset.blocks.starts)
        norms = np.repeat(block_norms(x, subset.blocks.starts), sizes)
        support = np.flatnonzero(norms)
        subgradient = np.repeat(subset.blocks.weights, sizes) * x / np.where(norms > 0, norms, 1)

        def scores(u: Array) -> Array:
            deadline.check()
            return correlate(subset.columns, u, support)

        on_support = LinearOperator((x.size, y.size), scores, subset.image, dtype=float)
        y = y / weight
        y += lsqr(on_support, subgradient - scores(y), iter_lim=_MOST_REFINING_STEPS)[0]
        return y if problem._bound_from(y) > problem._bound_from(self.best.y) else None

    def _raise_bound(self, y: Array, top_score: float) -> None:
        """Keep the better y. With free blocks the bound is a guess, so the later one is kept."""
        loss = self._restricted.loss
        noise = sqrt(2 * self._problem.level / loss.scale)
        bound = relative(y @ loss.targets - noise * norm(y), top_score)
        if inf > bound > self._bound or not self._restricted.subset.blocks.weights.all():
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
