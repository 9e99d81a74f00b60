"""The choice of the method that solves on the working set."""

from math import sqrt

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.lanes import LANES
from gaugebench.solvers.working_set.path.active_set import ActiveSet, cost_of_a_weight
from gaugebench.solvers.working_set.path.descent import Descent, cost_of_a_sweep
from gaugebench.solvers.working_set.path.members import Members
from gaugebench.solvers.working_set.path.regression import Regression
from gaugebench.solvers.working_set.path.trail import Solution, Trail

_LONGEST_STRETCH = 3 * LANES  # weights between two checks
_SMALL_FACTOR = 1000  # a support whose factor is never too large to hold
_USUAL_SWEEPS = 15  # on a stretch of a well-conditioned problem
_MAX_SWEEPS = 5000  # on one stretch


class InnerSolver:
    """Whichever of the two methods costs less, by counted work, so that runs repeat.

    Dense least squares goes to `ActiveSet`. All else goes to `Descent`, unless as many sweeps as it
    last took would cost more. A support too large to factor always goes to `Descent`.
    """

    def __init__(self, regression: Regression, members: Members) -> None:
        self._regression = regression
        self._members = members
        self._descent = Descent(regression, members)
        self._active_set: ActiveSet | None = None  # only while it is in use, as it is large
        self._n_nonzero = 0
        has_gram = regression.is_quadratic and members.columns.is_dense
        self._n_sweeps = np.inf if has_gram else _USUAL_SWEEPS  # that a stretch takes

    def plan(self, n_weights: int, n_nonzero: int) -> tuple[int, int]:
        """Choose a method. Return the most weights and the most new columns of the next stretch."""
        self._n_nonzero = n_nonzero
        least = 10 + int(1.5 * sqrt(self._regression.l1_weights.size))  # as in a single solve
        if self._n_sweeps > self._break_even():
            self._active_set = self._active_set or ActiveSet(self._regression, self._members)
            return _LONGEST_STRETCH, least + n_nonzero // 2
        self._active_set = None
        # A column costs little here, and an empty lane as much as a full one, and more later on.
        return n_weights % LANES or LANES, least + 3 * n_nonzero

    def solve(self, weights: Array, trail: Trail, tol: float) -> list[Solution]:
        """Return a solution on the working set for each weight."""
        if self._active_set is None:
            patience = 2 * self._break_even()
            solutions = self._descent.solve(weights, trail, tol, min(patience, _MAX_SWEEPS))
            self._n_sweeps = max(solutions[0].n_iter, _USUAL_SWEEPS)
            if solutions[0].n_iter < min(patience, _MAX_SWEEPS) or patience == np.inf:
                return solutions
            self._active_set = ActiveSet(self._regression, self._members)
        return self._active_set.solve(weights, trail, tol)

    def _break_even(self) -> float:
        """Return the sweeps that cost as much as `ActiveSet`; infinite if it would not fit."""
        A = self._regression.A
        assert A.tally is not None
        largest_support = min(sqrt(A.tally.per_product), 1.5 * A.n_rows) + 1
        if self._n_nonzero > max(largest_support, _SMALL_FACTOR):
            return np.inf
        cost = LANES * cost_of_a_weight(self._regression, self._members, self._n_nonzero)
        return cost / cost_of_a_sweep(self._regression, self._members)
