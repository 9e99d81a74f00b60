"""The whole matrix A, read where it lies: a copy in another layout costs more than a solve."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns
from gaugebench.numerics.jit import kernel
from gaugebench.numerics.operators import Dense, Operator
from gaugebench.solvers.working_set.algebra import (
    as_rows,
    correlate,
    from_rows,
    is_tall,
    read_in_fours,
)
from gaugebench.solvers.working_set.costs import column_cost

_ROWS_PER_TILE = 16  # whole cache lines of each column that is being written


class Design:
    """Products with A' and copies of columns, each by the cheapest route that A's storage has.

    Attributes
    ----------
    storage : Columns
        The columns of A, or its rows if it is stored by row. A matrix-free A is written out,
        and only the products that this takes are counted.
    first_correlations, norms : array
        A'u for the u given at first, and the norms of the columns: one pass over A finds both.
    """

    def __init__(self, operator: Operator, u: Array) -> None:
        self._by_rows = isinstance(operator, Dense) and not operator.stored.flags.f_contiguous
        if isinstance(operator, Dense) and self._by_rows:
            self.storage = from_rows(operator.stored, operator.tally.entries)
        elif operator.columns is not None:
            self.storage = operator.columns
        else:
            columns = [operator.column(j) for j in range(operator.shape[0])]
            self.storage = from_rows(np.array(columns, float))
        self.operator = operator
        products, squares = np.zeros((2, operator.shape[0]))
        if self._by_rows:
            _products_and_squares_by_row(self.storage, u, products, squares)
        elif is_tall(self.storage):
            read_in_fours(self.storage, np.arange(products.size), u, products, squares)
        else:
            _products_and_squares_by_column(self.storage, u, products, squares)
        self.storage.tally[0] += 2 * self.storage.values.size  # the product, and the norms
        self.first_correlations = products
        self.norms = np.sqrt(squares)

    @property
    def pass_cost(self) -> float:
        """The cost of a product with A'."""
        return column_cost(self.storage) * (self.storage.starts.size - 1)

    def correlations(self, u: Array, wanted: Array) -> Array:
        """Return A'u, of which only the entries in the mask ``wanted`` need be right."""
        # The share of the columns up to which picking them out beats a whole product.
        if self._by_rows:
            worth_picking = 0.1
        elif self.storage.is_dense:
            worth_picking = 1.0
        else:
            worth_picking = 0.6
        if np.count_nonzero(wanted) > worth_picking * wanted.size:
            return self.operator.adjoint(u)
        indices = np.flatnonzero(wanted)
        if self._by_rows:
            return _correlate_rows(self.storage, u, indices)
        return correlate(self.storage, u, indices)

    def copy_columns(self, indices: Array, out: Array) -> None:
        """Write the columns at ``indices`` of a dense A into the rows of ``out``."""
        if self._by_rows:
            _transpose(self.storage, indices, out)
        else:
            as_rows(self.storage).take(indices, axis=0, out=out, mode="clip")  # "raise" buffers


@kernel(reorder=True)
def _products_and_squares_by_column(
    columns: Columns, u: Array, products: Array, squares: Array
) -> None:
    for j in range(products.size):
        start, stop = np.uint64(columns.starts[j]), np.uint64(columns.starts[j + 1])
        product = square = 0.0
        for i in range(stop - start):
            value = columns.values[start + i]
            product += value * u[i if columns.is_dense else columns.rows[start + i]]
            square += value * value
        products[j] = product
        squares[j] = square


@kernel(reorder=True)
def _products_and_squares_by_row(rows: Columns, u: Array, products: Array, squares: Array) -> None:
    for i in range(u.size):
        row = rows.values[rows.starts[i] : rows.starts[i + 1]]
        factor = u[i]
        for j in range(row.size):
            value = row[j]
            products[j] += factor * value
            squares[j] += value * value


@kernel
def _correlate_rows(rows: Columns, u: Array, indices: Array) -> Array:
    rows.tally[0] += u.size * indices.size
    products = np.zeros(rows.n_rows)
    for i in range(u.size):
        for j in indices:
            products[j] += u[i] * rows.values[rows.starts[i] + j]
    return products


@kernel
def _transpose(rows: Columns, indices: Array, out: Array) -> None:
    for top in range(0, out.shape[1], _ROWS_PER_TILE):
        for k, j in enumerate(indices):
            for i in range(top, min(top + _ROWS_PER_TILE, out.shape[1])):
                out[k, i] = rows.values[rows.starts[i] + j]
