"""Proximal Newton steps by coordinate descent, at eight weights at once.

Arrays hold one weight in each column, or *lane*, so that one pass over the columns serves
them all. Each lane has its own point, its own quadratic model and its own step length.
"""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics import lanes
from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns
from gaugebench.numerics.jit import kernel
from gaugebench.numerics.lanes import LANES, column_dot, is_nonzero, larger, load, spread, store
from gaugebench.solvers.working_set.costs import column_cost
from gaugebench.solvers.working_set.path.members import Members
from gaugebench.solvers.working_set.path.optimality import assess
from gaugebench.solvers.working_set.path.regression import Regression
from gaugebench.solvers.working_set.path.trail import Solution, Trail

_MAX_MODELS = 100
_SWEEPS_PER_MODEL = 100  # a model that takes more is nearly flat, and holds only nearby
_MAX_HALVINGS = 30
_ROUNDING = 1e-13  # a rise of the objective by this share may be rounding
_FORCING = 0.03  # the share of the gap that the solve of one model may leave
_OVER_RELAXATION = 1.25  # steps converge up to twice their safe length, and sooner if a bit long
_SWEEP_CALL = 2e5  # the Python around a sweep, in the units of `costs`
_ROW_COST = 20  # a sweep's share of evaluating one row of least squares


class _Model(NamedTuple):
    """The second-order expansion of the loss, with a row for each slot or each row of A.

    With an intercept, a move d of slot j takes the intercept along by -centres_j d, which is its
    best answer. That centres the column, and leaves it sparse.
    """

    curvatures: Array  # of the rows; one row if all are alike, which leaves the cache to the slopes
    slopes: Array  # of the rows, kept in step with the point
    couplings: Array  # the Hessian between each slot and the intercept
    centres: Array
    diagonal: Array  # of the Hessian of the centred columns, with the ridge


class Descent:
    """For well-conditioned problems, and for supports whose Cholesky factor would be too large."""

    def __init__(self, regression: Regression, members: Members) -> None:
        self._regression = regression
        self._members = members
        self._rng = np.random.default_rng(0)

    def solve(self, weights: Array, trail: Trail, tol: float, max_sweeps: float) -> list[Solution]:
        """Solve at up to eight weights, with no more than ``max_sweeps`` in all."""
        members, regression = self._members, self._regression
        n_weights = weights.size
        weights = np.pad(weights, (0, LANES - n_weights), mode="edge")
        X = lanes.zeros(members.size)
        for k, weight in enumerate(weights):
            X[:, k] = trail.guess(weight, members.size)
        T = self._predictions(X)
        values = self._values(X, T)
        most = max_sweeps if regression.is_quadratic else _SWEEPS_PER_MODEL
        n_sweeps = 0
        best = np.inf, np.inf
        for _ in range(_MAX_MODELS):
            model, gradients = self._expand(X, T)
            objectives, gaps = self._assess(weights, X, values, gradients)
            allowed = tol * np.abs(objectives)
            has_improved = objectives.sum() < best[0] or gaps.sum() < best[1]
            if (gaps <= allowed).all() or not has_improved or n_sweeps >= max_sweeps:
                break
            best = objectives.sum(), gaps.sum()
            if not regression.is_quadratic:
                allowed = np.maximum(allowed, _FORCING * gaps)
            # The gap is about the largest excess times the penalty.
            penalties = np.maximum(objectives - values, np.sqrt(allowed * np.abs(objectives)))
            Y = X.copy()
            goals = np.fmax(allowed / penalties, _ROUNDING)
            n_sweeps += self._descend(model, weights, Y, goals, min(most, max_sweeps - n_sweeps))
            X, T, values = self._line_search(weights, X, T, Y, objectives)
        return [Solution(weights[k], X[:, k].copy(), n_sweeps) for k in range(n_weights)]

    def _values(self, X: Array, T: Array) -> Array:
        """Return the loss in each lane."""
        return self._regression.value(T) + self._members.ridges @ X**2 / 2

    def _assess(self, weights: Array, X: Array, values: Array, gradients: Array) -> Array:
        """Return the objectives and the expected gaps."""
        members = self._members
        slots = members.l1_weights, members.units, members.is_signed
        points = zip(weights, X.T.copy(), values, gradients.T.copy(), strict=True)
        unused = np.empty(members.size)
        return np.transpose([assess(w, *slots, x, f, g, unused) for w, x, f, g in points])

    def _expand(self, X: Array, T: Array) -> tuple[_Model, Array]:
        """Return the model at X, whose predictions are T, and the gradients there."""
        members, regression = self._members, self._regression
        slopes = lanes.copy(regression.slopes(T))
        if regression.is_quadratic and np.ptp(regression.row_weights) == 0:
            curvatures = np.full((1, LANES), regression.row_weights[0])
        else:
            curvatures = lanes.copy(regression.curvatures(T, slopes))
        gradients, couplings, diagonal = np.empty((3, *X.shape))
        _derivatives(members.columns, slopes, curvatures, gradients, couplings, diagonal)
        centres = np.zeros(X.shape)
        if regression.has_intercept:
            centres[1:] = couplings[1:] / couplings[0]
        diagonal += members.ridges[:, None] - centres * couplings
        diagonal[~(diagonal > 0)] = np.inf  # such a column never moves
        model = _Model(curvatures, slopes, couplings, centres, diagonal)
        return model, gradients + members.ridges[:, None] * X

    def _descend(self, model: _Model, weights: Array, X: Array, goals: Array, most: float) -> int:
        """Minimise the model in place, until no excess tops its goal. Return the sweeps taken.

        Each sweep has a new order. In a fixed one, columns that are all positively correlated, as
        counts of words are, take several times as many.
        """
        members = self._members
        slots = members.l1_weights, members.ridges, members.units, members.is_signed
        order = np.arange(len(X))
        excesses = np.full((1, LANES), np.inf)
        n_sweeps = 0
        while n_sweeps < most and (excesses > goals).any():
            self._rng.shuffle(order[1:])  # the others need the intercept at its best
            _sweep(members.columns, order, model, *slots, weights[None], X, excesses)
            n_sweeps += 1
        return n_sweeps

    def _predictions(self, X: Array) -> Array:
        columns = self._members.columns
        columns.tally[0] += LANES * columns.values.size
        return lanes.combine(columns, X)

    def _line_search(
        self, weights: Array, X: Array, T: Array, Y: Array, objectives: Array
    ) -> tuple[Array, Array, Array]:
        """Halve each lane's step from X to Y until its objective falls.

        Return the points, their predictions and their losses.
        """
        members = self._members
        new_T = self._predictions(Y)
        ceilings = objectives + _ROUNDING * np.abs(objectives)
        for n_halvings in range(_MAX_HALVINGS):
            values = self._values(Y, new_T)
            is_worse = ~(values + weights * (members.l1_weights @ np.abs(Y)) <= ceilings)
            if not is_worse.any():
                self._regression.adapt_damping(n_halvings)
                return Y, new_T, values
            Y[:, is_worse] = (X[:, is_worse] + Y[:, is_worse]) / 2
            new_T[:, is_worse] = (T[:, is_worse] + new_T[:, is_worse]) / 2
        Y[:, is_worse], new_T[:, is_worse] = X[:, is_worse], T[:, is_worse]
        return Y, new_T, self._values(Y, new_T)


