"""The whole matrix A, read where it lies: a copy in another layout costs more than a solve."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns
from gaugebench.numerics.jit import kernel
from gaugebench.numerics.operators import Dense, Operator, Sparse
from gaugebench.problems.losses.linear_model import LinearModel
from gaugebench.solvers.working_set.algebra import (
    as_rows,
    correlate,
    from_rows,
    is_tall,
    read_in_fours,
    scale_rows,
    select,
)
from gaugebench.solvers.working_set.costs import column_cost

_ROWS_PER_TILE = 16  # whole cache lines of each column that is being written


class Design:
    """Products with A' and copies of columns, each by the cheapest route that A's storage has.

    Weights and centring are applied on the way. With a matrix of targets, coordinate j of the
    unknown belongs to column j // n_tasks of A and to the *task* j % n_tasks.

    Attributes
    ----------
    storage : Columns
        The columns of A, or its rows if it is stored by row. A matrix-free A is written out,
        and only the products that this takes are counted.
    first_correlations, norms : array
        A'u for the u given at first, and the norms of the columns: one pass over A finds both.
    roots : array or None
        The square roots of the rows' weights.
    unit_ones : array or None
        The intercept's column, weighted and of norm one; None if there is no intercept.
    leftover_means : array or None
        The part of each column along ``unit_ones`` that copies keep, in order to stay sparse.
    """

    def __init__(self, model: LinearModel, u: Array) -> None:
        self.n_tasks = model.b.size // len(model.b)
        self.roots = None if model.reweighted is None else model.reweighted.roots
        self.unit_ones = self.leftover_means = None
        if model.has_intercept:
            ones = np.ones(len(model.b)) if self.roots is None else self.roots
            self.unit_ones = ones / np.sqrt(model.total_weight)
        self._whole = model.operator()
        self._reweighted = reweighted = model.reweighted
        if reweighted is None or not isinstance(reweighted.source, Dense | Sparse):
            self._reweighted = None
            self._store(reweighted or model.data)
        else:
            self._store(reweighted.source)
            if reweighted.means is not None and not self.storage.is_dense:
                self.leftover_means = np.sqrt(model.total_weight) * reweighted.means

        if self._whole is self.operator:
            self.first_correlations, squares = self._products_and_squares(u)
        else:
            self.first_correlations = self._whole.adjoint(u).ravel()
            squares = np.repeat(self._squared_norms(), self.n_tasks)
        self.norms = np.sqrt(squares)

    def _store(self, operator: Operator) -> None:
        self._by_rows = isinstance(operator, Dense) and not operator.stored.flags.f_contiguous
        if isinstance(operator, Dense) and self._by_rows:
            self.storage = from_rows(operator.stored, operator.tally.entries)
        elif operator.columns is not None:
            self.storage = operator.columns
        else:
            columns = [operator.column(j) for j in range(operator.shape[0])]
            self.storage = from_rows(np.array(columns, float))
        self.operator = operator

    def _squared_norms(self) -> Array:
        if self._reweighted is not None:
            return self._reweighted.squared_column_norms
        return self._products_and_squares(np.zeros(self.operator.n_rows))[1]

    def _products_and_squares(self, u: Array) -> tuple[Array, Array]:
        products, squares = np.zeros((2, self.operator.shape[0]))
        if self._by_rows:
            _products_and_squares_by_row(self.storage, u, products, squares)
        elif is_tall(self.storage):
            read_in_fours(self.storage, np.arange(products.size), u, products, squares)
        else:
            _products_and_squares_by_column(self.storage, u, products, squares)
        self.storage.tally[0] += 2 * self.storage.values.size  # the product, and the norms
        return products, squares

    @property
    def pass_cost(self) -> float:
        """The cost of a product with A'."""
        return self.n_tasks * column_cost(self.storage) * (self.storage.starts.size - 1)

    def correlations(self, u: Array, wanted: Array) -> Array:
        """Return A'u, of which only the entries in the mask ``wanted`` need be right."""
        if self.n_tasks > 1:
            return self._whole.adjoint(u).ravel()
        if self._reweighted is not None:
            u = self._reweighted.to_source(u)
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
            _transpose(self.storage, indices, out, np.arange(indices.size))
        else:
            as_rows(self.storage).take(indices, axis=0, out=out, mode="clip")  # "raise" buffers
        if self._reweighted is not None and self._reweighted.means is not None:
            out -= self._reweighted.means[indices, None]
        if self._reweighted is not None and self.roots is not None:
            out *= self.roots

    def place_columns(self, indices: Array, out: Array, places: Array) -> None:
        """Write columns of a dense A, as they are stored, into the rows ``places`` of ``out``."""
        if self._by_rows:
            _transpose(self.storage, indices, out, places)
        else:
            for j, place in zip(indices, places, strict=True):
                out[place] = as_rows(self.storage)[j]

    def select(self, indices: Array) -> Columns:
        """Return a copy of the columns of A at ``indices``, which keeps its ``leftover_means``."""
        if self.storage.is_dense:
            rows = np.empty((indices.size, self.operator.n_rows))
            self.copy_columns(indices, rows)
            return from_rows(rows, self.storage.tally)
        columns = select(self.storage, indices)
        if self._reweighted is None or self.roots is None:
            return columns
        return scale_rows(columns, self.roots)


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
def _transpose(rows: Columns, indices: Array, out: Array, places: Array) -> None:
    values, length = rows.values, np.uint64(rows.n_rows)
    for top in range(0, out.shape[1], _ROWS_PER_TILE):
        for k in range(indices.size):
            tile = out[places[k], top : top + _ROWS_PER_TILE]
            first = np.uint64(rows.starts[top] + indices[k])
            for i in range(tile.size):
                tile[i] = values[first + np.uint64(i) * length]
