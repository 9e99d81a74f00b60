"""An active-set Newton method that keeps its factorisation from one weight to the next."""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.lanes import LANES
from gaugebench.solvers.working_set.costs import column_cost, newton_cost
from gaugebench.solvers.working_set.path.cholesky import Factor
from gaugebench.solvers.working_set.path.fits import ColumnFit, GramFit
from gaugebench.solvers.working_set.path.members import Members
from gaugebench.solvers.working_set.path.optimality import assess
from gaugebench.solvers.working_set.path.regression import Regression
from gaugebench.solvers.working_set.path.trail import Solution, Trail

_MAX_STEPS = 200  # at one weight
_PATIENCE = 3  # steps that lower neither the objective nor the gap
_MAX_HALVINGS = 30
_ROUNDING = 1e-13  # a rise of the objective by this share may be rounding
_FRESH_STEPS = 2  # what a weight takes even with the exact Hessian
_STEP_CALL = 4e5  # the Python around a step, in the units of `costs`
_ROW_FORMULAS = 30  # a row's value and slope, in the same units
_GRAM_SHARE = 0.5  # the most members for each row at which their Gram matrix is kept
_TURNOVER = 0.1  # the share of the support that enters or leaves at each weight


class _Point(NamedTuple):
    x: Array
    objective: float
    gap: float
    gradient: Array
    excesses: Array


class ActiveSet:
    """Let the violators into the support, and take a Newton step that changes no sign.

    For least squares the step is exact. Any other loss keeps an old Hessian until the extra steps
    that this takes have cost as much as a new one.
    """

    def __init__(self, regression: Regression, members: Members) -> None:
        self._regression = regression
        self._members = members
        self._is_quadratic = regression.is_quadratic
        self._fit = (GramFit if self._gram_pays() else ColumnFit)(regression, members)
        self._factor = Factor()
        self._n_changes = members.n_changes
        self._n_extra_steps = 0  # since the Hessian was new

    def solve(self, weights: Array, trail: Trail, tol: float) -> list[Solution]:
        """Solve at each weight in turn, each from the ones before."""
        if isinstance(self._fit, GramFit) and not self._gram_pays():
            self._fit = ColumnFit(self._regression, self._members)
        self._factor.keep(self._members.joined_at <= self._n_changes)
        self._n_changes = self._members.n_changes
        solutions = []
        for weight in weights:
            solutions.append(self._minimise(weight, trail.guess(weight, self._members.size), tol))
            trail = trail.then(solutions[-1])
        return solutions

    def _gram_pays(self) -> bool:
        """Whether the steps save more on the Gram matrix of the members than forming it costs."""
        columns = self._members.columns
        is_narrow = self._members.size <= _GRAM_SHARE * columns.n_rows
        return self._is_quadratic and columns.is_dense and is_narrow

    def _minimise(self, weight: float, x: Array, tol: float) -> Solution:
        point = self._assess(weight, x)
        least_gap, n_idle, n_steps = point.gap, 0, 0
        while n_idle < _PATIENCE and n_steps < _MAX_STEPS:
            if not point.gap > tol * abs(point.objective):
                break
            if not self._is_quadratic and self._is_worth_refactoring():
                self._refactor(point.x)
            new = self._step(weight, point)
            n_idle = 0 if new.objective < point.objective or new.gap < least_gap else n_idle + 1
            least_gap = min(least_gap, new.gap)
            n_steps += 1
            self._n_extra_steps += n_steps > _FRESH_STEPS
            point = new
        return Solution(weight, point.x, n_steps)

    def _assess(self, weight: float, x: Array) -> _Point:
        members = self._members
        value, gradient = self._fit.value_and_gradient(x)
        excesses = np.empty(x.size)
        slots = members.l1_weights, members.units, members.is_signed
        objective, gap = assess(weight, *slots, x, value, gradient, excesses)
        return _Point(x, objective, gap, gradient, excesses)

    def _step(self, weight: float, point: _Point) -> _Point:
        """Return the Newton point, or failing that a better one on the way to it."""
        members = self._members
        self._cover(point)
        signs = np.sign(np.where(point.x != 0, point.x, -point.gradient))
        residual = point.gradient + weight * members.l1_weights * signs
        signs[members.is_signed & (members.l1_weights == 0)] = 0
        x = point.x.copy()
        self._factor.newton_step(x, residual, signs)
        new = self._assess(weight, x)
        if self._is_quadratic:
            return new
        ceiling = point.objective + _ROUNDING * abs(point.objective)
        n_halvings = 0
        while not new.objective <= ceiling:
            n_halvings += 1
            halfway = (point.x + new.x) / 2
            new = self._assess(weight, halfway) if n_halvings < _MAX_HALVINGS else point
            if new is point:
                break
        self._regression.adapt_damping(n_halvings)
        if n_halvings:
            self._refactor(new.x)
        return new

    def _cover(self, point: _Point) -> None:
        """Make the factor cover the support, and the worst violators."""
        factor = self._factor
        is_nonzero = point.x != 0
        is_wanted = is_nonzero | (point.excesses > 0)
        if not is_wanted[factor.slots].all():
            factor.keep(is_wanted)
        is_wanted[factor.slots] = False
        missing = np.flatnonzero(is_wanted)
        if missing.size == 0:
            return
        n_nonzero = int(np.count_nonzero(is_nonzero[missing]))
        urgency = np.where(is_nonzero[missing], np.inf, point.excesses[missing])
        entering = missing[np.argsort(-urgency, kind="stable")][: n_nonzero + 10 + factor.size // 2]
        block = self._fit.hessian_block(entering, np.append(factor.slots, entering))
        factor.append(entering, block, max(n_nonzero, 1))

    def _is_worth_refactoring(self) -> bool:
        columns, size = self._members.columns, self._factor.size
        wasted = self._n_extra_steps * _step_cost(self._members, size)
        return wasted >= newton_cost(columns, False, size)

    def _refactor(self, x: Array) -> None:
        support = np.flatnonzero(x)
        support = support[np.argsort(-np.abs(x[support]))]  # those that may leave soon come last
        self._factor.reset(support, self._fit.expand(x, support))
        self._n_extra_steps = 0


def cost_of_a_weight(regression: Regression, members: Members, n_nonzero: int) -> float:
    """Return about what `ActiveSet` spends on one weight, if the support has a given size."""
    hessian_row = members.size * column_cost(members.columns) / LANES
    updates = _TURNOVER * n_nonzero * (hessian_row + n_nonzero**2 / 2)
    if regression.is_quadratic:
        return updates + _FRESH_STEPS * _step_cost(members, n_nonzero)
    steps = 3 * _FRESH_STEPS  # with the new Hessians, which cost as much as the extra steps
    return updates + steps * _step_cost(members, n_nonzero)


def _step_cost(members: Members, n_nonzero: int) -> float:
    products = (members.size + n_nonzero) * column_cost(members.columns)
    return _STEP_CALL + products + _ROW_FORMULAS * members.columns.n_rows + n_nonzero**2
