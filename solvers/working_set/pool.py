"""Every block of the whole problem, with its score: what waits to enter, and what never will."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.certificates.screening import dual_radius, is_ruled_out
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.problem import Problem
from gaugebench.solvers.working_set.blocks import Partition, lengths
from gaugebench.solvers.working_set.design import Design


class Pool:
    """The blocks of a problem, judged by the gradient at a prediction.

    A block's *pull* is the norm of its gradient, and its score is that over its weight.

    Attributes
    ----------
    order : array
        The columns of A, listed block by block; ``blocks`` partitions this list.
    kept : boolean array
        The blocks that are not ruled out. Those whose columns vanish are out from the start.
    gradient : array
        Of f; it is right on the blocks that are taken, and on those that `rank` offers.
    n_violators : int
        How many waiting blocks should not be zero, as of the last `rank`.
    """

    def __init__(self, problem: Problem, loss: RowLoss, prediction: Array) -> None:
        self._loss, self._penalty, self._atoms = loss, problem.penalty, problem.atoms
        self._slopes = loss.fit_gradient(prediction)
        self.design = Design(loss.operator, self._slopes)
        if isinstance(self._atoms, Groups):
            self.order, starts = self._atoms.indices, self._atoms.starts.copy()
            weights = np.ones(starts.size - 1)
        else:
            assert isinstance(self._atoms, L1)
            starts = np.arange(loss.shape[0] + 1)
            self.order, weights = starts[:-1], self._atoms.flat_weights(loss.shape[0])
        self.gradient = self.design.first_correlations
        norms = self._lengths(self.design.norms, starts)
        with np.errstate(divide="ignore", invalid="ignore"):
            self.blocks, self._reaches = Partition(starts, weights, 1 / norms), norms / weights
        self._norms, self.kept, self._fresh = norms, norms > 0, norms > 0
        self._pulls = self._lengths(self.gradient, starts)
        self._taken, self._margins = np.zeros(norms.size, bool), np.empty(norms.size)
        self.n_violators = 0

    def update(self, prediction: Array, safe_score: float) -> Array:
        """Bring the gradient up to date, and return it.

        A score moves by at most the block's reach times the move of h'. Where that keeps it below
        ``safe_score``, the block's columns are not read, and this bound stands in for its score.
        """
        u = self._loss.fit_gradient(prediction)
        bounds = self._pulls + np.linalg.norm(u - self._slopes) * self._norms
        self._fresh = self._taken | (self.kept & (bounds >= safe_score * self.blocks.weights))
        wanted = self._fresh
        if isinstance(self._atoms, Groups):
            wanted = self._atoms.coordinates(wanted, self._loss.shape)
        self._slopes, self.gradient = u, self.design.correlations(u, wanted)
        pulls = self._lengths(self.gradient, self.blocks.starts)
        self._pulls = _merge(self._fresh, pulls, bounds, self.kept)
        return self.gradient

    def rank(self, entry_score: float) -> float:
        """Compare the waiting blocks with a score, and return the largest violation."""
        waiting = self._fresh & self.kept & ~self._taken
        _fill_margins(self.blocks, self._pulls, entry_score, waiting, self._margins)
        self.n_violators = int(np.count_nonzero(self._margins > 0))
        return self._margins.max()

    def take_best(self, count: int, floor: float) -> Array:
        """Hand over up to ``count`` blocks, those that rank highest above the margin ``floor``."""
        chosen = np.flatnonzero(self._margins > (0.0 if self.n_violators >= count else floor))
        if chosen.size > count:
            chosen = np.sort(chosen[np.argpartition(-self._margins[chosen], count)[:count]])
        self._taken[chosen] = True
        return chosen

    def take_used(self, x: Array) -> Array:
        """Hand over the blocks on which x is not zero."""
        self._taken = self.kept & (self._lengths(x, self.blocks.starts) > 0)
        return np.flatnonzero(self._taken)

    def screen(self, prediction: Array, objective: float) -> None:
        """Rule blocks out by the gap of the problem on those kept, which has the same solutions."""
        loss, phi, scores = self._loss, self._penalty, self._pulls / self.blocks.weights
        support, linear = scores.max(), phi.is_linear
        shrink = phi.linear_weight / support if linear and support > phi.linear_weight else 1.0
        u = shrink * loss.fit_gradient(prediction)
        conjugate = 0.0 if linear else self._penalty.conjugate(support)
        terms = objective, loss.fit_conjugate(u), conjugate
        size = loss.fit_value(np.zeros(u.size)) + np.abs(terms).sum()
        radius = dual_radius(loss.curvature, sum(terms), size, False)
        bar = phi.linear_weight if linear else np.max(scores - self._reaches * radius)
        self.kept &= ~is_ruled_out(scores, self._reaches, radius / shrink, bar / shrink)

    def _lengths(self, vector: Array, starts: Array) -> Array:
        if isinstance(self._atoms, Groups):
            return lengths(vector[self.order], starts)
        return np.abs(vector)


@kernel
def _merge(fresh: Array, pulls: Array, bounds: Array, kept: Array) -> Array:
    """Where ``pulls`` are not fresh, put their bounds, or zero for blocks that are ruled out."""
    for b in range(pulls.size):
        pulls[b] = pulls[b] if fresh[b] else bounds[b] * kept[b]
    return pulls


@kernel
def _fill_margins(
    blocks: Partition, pulls: Array, entry_score: float, waiting: Array, margins: Array
) -> None:
    weights, units = blocks.weights, blocks.units
    for b in range(margins.size):
        margin = (pulls[b] - entry_score * weights[b]) * units[b]
        margins[b] = margin if waiting[b] else -np.inf
