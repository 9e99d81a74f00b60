"""The whole matrix A, read where it lies: a copy in another layout costs more than a solve."""

import numpy as np
from scipy import sparse

from gaugebench.numerics.checks import Array, frozen
from gaugebench.numerics.columns import Columns
from gaugebench.numerics.derived_operators import Reweighted
from gaugebench.numerics.jit import kernel
from gaugebench.numerics.operators import Dense, Sparse
from gaugebench.numerics.readings import readings_of
from gaugebench.problems.losses.linear_model import LinearModel
from gaugebench.solvers.working_set.algebra import as_rows, from_rows, scale_rows, select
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
    norms : array
        Of the columns. The pass that finds them also finds `correlations` at the u given at first.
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
        self.operator, self._reweighted = _as_stored(model)
        reweighted = self._reweighted
        if reweighted and reweighted.means is not None and isinstance(self.operator, Sparse):
            self.leftover_means = np.sqrt(model.total_weight) * reweighted.means

        first = self._to_stored(u) if self.n_tasks == 1 else np.zeros(self.operator.n_rows)
        self._readings = readings_of(self.operator, first)
        self.storage, self._by_rows = self._readings.passes.storage, self._readings.passes.by_rows
        norms = np.sqrt(reweighted.squared_column_norms) if reweighted else self._readings.norms
        self.norms = norms if self.n_tasks == 1 else np.repeat(norms, self.n_tasks)

    def _to_stored(self, u: Array) -> Array:
        return u if self._reweighted is None else self._reweighted.to_source(u)

    @property
    def pass_cost(self) -> float:
        """The cost of a product with A'."""
        return self.n_tasks * column_cost(self.storage) * (self.storage.starts.size - 1)

    def correlations(self, u: Array, wanted: Array | None = None) -> Array:
        """Return A'u, of which only the entries in the mask ``wanted`` need be right."""
        if self.n_tasks > 1:
            return self._whole.adjoint(u).ravel()
        return self._readings.read(self._to_stored(u), wanted)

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


def read_first(model: LinearModel, u: Array) -> None:
    """Make the first pass of ``Design(model, u)`` ahead of it, if a certificate can share it."""
    if model.b.ndim == 1 and isinstance(model.data, Dense | Sparse):
        operator, reweighted = _as_stored(model)
        readings_of(operator, u if reweighted is None else reweighted.to_source(u))


def _as_stored(model: LinearModel) -> tuple[Dense | Sparse, Reweighted | None]:
    """Return a stored matrix, and the weights and centring that it still needs, if any."""
    reweighted = model.reweighted
    source = model.data if reweighted is None else reweighted.source
    if isinstance(source, Dense | Sparse):
        return source, reweighted
    operator = reweighted or source
    if (columns := operator.columns) is not None:  # the identity's, perhaps
        entries = columns.values, columns.rows, columns.starts
        return Sparse(sparse.csc_array(entries, (operator.n_rows, operator.shape[0]))), None
    rows = np.array([operator.column(j) for j in range(operator.shape[0])], float)
    return Dense(frozen(rows.T)), None


@kernel
def _transpose(rows: Columns, indices: Array, out: Array, places: Array) -> None:
    values, length = rows.values, np.uint64(rows.n_rows)
    for top in range(0, out.shape[1], _ROWS_PER_TILE):
        for k in range(indices.size):
            tile = out[places[k], top : top + _ROWS_PER_TILE]
            first = np.uint64(rows.starts[top] + indices[k])
            for i in range(tile.size):
                tile[i] = values[first + np.uint64(i) * length]
