"""The local conjugate of a polyhedral penalty, as a linear program that HiGHS keeps warm."""

from math import inf, prod
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.solvers.proximal.prox.polyhedra import polyhedron

# HiGHS's tolerances are absolute and at least 1e-10. Data is scaled up so that they mean 1e-13.
_TOLERANCE = 1e-10
_DATA_SIZE = 1e3
_LARGE = 20_000  # nonzeros, from which a call into Python adds little to a pivot
_OPTIONS: dict[str, bool | str | int] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
}


class Tangent(NamedTuple):
    """The ``value`` h(t) = min {<z, x - u> + g(x) : ||x - u|| <= t}, and an x that attains it.

    ``momentum`` is the dual solution, an element of z + dg(x). Its dual norm is the ``rate``
    -h'(t). x is ``feasible`` if it lies in the domain of g.
    """

    t: float
    value: float
    rate: float
    x: Array
    momentum: Array
    feasible: bool


class LocalProgram:
    """The program for h(t), in the 1- or inf-norm. Between solves only costs and bounds change.

    Its columns are x+, x- and the gauge's coefficients; for a ball, the level and an excess over
    it; for the 1-norm, the two parts of x - u, then u and t. The artificial columns, which lead
    out of the domain of g, have a big-M cost in place of infinity, so that every t has a solution.
    """

    def __init__(self, problem: Problem, norm: float) -> None:
        n = self._size = prod(problem.shape)
        self._norm = norm
        self._penalty = problem.penalty

        matrix, costs, equality, self._synthesis = polyhedron(problem.atoms, problem.shape)
        row_lower = np.full(matrix.shape[0], 0 if equality else -inf)
        gauge_costs = np.concatenate([np.zeros(2 * n), np.where(costs < inf, costs, 0)])
        self._artificial = 2 * n + np.flatnonzero(costs == inf)
        self._level_unit = gauge_costs.max() or 1.0
        self._level_column = matrix.shape[1]
        if isinstance(self._penalty, Ball):  # add the row gauge - level - excess <= 0
            row = [gauge_costs[None] / self._level_unit, -np.ones((1, 2))]
            matrix = sparse.block_array([[matrix, None], row])
            row_lower = np.append(row_lower, -inf)
            self._artificial = np.append(self._artificial, self._level_column + 1)
        if norm == 1:
            matrix = _with_distance(matrix, n)
            row_lower = np.concatenate([row_lower, np.zeros(n), [-inf]])

        n_columns = matrix.shape[1]
        self._penalty_costs = np.zeros(n_columns)  # a ball costs nothing
        self._penalty_costs[: gauge_costs.size] = self._penalty.linear_weight * gauge_costs
        self._columns = np.arange(n_columns, dtype=np.int32)
        self._loaded_bounds = np.zeros((2, n_columns))
        self._highs = _load(sparse.csc_array(matrix), row_lower)

    def set_point(self, u: Array, z: Array, expected_rate: float, big_m: float) -> None:
        """Set the flat u and z. ``big_m`` is in units of the largest cost or the expected rate."""
        largest_cost = max(np.abs(z).max(), self._penalty_costs.max())
        if largest_cost == 0:
            largest_cost = expected_rate or 1.0
        costs = self._penalty_costs.copy()
        costs[: 2 * self._size] = np.concatenate([z, -z])
        costs[self._artificial] = big_m * max(largest_cost, expected_rate)
        self._u = u
        self._z = z
        self._costs = costs
        self._cost_unit = largest_cost / _DATA_SIZE
        self._highs.changeColsCost(costs.size, self._columns, costs / self._cost_unit)

    def tangent(self, t: float) -> Tangent:
        """Solve the program at one t."""
        n, u = self._size, self._u
        extent = max(np.abs(u).max(), min(t, self._penalty.max_level / self._level_unit))
        length_unit = (extent or 1.0) / _DATA_SIZE
        bounds = self._bounds(t) / length_unit
        changed = self._columns[(bounds != self._loaded_bounds).any(axis=0)]
        self._highs.changeColsBounds(changed.size, changed, bounds[0][changed], bounds[1][changed])
        self._loaded_bounds = bounds

        values, reduced_costs = self._solve()
        values = length_unit * np.where(values > _TOLERANCE, values, 0)
        reduced_costs = self._cost_unit * reduced_costs

        x = values[:n] - values[n : 2 * n]
        value = self._z @ (x - u) + self._costs[2 * n :] @ values[2 * n :]
        if self._synthesis is not None:
            x = self._synthesis @ values[2 * n : self._level_column]
        if self._norm == 1:
            momentum = reduced_costs[-n - 1 : -1]  # of the columns that hold u
        else:
            # Any entry between the reduced costs of x- and x+ is a subgradient. Where the sign of
            # x_i is not forced, take the one nearest to zero.
            low, high = -reduced_costs[n : 2 * n], reduced_costs[:n]
            momentum = np.where(u < -t, low, np.clip(0, low, high))
            momentum = np.where(u > t, high, momentum)
        rate = float(np.linalg.norm(momentum, inf if self._norm == 1 else 1))
        return Tangent(t, value, rate, x, momentum, feasible=not values[self._artificial].any())

    def _bounds(self, t: float) -> Array:
        """Return the columns' lower and upper bounds, as two rows."""
        n, u = self._size, self._u
        lower = np.zeros(self._columns.size)
        upper = np.full(self._columns.size, inf)
        if isinstance(self._penalty, Ball):
            upper[self._level_column] = self._penalty.max_level / self._level_unit
        if self._norm == 1:  # fix the columns that hold u and t
            lower[-n - 1 :] = upper[-n - 1 :] = np.append(u, t)
        else:  # ||x - u||_inf <= t is a box
            centre = np.concatenate([u, -u])
            lower[: 2 * n] = np.maximum(centre - t, 0)
            upper[: 2 * n] = np.maximum(centre + t, 0)
        return np.array([lower, upper])

    def _solve(self) -> tuple[Array, Array]:
        """Return the columns' values and reduced costs."""
        for tolerance in _TOLERANCE, 1e-8, 1e-6:  # a big M can put rounding above the first
            self._highs.setOptionValue("primal_feasibility_tolerance", tolerance)
            self._highs.setOptionValue("dual_feasibility_tolerance", tolerance)
            self._highs.run()
            deadline.check()
            # The status would not do: it doubts an optimum whose objective cancels to nearly zero.
            info = self._highs.getInfo()
            if max(info.max_primal_infeasibility, info.max_dual_infeasibility) <= tolerance:
                solution = self._highs.getSolution()
                values = np.fromiter(solution.col_value, float, self._columns.size)
                reduced_costs = np.fromiter(solution.col_dual, float, self._columns.size)
                return values, reduced_costs
            status = self._highs.getModelStatus()
            self._highs.clearSolver()
        raise ArithmeticError(f"HiGHS could not solve the prox's linear program: {status.name}")


