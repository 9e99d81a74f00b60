"""The blocks of the whole problem: which should enter the working set, and which never will."""

from math import prod

import numpy as np

from gaugebench.numerics.checks import Array, frozen
from gaugebench.numerics.jit import kernel
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.certificates.screening import dual_radius, is_ruled_out
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.problem import Problem
from gaugebench.solvers.working_set.blocks import Partition, block_norms
from gaugebench.solvers.working_set.design import Design


class Candidates:
    """The blocks of a problem, scored by the gradient g of f.

    Block b has the *score* ||g_b|| / w_b. If it is zero and its score exceeds the penalty's slope,
    the *entry score*, it violates the optimality conditions. Under nonnegative atoms only the
    negative part of g counts. ``loss`` is the problem's without its ridge, which is added here.

    Attributes
    ----------
    order : array
        The columns of A, listed block by block; ``blocks`` partitions this list.
    kept : boolean array
        The blocks that are not ruled out. Those whose columns vanish are out from the start, as
        are all but the unpenalised ones in a ball of radius zero.
    gradient : array
        Of f; it is right on the working set, and on the blocks that `rank` considers.
    n_violators : int
        How many blocks outside the working set should not be zero, as of the last `rank`.
    """

    def __init__(
        self, problem: Problem, loss: RowLoss, ridge: float, x: Array, prediction: Array
    ) -> None:
        self._loss = loss
        self._ridge = ridge
        self._x = x
        self._penalty = problem.penalty
        self._atoms = problem.atoms
        self._nonnegative = isinstance(self._atoms, L1) and self._atoms.nonnegative
        if isinstance(self._atoms, Groups):
            self.order = self._atoms.indices
            starts = self._atoms.starts.copy()
            weights = np.ones(starts.size - 1)
        else:
            assert isinstance(self._atoms, L1)
            starts = np.arange(prod(loss.shape) + 1)
            self.order = starts[:-1]
            weights = self._atoms.flat_weights(self.order.size)
        self.n_columns = self.order.size
        self.n_blocks = weights.size
        self._is_weighted = bool((weights != 1).any())

        self._slopes = loss.fit_gradient(prediction)
        self.design = Design(loss.linear_model, self._slopes)
        self._gradient_norms = self._take_gradient(self.design.correlations(self._slopes), starts)
        norms = self.design.norms
        if isinstance(self._atoms, Groups):
            norms = self._block_norms(norms, starts)
        self._column_norms = frozen(norms)  # ||A_b||, Frobenius
        lengths = self._column_norms
        if ridge > 0:  # it lengthens each column by a row of its own
            curvature = loss.curvature_scale(prediction) or loss.scale
            lengths = np.sqrt(lengths**2 + ridge / curvature)
        with np.errstate(divide="ignore", invalid="ignore"):
            self.blocks = Partition(starts, weights, 1 / lengths, self._nonnegative)
            self._atom_norms = self._over_weights(lengths)  # at least ||Aa|| for b's atoms a

        self.kept = self._column_norms > 0
        if self._penalty.max_level == 0:  # no finite multiplier stands for this ball
            self.kept &= weights == 0
        self.n_violators = 0
        self._is_exact = self.kept.copy()  # elsewhere the gradient's norm is an upper bound
        self._in_working_set = np.zeros(self.n_blocks, bool)
        self._violations = np.empty(self.n_blocks)

    @property
    def can_screen(self) -> bool:
        """Whether a duality gap exists, and bounds the distance to the optimal dual point."""
        loss = self._loss
        return loss.has_conjugate and loss.curvature is not None and bool(self.blocks.weights.all())

    @property
    def top_score(self) -> float:
        """The highest score of a penalised block, or a bound above it."""
        weights = self.blocks.weights
        return float(np.max(self._gradient_norms / np.where(weights > 0, weights, np.inf)))

    def update_gradient(self, x: Array, prediction: Array, skip_below: float) -> None:
        """Compute the gradient, except on blocks whose score is sure to be below ``skip_below``.

        ||g_b|| moves by at most ||A_b|| times the move of h'. Where that bound is low enough, the
        block's columns are not read, and the bound stands in for the norm.
        """
        slopes = self._loss.fit_gradient(prediction)
        move = float(np.linalg.norm(slopes - self._slopes))
        norms, masks = self._gradient_norms, (self.kept, self._in_working_set, self._is_exact)
        _raise_to_bounds(norms, move, self._column_norms, skip_below, self.blocks.weights, *masks)
        wanted = self._is_exact
        if isinstance(self._atoms, Groups):
            wanted = self._atoms.coordinates(wanted, self._loss.shape)
        self._slopes = slopes
        self._x = x
        del self.gradient  # on wide data, fresh memory costs as much as the product
        computed = self._take_gradient(self.design.correlations(slopes, wanted), self.blocks.starts)
        np.maximum(norms, computed, out=norms)

    def rank(self, entry_score: float) -> float:
        """Find the violation of each block outside the working set, and return the largest."""
        eligible = self._is_exact & self.kept & ~self._in_working_set
        _fill_violations(self.blocks, self._gradient_norms, entry_score, eligible, self._violations)
        self.n_violators = int(np.count_nonzero(self._violations > 0))
        return self._violations.max()

    def take_worst(self, count: int, near_miss: float) -> Array:
        """Hand over the ``count`` worst violators, made up with blocks within ``near_miss``."""
        cutoff = 0.0 if self.n_violators >= count else -near_miss
        chosen = np.flatnonzero(self._violations > cutoff)
        if chosen.size > count:
            worst = np.argpartition(-self._violations[chosen], count)[:count]
            chosen = np.sort(chosen[worst])
        self._in_working_set[chosen] = True
        return chosen

    def take_support(self, x: Array) -> Array:
        """Hand over the blocks on which x is not zero."""
        self._in_working_set = self.kept & (self._block_norms(x, self.blocks.starts) > 0)
        return np.flatnonzero(self._in_working_set)

    def screen(self, prediction: Array, objective: float) -> float:
        """Rule blocks out by the gap of the problem on those kept, and return that gap.

        That problem has the same solutions as the whole.
        """
        loss, penalty = self._loss, self._penalty
        assert loss.curvature is not None
        scores = self._over_weights(self._gradient_norms)
        top_score = scores.max()

        # The dual point is h', which a linear penalty needs shrunk until no score tops its weight.
        shrink = 1.0
        if penalty.is_linear and top_score > penalty.linear_weight:
            shrink = penalty.linear_weight / top_score
        loss_conjugate = loss.fit_conjugate(shrink * self._slopes)
        if self._ridge > 0:
            loss_conjugate += shrink**2 * self._ridge / 2 * (self._x @ self._x)
        penalty_conjugate = 0.0 if penalty.is_linear else penalty.conjugate(top_score)
        gap = objective + loss_conjugate + penalty_conjugate
        if not np.isfinite(gap):  # the dual point is outside the domain of h*
            return gap

        terms = abs(objective) + abs(loss_conjugate) + abs(penalty_conjugate)
        magnitude = abs(loss.fit_value(np.zeros(prediction.size))) + terms
        radius = dual_radius(loss.curvature, gap, magnitude, False)
        if penalty.is_linear:
            threshold = penalty.linear_weight
        else:  # the least that the top score can be at the optimum
            threshold = np.max(scores - self._atom_norms * radius)
        self.kept &= ~is_ruled_out(scores, self._atom_norms, radius / shrink, threshold / shrink)
        return gap

    def _over_weights(self, values: Array) -> Array:
        return values / self.blocks.weights if self._is_weighted else values

    def _take_gradient(self, correlations: Array, starts: Array) -> Array:
        """Set the gradient, and return the norm of the part of it that counts in each block."""
        self.gradient = correlations + self._ridge * self._x if self._ridge > 0 else correlations
        felt = np.minimum(self.gradient, 0) if self._nonnegative else self.gradient
        return self._block_norms(felt, starts)

    def _block_norms(self, vector: Array, starts: Array) -> Array:
        if isinstance(self._atoms, Groups):
            return block_norms(vector[self.order], starts)
        return np.abs(vector)


@kernel
def _raise_to_bounds(
    norms: Array,
    move: float,
    column_norms: Array,
    skip_below: float,
    weights: Array,
    kept: Array,
    in_working_set: Array,
    is_exact: Array,
) -> None:
    """Mark the blocks that must be read. Leave a bound on the norm of any other that is kept."""
    for b in range(norms.size):
        bound = norms[b] + move * column_norms[b]
        is_read = in_working_set[b] | (kept[b] & (bound >= skip_below * weights[b]))
        is_exact[b] = is_read
        norms[b] = bound if kept[b] & ~is_read else 0.0


@kernel
def _fill_violations(
    blocks: Partition, gradient_norms: Array, entry_score: float, eligible: Array, violations: Array
) -> None:
    """Write (||g_b|| - entry_score w_b) / ||A_b||, which is negative where zero is optimal."""
    _, weights, inverse_norms, _ = blocks
    for b in range(violations.size):
        violation = (gradient_norms[b] - entry_score * weights[b]) * inverse_norms[b]
        violations[b] = violation if eligible[b] else -np.inf
