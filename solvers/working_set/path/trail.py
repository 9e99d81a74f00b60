"""The solutions found so far, and the guess that they give at the next weight."""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array

_FURTHEST = 10  # the most that is extrapolated, in steps as long as the last


class Solution(NamedTuple):
    """The point x on the slots that there were at the time, and the iterations that it took."""

    weight: float
    x: Array
    n_iter: int = 0

    def padded(self, size: int) -> Array:
        """Return x with zeros for the slots that came later."""
        x = np.zeros(size)
        x[: self.x.size] = self.x
        return x


class Trail(NamedTuple):
    """The last two solutions, and the ``drafts`` after them, which lacked some column.

    The Lasso's path ``is_linear`` in the weight between its kinks. A logistic one is nearer to
    linear in the weight's logarithm.
    """

    is_linear: bool
    earlier: Solution = Solution(np.inf, np.empty(0))
    latest: Solution = Solution(np.inf, np.empty(0))
    drafts: tuple[Solution, ...] = ()

    def then(self, solution: Solution) -> "Trail":
        """Return the trail after one more solution."""
        return Trail(self.is_linear, self.latest, solution, self.drafts)

    def used_slots(self, size: int) -> Array:
        """Mark the slots on which a guess may be nonzero."""
        solutions = self.earlier, self.latest, *self.drafts
        return np.any([solution.padded(size) != 0 for solution in solutions], axis=0)

    def guess(self, weight: float, size: int) -> Array:
        """Return a draft, or else go on along the last line but let no coordinate cross zero."""
        for draft in self.drafts:
            if draft.weight == weight:
                return draft.padded(size)
        x = self.latest.padded(size)
        weights = np.array([self.earlier.weight, self.latest.weight, weight])
        earlier, latest, new = weights if self.is_linear else np.log(weights)
        reach = (latest - new) / (earlier - latest)
        if not 0 < reach <= _FURTHEST:
            return x
        on_line = x + reach * (x - self.earlier.padded(size))
        return np.where(np.sign(on_line) == np.sign(x), on_line, 0.0)
