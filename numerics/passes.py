"""Passes over a stored real matrix A, which read it where it lies."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns, column_dots, pack
from gaugebench.numerics.jit import kernel
from gaugebench.numerics.operators import FEW_ENTRIES, Dense, Sparse

# The share of the columns up to which picking them out beats a whole product.
_WORTH_PICKING_FROM_ROWS = 0.1
_WORTH_PICKING_IF_SPARSE = 0.6


class Passes:
    """Products with A', each by the cheapest route that A's storage has.

    Attributes
    ----------
    storage : Columns
        The columns of A, or its rows if it is stored ``by_rows``.
    """

    def __init__(self, operator: Dense | Sparse) -> None:
        self.operator = operator
        self.by_rows = isinstance(operator, Dense) and not operator.stored.flags.f_contiguous
        if self.by_rows:
            n_rows, n_columns = operator.stored.shape
            starts = n_columns * np.arange(n_rows + 1)
            tally = operator.tally.entries
            self.storage = pack(operator.stored.ravel(), None, starts, n_columns, tally)
        else:
            assert operator.columns is not None
            self.storage = operator.columns

    def products_and_squares(self, u: Array) -> tuple[Array, Array]:
        """Return A'u and the columns' squared norms, from one pass."""
        products, squares = np.zeros(self.operator.shape), np.zeros(self.operator.shape)
        if self.by_rows:
            _products_and_squares_by_row(self.storage, u, products, squares)
        elif _is_large(self.storage):
            _read_in_fours(self.storage, np.arange(products.size), u, products, squares)
        else:
            _products_and_squares_by_column(self.storage, u, products, squares)
        self.storage.tally[0] += 2 * self.storage.values.size  # the product, and the norms
        return products, squares

    def products(self, u: Array, wanted: Array) -> tuple[Array, Array | None]:
        """Return A'u at least where the mask ``wanted`` says, and the columns that were read.

        Any other entry is zero. None stands for all columns.
        """
        if self.by_rows:
            worth_picking = _WORTH_PICKING_FROM_ROWS
        else:
            worth_picking = 1.0 if self.storage.is_dense else _WORTH_PICKING_IF_SPARSE
        if np.count_nonzero(wanted) > worth_picking * wanted.size:
            return self.operator.adjoint(u), None
        indices = np.flatnonzero(wanted)
        if self.by_rows:
            return _correlate_rows(self.storage, u, indices), indices
        return correlate(self.storage, u, indices), indices


def correlate(columns: Columns, u: Array, indices: Array) -> Array:
    """Return B'u at ``indices``, and zero elsewhere."""
    products = np.zeros(columns.starts.size - 1)
    if _is_large(columns):
        _read_in_fours(columns, indices, u, products, np.empty(products.size))
        columns.tally[0] += indices.size * columns.n_rows
    else:
        column_dots(columns, indices, u, products)
    return products


def _is_large(columns: Columns) -> bool:
    """Whether dense columns come from a slow cache or memory, so that `_read_in_fours` pays."""
    return columns.is_dense and columns.values.size > FEW_ENTRIES


@kernel(reorder=True)
def _read_in_fours(
    columns: Columns, indices: Array, u: Array, products: Array, squares: Array
) -> None:
    """Write <B_j, u> and ||B_j||^2 for the dense columns at ``indices``, four to a pass over u."""
    values, starts = columns.values, columns.starts
    last = indices.size - 1  # it stands in for the columns that the final four lack
    for k in range(0, indices.size, 4):
        a, b = indices[k], indices[min(k + 1, last)]
        c, d = indices[min(k + 2, last)], indices[min(k + 3, last)]
        A, B = values[starts[a] :], values[starts[b] :]
        C, D = values[starts[c] :], values[starts[d] :]
        au = bu = cu = du = aa = bb = cc = dd = 0.0
        for i in range(u.size):
            au, bu, cu, du = au + A[i] * u[i], bu + B[i] * u[i], cu + C[i] * u[i], du + D[i] * u[i]
            aa, bb, cc, dd = aa + A[i] * A[i], bb + B[i] * B[i], cc + C[i] * C[i], dd + D[i] * D[i]
        products[a], products[b], products[c], products[d] = au, bu, cu, du
        squares[a], squares[b], squares[c], squares[d] = aa, bb, cc, dd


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
