"""The whole matrix A, read where it lies: a copy in another layout costs more than a solve."""

import numpy as np

from gaugebench.problems.checks import Array
from gaugebench.problems.columns import Columns, column_dot
from gaugebench.problems.jit import kernel
from gaugebench.problems.operators import Dense, Operator

_ROWS_PER_TILE = 8  # a cache line of each column that is being written


class Design:
    """Products with A' and copies of columns, each by the cheapest route that A's storage has."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self._by_rows = isinstance(operator, Dense) and not operator.matrix.flags.f_contiguous
        if isinstance(operator, Dense) and self._by_rows:
            self._lines = Dense(operator.matrix.T).columns
        else:
            self._lines = operator.columns

    @property
    def is_stored(self) -> bool:
        """Whether the entries of A are at hand."""
        return self._lines is not None

    @property
    def is_sparse(self) -> bool:
        """Whether only the nonzero entries are."""
        return self._lines is not None and not self._lines.is_dense

    def survey(self, u: Array) -> tuple[Array, Array]:
        """Return A'u and the squared norms of the columns, from one pass over A."""
        if self._lines is None:
            return self.operator.adjoint(u), self.operator.squared_column_norms
        products, squares = np.zeros((2, *self.operator.shape))
        (_survey_rows if self._by_rows else _survey_columns)(self._lines, u, products, squares)
        return products, squares

    def correlations(self, u: Array, wanted: Array) -> Array:
        """Return A'u, of which only the ``wanted`` entries need be right."""
        if self._lines is None or wanted.size > self.operator.shape[0] / (
            8 if self._by_rows else 2
        ):
            return self.operator.adjoint(u)
        products = np.zeros(self.operator.shape)
        (_correlate_rows if self._by_rows else _correlate_columns)(self._lines, u, wanted, products)
        return products

    def copy_columns(self, indices: Array, out: Array) -> None:
        """Write the columns at ``indices`` into the rows of ``out``."""
        if self._lines is not None and self._by_rows:
            _transpose(self._lines, indices, out)
        else:
            for row, j in zip(out, indices.tolist(), strict=True):
                row[:] = self.operator.column(j)


@kernel(reorder=True)
def _survey_columns(columns: Columns, u: Array, products: Array, squares: Array) -> None:
    for j in range(products.size):
        values, total = columns.values[columns.starts[j] : columns.starts[j + 1]], 0.0
        for i in range(values.size):
            total += values[i] * values[i]
        products[j], squares[j] = column_dot(columns, j, u), total


@kernel(reorder=True)
def _survey_rows(rows: Columns, u: Array, products: Array, squares: Array) -> None:
    for i in range(u.size):
        row, factor = rows.values[rows.starts[i] : rows.starts[i + 1]], u[i]
        for j in range(row.size):
            products[j] += factor * row[j]
            squares[j] += row[j] * row[j]


@kernel
def _correlate_columns(columns: Columns, u: Array, wanted: Array, products: Array) -> None:
    for j in wanted:
        products[j] = column_dot(columns, j, u)


@kernel
def _correlate_rows(rows: Columns, u: Array, wanted: Array, products: Array) -> None:
    for i in range(u.size):
        for j in wanted:
            products[j] += u[i] * rows.values[rows.starts[i] + j]


@kernel
def _transpose(rows: Columns, indices: Array, out: Array) -> None:
    for top in range(0, out.shape[1], _ROWS_PER_TILE):
        for k, j in enumerate(indices):
            for i in range(top, min(top + _ROWS_PER_TILE, out.shape[1])):
                out[k, i] = rows.values[rows.starts[i] + j]