def _with_distance(matrix: sparse.sparray, size: int) -> sparse.sparray:
    """Add the rows x+ - x- - d+ + d- - u = 0 and sum (d+ + d-) - t <= 0."""
    identity = sparse.eye_array(size)
    width = matrix.shape[1]
    difference = sparse.eye_array(size, width) - sparse.eye_array(size, width, k=size)
    ones = np.ones((1, size))
    return sparse.block_array(
        [
            [matrix, None, None, None, None],
            [difference, -identity, identity, -identity, None],
            [None, ones, ones, None, -np.ones((1, 1))],
        ]
    )


def _load(matrix: sparse.csc_array, row_lower: Array) -> highspy.Highs:
    """Return a solver that holds row_lower <= matrix @ v <= 0."""
    height, width = matrix.shape
    highs = highspy.Highs()
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    no_entries = np.zeros(0, np.int32)  # the rows start empty, and the columns fill them
    highs.addRows(height, row_lower, np.zeros(height), 0, no_entries, no_entries, np.zeros(0))
    starts, rows = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    zeros = np.zeros(width)  # costs and bounds are set for each solve
    highs.addCols(width, zeros, zeros, zeros, matrix.nnz, starts, rows, matrix.data)
    if matrix.nnz >= _LARGE:  # one solve may take minutes, so let a limit or Ctrl-C end it
        highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(deadline.needs_check()))
    return highs
