"""Minimise a quadratic model plus a weighted sum of block norms, by descent and Newton in turn."""

from functools import cached_property

import numpy as np

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import combine
from gaugebench.solvers.working_set.algebra import as_rows, gram, less_means, select
from gaugebench.solvers.working_set.blocks import block_norms
from gaugebench.solvers.working_set.costs import LONGEST_CALL, column_cost, newton_cost
from gaugebench.solvers.working_set.descent import SWEEPS_PER_ROUND, descend
from gaugebench.solvers.working_set.newton import newton_points
from gaugebench.solvers.working_set.quadratic import (
    Quadratic,
    diagonal_bound,
    model_value,
    move,
    partials,
)

_MAX_NEWTON_STEPS = 20  # on one model
_COHERENT = 2.0  # the squared sum of unit columns, over what it is for orthogonal ones
_LARGEST_NEWTON_SYSTEM = 6000  # 0.3 GB a copy
_OVER_RELAXATION = 1.2  # steps converge up to twice their safe length, and sooner if a bit long
_FEW_REFUSED = 4  # of the Newton points: the next is a sixteenth of the step
_FIRST_DAMPING = 1e-3


class Model:
    """A quadratic with its Hessian's diagonal, ready to be minimised under any thresholds."""

    def __init__(self, q: Quadratic, diagonal: Array) -> None:
        self.q = q
        self._diagonal = diagonal
        self._image_size = int(q.slots.max(initial=q.columns.n_rows)) + 1
        has_groups = self._has_groups = q.blocks.weights.size < diagonal.size
        bound = diagonal_bound(q, diagonal, np.zeros(self._image_size)) if has_groups else diagonal
        self._curvatures = bound / _OVER_RELAXATION
        self._damping = 0.0  # of Newton steps on groups

    def start(self) -> tuple[Array, Array]:
        """Return a copy of the anchor, and its image."""
        return self.q.anchor.copy(), np.zeros(self._image_size)

    def minimise(self, thresholds: Array, x: Array, image: Array, goal: float) -> None:
        """Bring x and its image, in place, to a violation of at most ``goal``.

        Descent gets as much work as a Newton step would take before one is tried. Whichever of
        the two suits the problem, at most about half the time is then lost on the other.
        """
        deadline.check()
        violation = descend(self.q, self._curvatures, thresholds, x, image, goal, 1, False)
        previous_value = np.inf
        for _ in range(_MAX_NEWTON_STEPS):
            if violation > goal:
                violation = self._descend(thresholds, x, image, goal)
            if not violation > goal:
                return
            self._newton_step(thresholds, x, image)
            value = model_value(self.q, thresholds, x, image)
            if not value < previous_value:
                return
            previous_value = value

    @cached_property
    def _is_coherent(self) -> bool:
        """Whether the columns share a direction, as counts of words do.

        Descent in a fixed order is then several times slower than in a random one. Otherwise it
        is the faster by a third.
        """
        q = self.q
        is_used = self._diagonal > 0
        units = np.zeros(is_used.size)
        units[is_used] = self._diagonal[is_used] ** -0.5
        total = combine(q.columns, units)
        if q.is_gram:
            square = total @ units
        else:
            square = total @ total - np.sum(np.bincount(q.slots, q.means * units) ** 2)
        return bool(q.scale * square > _COHERENT * units.size)

    def _descend(self, thresholds: Array, x: Array, image: Array, goal: float) -> float:
        """Descend for about the cost of a Newton step, in short calls. Return the violation."""
        q = self.q
        size = int(np.count_nonzero(x))
        one_round = (SWEEPS_PER_ROUND * size + q.anchor.size) * column_cost(q.columns)
        n_rounds = 1 + int(newton_cost(q.columns, q.is_gram, size) / one_round)
        per_call = 1 + int(LONGEST_CALL / one_round)
        for n_done in range(0, n_rounds, per_call):
            deadline.check()
            rounds = min(per_call, n_rounds - n_done)
            violation = descend(
                q, self._curvatures, thresholds, x, image, goal, rounds, self._is_coherent
            )
            if not violation > goal:
                break
        return violation

    def _newton_step(self, thresholds: Array, x: Array, image: Array) -> None:
        """Move to the first of the Newton points on the support that is no worse than x."""
        q = self.q
        used = np.flatnonzero(block_norms(x, q.blocks.starts))
        blocks, support = q.blocks.take(used)
        if not 0 < support.size <= _LARGEST_NEWTON_SYSTEM:
            return
        if q.is_gram:
            hessian = as_rows(q.columns).take(support, axis=0).take(support, axis=1)
        else:
            hessian = gram(select(q.columns, support))
            hessian = less_means(hessian, q.means[support], q.slots[support])
        hessian *= q.scale
        hessian.flat[:: support.size + 1] += q.ridge
        gradient = partials(q, support, x, image)
        value = model_value(q, thresholds, x, image)
        ceiling = value + 1e-14 * abs(value)  # allows for rounding
        penalty = blocks.starts, thresholds[used], blocks.nonnegative
        n_refused = 0
        for point in newton_points(hessian, gradient, x[support], *penalty, self._damping):
            trial, trial_image = x.copy(), image.copy()
            move(q, support, point, trial, trial_image)
            if model_value(q, thresholds, trial, trial_image) <= ceiling:
                x[:] = trial
                image[:] = trial_image
                break
            n_refused += 1
        if self._has_groups:
            self._adapt_damping(n_refused)

    def _adapt_damping(self, n_refused: int) -> None:
        """As Levenberg and Marquardt do, damp more after a short step and less after a full one."""
        if n_refused > _FEW_REFUSED:
            self._damping = min(max(10 * self._damping, _FIRST_DAMPING), 1.0)
        elif n_refused <= 1:
            self._damping /= 10
