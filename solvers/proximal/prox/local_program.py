"""The local conjugate of a polyhedral penalty, as a linear program that HiGHS keeps warm."""

from math import inf, prod
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from gaugebench.numerics.checks import Array
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.solvers.proximal.prox.polyhedra import polyhedron

# HiGHS's tolerances are absolute and at least 1e-10. On data of this size they amount to 1e-13.
_TOLERANCE, _SIZE = 1e-10, 1e3
_OPTIONS: dict[str, bool | str | int] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
}


class Tangent(NamedTuple):
    """h(t) = min {<z, x - u> + g(x) : ||x - u|| <= t} at one t, the ``reach``.

    ``momentum`` is the dual solution, an element of z + dg(x). Its dual norm is the ``rate``
    -h'(t). ``escapes`` says that x pays a fine to leave the domain of g.
    """

    reach: float
    value: float
    rate: float
    x: Array
    momentum: Array
    escapes: bool


class LocalProgram:
    """The program for h(t), in the 1- or inf-norm. Between solves only costs and bounds change.

    Its columns are x+, x- and the gauge's coefficients; for a ball, the level and an excess over
    it; for the 1-norm, the two parts of x - u, then u and t. A fine replaces each infinite cost,
    so that every t is feasible.
    """

    def __init__(self, problem: Problem, norm: float) -> None:
        self._size, self._norm, self._phi = prod(problem.shape), norm, problem.penalty
        matrix, costs, exact, self._synthesis = polyhedron(problem.atoms, problem.shape)
        self._fined = 2 * self._size + np.flatnonzero(costs == inf)
        prices = np.concatenate([np.zeros(2 * self._size), np.where(costs < inf, costs, 0)])
        self._dearest, floors = prices.max() or 1.0, np.full(matrix.shape[0], 0 if exact else -inf)
        self._level = matrix.shape[1]
        if isinstance(self._phi, Ball):
            budget = [prices[None] / self._dearest, -np.ones((1, 2))]
            matrix, floors = sparse.block_array([[matrix, None], budget]), np.append(floors, -inf)
            self._fined, prices = np.append(self._fined, self._level + 1), 0 * prices
        if norm == 1:
            matrix = _with_distance(matrix, self._size)
            floors = np.append(floors, np.zeros(self._size + 1))
            floors[-1] = -inf
        self._prices = np.zeros(matrix.shape[1])
        self._prices[: prices.size] = self._phi.linear_weight * prices
        self._columns = np.arange(matrix.shape[1], dtype=np.int32)
        self._highs = _load(sparse.csc_array(matrix), floors)
        self._loaded_bounds = np.zeros((2, matrix.shape[1]))

    def aim(self, u: Array, z: Array, pull: float, fine: float) -> None:
        """Set the flat centre and gradient. ``pull`` is the rate to expect, and scales ``fine``."""
        steepest = max(np.abs(z).max(), self._prices.max()) or pull or 1.0
        costs = self._prices.copy()
        costs[: 2 * self._size] = np.concatenate([z, -z])
        costs[self._fined] = fine * max(steepest, pull)
        self._u, self._z, self._costs, self._rate_unit = u, z, costs, steepest / _SIZE
        self._highs.changeColsCost(costs.size, self._columns, costs / self._rate_unit)

    def tangent(self, reach: float) -> Tangent:
        """Solve the program at one t."""
        n, u = self._size, self._u
        unit = (
            max(np.abs(u).max(), min(reach, self._phi.max_level / self._dearest)) or 1.0
        ) / _SIZE
        bounds, before = self._bounds(reach) / unit, self._loaded_bounds
        changed, self._loaded_bounds = self._columns[(bounds != before).any(axis=0)], bounds
        self._highs.changeColsBounds(changed.size, changed, bounds[0][changed], bounds[1][changed])
        values, reduced = self._solve()
        values, reduced = unit * np.where(values > _TOLERANCE, values, 0), self._rate_unit * reduced
        x = values[:n] - values[n : 2 * n]
        value = self._z @ (x - u) + self._costs[2 * n :] @ values[2 * n :]
        if self._synthesis is not None:
            x = self._synthesis @ values[2 * n : self._level]
        if self._norm == 1:
            momentum = reduced[-n - 1 : -1]
        else:  # any entry between the two reduced costs is a subgradient: take the tightest
            low, high = -reduced[n : 2 * n], reduced[:n]
            momentum = np.where(u > reach, high, np.where(u < -reach, low, np.clip(0, low, high)))
        rate = np.linalg.norm(momentum, inf if self._norm == 1 else 1)
        return Tangent(reach, value, float(rate), x, momentum, bool(values[self._fined].any()))

    def _bounds(self, reach: float) -> Array:
        n, u = self._size, self._u
        lower, upper = np.zeros(self._columns.size), np.full(self._columns.size, inf)
        if isinstance(self._phi, Ball):
            upper[self._level] = self._phi.max_level / self._dearest
        if self._norm == 1:
            lower[-n - 1 :] = upper[-n - 1 :] = np.append(u, reach)
        else:
            centre = np.concatenate([u, -u])
            lower[: 2 * n] = np.maximum(centre - reach, 0)
            upper[: 2 * n] = np.maximum(centre + reach, 0)
        return np.array([lower, upper])

    def _solve(self) -> list[Array]:
        """Return the columns' values and reduced costs. A fine can put rounding above 1e-10."""
        for tolerance in _TOLERANCE, 1e-8, 1e-6:
            self._highs.setOptionValue("primal_feasibility_tolerance", tolerance)
            self._highs.setOptionValue("dual_feasibility_tolerance", tolerance)
            self._highs.run()
            # The status would not do: it doubts an optimum whose objective cancels to nearly zero.
            info, status = self._highs.getInfo(), self._highs.getModelStatus()
            if max(info.max_primal_infeasibility, info.max_dual_infeasibility) <= tolerance:
                solution = self._highs.getSolution()
                parts, width = (solution.col_value, solution.col_dual), self._columns.size
                return [np.fromiter(part, float, width) for part in parts]
            self._highs.clearSolver()
        raise ArithmeticError(f"HiGHS could not solve the prox's linear program: {status.name}")


def _with_distance(matrix: sparse.sparray, size: int) -> sparse.sparray:
    """Add the rows x+ - x- - d+ + d- - u = 0 and sum (d+ + d-) - t <= 0."""
    identity, width = sparse.eye_array(size), matrix.shape[1]
    difference = sparse.eye_array(size, width) - sparse.eye_array(size, width, k=size)
    ones = np.ones((1, size))
    return sparse.block_array(
        [
            [matrix, None, None, None, None],
            [difference, -identity, identity, -identity, None],
            [None, ones, ones, None, -np.ones((1, 1))],
        ]
    )


def _load(matrix: sparse.csc_array, floors: Array) -> highspy.Highs:
    """Return a solver that holds floors <= matrix @ v <= 0."""
    highs, (height, width) = highspy.Highs(), matrix.shape
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    nothing, zeros = np.zeros(0, np.int32), np.zeros(width)
    highs.addRows(height, floors, np.zeros(height), 0, nothing, nothing, np.zeros(0))
    starts, rows = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    highs.addCols(width, zeros, zeros, zeros, matrix.nnz, starts, rows, matrix.data)
    return highs
