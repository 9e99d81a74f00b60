"""Screening across weights: a forecast of the weight at which each column leaves zero."""

from collections.abc import Iterable

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.solvers.working_set.path.members import Members
from gaugebench.solvers.working_set.path.regression import Regression

_MARGIN = 0.25  # see `_entry_weights`: with less, misses cost more than the smaller set saves


class Forecast:
    """The gradient of the whole problem at the last two weights that passed the check.

    Attributes
    ----------
    missed : array
        The columns that the last check found to violate the optimality conditions.
    """

    def __init__(self, regression: Regression, members: Members, gradient: Array) -> None:
        self._regression = regression
        self._members = members
        self._earlier = self._latest = float(self._outside_scores(gradient).max()), gradient
        self.missed = np.empty(0, int)

    def prepare(self, weights: Array, is_used: Array, most: int) -> Array:
        """Admit the columns that the next weights need, and return as many as are provided for.

        No more than about ``most`` columns join. They take the slots of members that are neither
        marked ``is_used`` nor expected to be.
        """
        members, regression = self._members, self._regression
        entries = _entry_weights(
            *self._latest, *self._earlier, regression.l1_weights, regression.is_signed, _MARGIN
        )
        members_entries = np.where(is_used, np.inf, members.spread(entries, np.inf))
        entries[self.missed] = np.inf
        entries[members.features] = -np.inf

        newcomers = np.flatnonzero(entries >= weights[-1])
        if newcomers.size > most:
            soonest = newcomers[np.argpartition(-entries[newcomers], most)[: most + 1]]
            weights = weights[: max(np.count_nonzero(weights > entries[soonest[-1]]), 1)]
            newcomers = np.sort(soonest[entries[soonest] >= weights[-1]])

        # After a miss the set only grows, so that the same weight cannot fail for ever.
        idle = np.flatnonzero((members_entries < weights[-1]) & (self.missed.size == 0))
        members.admit(newcomers, idle[np.argsort(members_entries[idle])])
        return weights

    def check(self, weights: list[float], gradients: Iterable[Array], slack: float) -> int:
        """Return at how many weights, from the first, no score tops the weight by that share."""
        n_passed = 0
        overshoots = np.empty(0)  # each column's largest score over the weight, from the first miss
        for weight, gradient in zip(weights, gradients, strict=True):
            scores = self._outside_scores(gradient)
            if overshoots.size:
                overshoots = np.fmax(overshoots, scores / weight)
            elif scores.max() > weight * (1 + slack):
                overshoots = scores / weight
            else:
                n_passed += 1
                self._earlier, self._latest = self._latest, (weight, gradient)
        violators = np.flatnonzero(overshoots > 1)
        worst_first = np.argsort(-overshoots[violators], kind="stable")
        self.missed = violators[worst_first[: self._members.size + 1]]
        return n_passed

    def _outside_scores(self, gradient: Array) -> Array:
        """Return the weight below which each column violates the conditions; zero for members."""
        scores = np.abs(gradient) if self._regression.is_signed else -gradient
        scores /= self._regression.l1_weights
        scores[self._members.features] = 0
        return scores


@kernel
def _entry_weights(
    weight: float,
    gradient: Array,
    earlier_weight: float,
    earlier_gradient: Array,
    l1_weights: Array,
    is_signed: bool,
    margin: float,
) -> Array:
    """Return the weight at which each |g_j| is expected to reach weight * l1_weights_j.

    g_j goes on along the line through its last two values, and strays from it by ``margin`` times
    the fall of its threshold. With a flat line and a margin of one, this is the sequential strong
    rule of Tibshirani et al. (2012). Like that rule it can be wrong, so the outcome is checked.
    """
    per_fall = 1 / (earlier_weight - weight) if earlier_weight > weight else 0.0
    entries = np.empty(gradient.size)
    for j in range(entries.size):
        drift = (gradient[j] - earlier_gradient[j]) * per_fall
        threshold, closing = weight * l1_weights[j], (1 + margin) * l1_weights[j]
        fall = max(threshold + gradient[j], 0.0) / max(closing - drift, 1e-300)
        other_fall = max(threshold - gradient[j], 0.0) / max(closing + drift, 1e-300)
        entries[j] = weight - (min(fall, other_fall) if is_signed else fall)
    return entries
