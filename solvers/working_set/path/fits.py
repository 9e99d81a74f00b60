"""The loss on the working set, computed from its columns or from their Gram matrix."""

import numpy as np

from gaugebench.numerics.batched import block_size, correlate_each
from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns, combine
from gaugebench.numerics.jit import kernel
from gaugebench.numerics.passes import correlate
from gaugebench.solvers.working_set.algebra import (
    as_rows,
    from_rows,
    gram,
    scale_rows,
    select,
)
from gaugebench.solvers.working_set.path.members import Members
from gaugebench.solvers.working_set.path.regression import Regression

_MOST_AT_ONCE = 96  # new columns in one matrix product: enough for BLAS, and a small copy


class ColumnFit:
    """Any loss. Its Hessian is that at the point of the last `expand`, however far x has moved."""

    def __init__(self, regression: Regression, members: Members) -> None:
        self._regression = regression
        self._members = members
        self._curvatures = self._curvatures_at(np.zeros(regression.b.size))

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Return both, with the ridge."""
        members, regression = self._members, self._regression
        t = combine(members.columns, x)
        gradient = correlate(members.columns, regression.slopes(t), np.arange(x.size))
        ridge_gradient = members.ridges * x
        return float(regression.value(t) + x @ ridge_gradient / 2), gradient + ridge_gradient

    def hessian_block(self, slots: Array, others: Array) -> Array:
        """Return the Hessian between some slots and others, which end with those slots."""
        members = self._members
        block = correlate_each(members.columns, self._weighted(slots), others)
        own = np.arange(slots.size)
        block[own, own - slots.size] += members.ridges[slots]
        return block

    def _weighted(self, slots: Array) -> Array:
        """Return some columns times the rows' curvatures, as the rows of an array."""
        weighted = self._members.written_out(slots)
        weighted *= self._curvatures
        return weighted

    def expand(self, x: Array, slots: Array) -> Array:
        """Take the rows' curvatures at x from now on, and return the Hessian of some slots."""
        members = self._members
        self._curvatures = self._curvatures_at(combine(members.columns, x))
        hessian = gram(self._scaled(slots, np.sqrt(self._curvatures)))
        hessian[np.diag_indices(slots.size)] += members.ridges[slots]
        return hessian

    def _scaled(self, slots: Array, factors: Array) -> Columns:
        """Return a copy of some columns, with each row multiplied by its factor."""
        columns = self._members.columns
        if not columns.is_dense:
            return scale_rows(select(columns, slots), factors)
        rows = self._members.written_out(slots)
        rows *= factors
        return from_rows(rows, columns.tally)

    def _curvatures_at(self, t: Array) -> Array:
        return self._regression.curvatures(t, self._regression.slopes(t))


class GramFit(ColumnFit):
    """Least squares, which needs the rows only when a column joins."""

    def __init__(self, regression: Regression, members: Members) -> None:
        super().__init__(regression, members)
        origin = np.zeros(regression.b.size)
        self._value_at_zero = float(regression.value(origin))
        self._slopes_at_zero = regression.slopes(origin)
        self._gradient_at_zero = np.empty(0)
        self._gram = np.empty((0, 0))
        self._size = 0
        self._n_changes = -1  # of the members, which the matrix knows of

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        self._catch_up()
        gradient = self._gradient_at_zero[: x.size].copy()
        _add_rows(self._gram, x, gradient)
        mean_gradient = (self._gradient_at_zero[: x.size] + gradient) / 2
        return self._value_at_zero + float(x @ mean_gradient), gradient

    def hessian_block(self, slots: Array, others: Array) -> Array:
        return self._gram[slots].take(others, axis=1)

    def _catch_up(self) -> None:
        """Compute the rows and columns of the newcomers."""
        members = self._members
        if self._n_changes == members.n_changes:
            return
        n_old, self._size = self._size, members.size
        if members.size > len(self._gram):
            self._grow(min(3 * members.size // 2, self._regression.l1_weights.size + 1))
        newcomers = np.flatnonzero(members.joined_at > self._n_changes)
        self._n_changes = members.n_changes
        gradient = correlate(members.columns, self._slopes_at_zero, newcomers)
        self._gradient_at_zero[newcomers] = gradient[newcomers]
        at_once = min(_MOST_AT_ONCE, block_size(self._regression.A, members.columns.n_rows))
        for first in range(0, newcomers.size, at_once):
            slots = newcomers[first : first + at_once]
            # The newcomers in slots after these will bring their own products with these.
            size = max(n_old, slots[-1] + 1)
            _write_symmetric(self._gram, slots, self._leading_rows(slots, size))

    def _leading_rows(self, slots: Array, size: int) -> Array:
        """Return the first ``size`` entries of some rows of the Hessian."""
        members = self._members
        leading = from_rows(as_rows(members.columns)[:size], members.columns.tally)
        rows = correlate_each(leading, self._weighted(slots))
        rows[np.arange(slots.size), slots] += members.ridges[slots]
        return rows

    def _grow(self, capacity: int) -> None:
        n_old = len(self._gram)
        grown = np.empty((capacity, capacity))
        grown[:n_old, :n_old] = self._gram
        self._gram = grown
        self._gradient_at_zero = np.resize(self._gradient_at_zero, capacity)


@kernel
def _write_symmetric(matrix: Array, slots: Array, rows: Array) -> None:
    """Write ``rows`` into a matrix, as its rows and as its columns at ``slots``."""
    for k in range(slots.size):
        for j in range(rows.shape[1]):
            matrix[slots[k], j] = rows[k, j]
    for j in range(rows.shape[1]):
        for k in range(slots.size):
            matrix[j, slots[k]] = rows[k, j]


@kernel(reorder=True)
def _add_rows(matrix: Array, x: Array, total: Array) -> None:
    """Add x_i times the start of row i to ``total``."""
    for i in range(x.size):
        factor, row = x[i], matrix[i]
        if factor != 0:
            for j in range(total.size):
                total[j] += factor * row[j]