def cost_of_a_sweep(regression: Regression, members: Members) -> float:
    """Return what a sweep costs in all lanes together, with its share of forming the models."""
    columns = members.columns
    per_row = _ROW_COST * (1 if regression.is_quadratic else 5)
    per_column = column_cost(columns) * (7 if columns.is_dense else 2)
    return _SWEEP_CALL + per_row * columns.n_rows + per_column * members.size


@kernel
def _derivatives(
    columns: Columns,
    slopes: Array,
    curvatures: Array,
    gradients: Array,
    couplings: Array,
    diagonal: Array,
) -> None:
    """Write <a, slopes>, <a, curvatures> and <a^2, curvatures> for each column a."""
    columns.tally[0] += 3 * LANES * columns.values.size
    last_row = np.uint64(len(curvatures) - 1)
    for j in range(len(gradients)):
        start, stop = np.uint64(columns.starts[j]), np.uint64(columns.starts[j + 1])
        gradient = coupling = square = spread(0.0)
        for i in range(start, stop):
            row = i - start if columns.is_dense else columns.rows[i]
            entry = spread(columns.values[i])
            weighted = entry * load(curvatures, min(row, last_row))
            gradient = gradient + entry * load(slopes, row)
            coupling = coupling + weighted
            square = square + entry * weighted
        store(gradients, j, gradient)
        store(couplings, j, coupling)
        store(diagonal, j, square)


@kernel
def _sweep(
    columns: Columns,
    order: Array,
    model: _Model,
    l1_weights: Array,
    ridges: Array,
    units: Array,
    is_signed: Array,
    weights: Array,
    X: Array,
    excesses: Array,
) -> None:
    """Soft-threshold each slot in turn. Write each lane's largest excess."""
    curvatures, slopes, couplings, centres, diagonal = model
    values, rows, starts, _, is_dense, tally = columns
    zero = shift = worst = spread(0.0)  # the intercept's shift reaches the slopes only at the end
    weight = load(weights, 0)
    last_row = np.uint64(len(curvatures) - 1)
    for j in order:
        start, stop = np.uint64(starts[j]), np.uint64(starts[j + 1])
        x = load(X, j)
        product = column_dot(values, rows, start, stop, slopes)
        gradient = product + shift * load(couplings, j) + spread(ridges[j]) * x
        length = spread(_OVER_RELAXATION) / load(diagonal, j)
        unshrunk = x - length * gradient
        shrinkage = length * weight * spread(l1_weights[j])
        new = larger(unshrunk - shrinkage, zero)
        if is_signed[j]:
            new = new - larger(zero - unshrunk - shrinkage, zero)
        step = new - x
        tally[0] += LANES * (stop - start)
        if is_nonzero(step):
            store(X, j, new)
            shift = shift - load(centres, j) * step
            worst = larger(larger(step, zero - step) / (length * spread(units[j])), worst)
            tally[0] += LANES * (stop - start)
            for i in range(start, stop):
                row = i - start if is_dense else rows[i]
                change = spread(values[i]) * step * load(curvatures, min(row, last_row))
                store(slopes, row, load(slopes, row) + change)
    if is_nonzero(shift):
        store(X, 0, load(X, 0) + shift)
        for row in range(np.uint64(len(slopes))):
            store(slopes, row, load(slopes, row) + shift * load(curvatures, min(row, last_row)))
    store(excesses, 0, worst / weight)
