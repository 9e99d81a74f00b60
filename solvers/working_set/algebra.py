"""Linear algebra on `Columns`. On matrices this small, SciPy's checks would outweigh the work."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns, pack
from gaugebench.numerics.jit import kernel
from gaugebench.numerics.panels import gram_of_rows

_DENSE_ENOUGH = 0.15  # the share of nonzeros from which BLAS forms a Gram matrix sooner


def from_rows(rows: Array, tally: Array | None = None) -> Columns:
    """Return the matrix whose columns are the rows of an array, without a copy if C-ordered."""
    count, size = rows.shape
    return pack(rows.ravel(), None, size * np.arange(count + 1), size, tally)


def as_rows(columns: Columns) -> Array:
    """Undo `from_rows`."""
    return columns.values.reshape(-1, columns.n_rows)


def select(columns: Columns, indices: Array) -> Columns:
    """Return a copy of some columns."""
    if columns.is_dense:
        return from_rows(as_rows(columns)[indices], columns.tally)
    sizes = columns.starts[indices + 1] - columns.starts[indices]
    starts = np.concatenate(([0], np.cumsum(sizes)))
    values, rows = _select_entries(columns, indices, starts[-1])
    return pack(values, rows, starts, columns.n_rows, columns.tally)


def scale_rows(columns: Columns, factors: Array) -> Columns:
    """Return diag(factors) B."""
    if columns.is_dense:
        return from_rows(as_rows(columns) * factors, columns.tally)
    values = columns.values * factors[columns.rows]
    return pack(values, columns.rows, columns.starts, columns.n_rows, columns.tally)


def gram(columns: Columns) -> Array:
    """Return the array B'B, which counts as a product of B' with each column."""
    count = columns.starts.size - 1
    columns.tally[0] += count * columns.values.size
    if columns.is_dense:
        rows = as_rows(columns)
    elif columns.values.size > _DENSE_ENOUGH * count * columns.n_rows:
        rows = np.zeros((count, columns.n_rows))
        rows[np.repeat(np.arange(count), np.diff(columns.starts)), columns.rows] = columns.values
    else:
        counts = np.bincount(columns.rows, minlength=columns.n_rows)
        return _sparse_gram(columns, np.cumsum(counts) - counts)
    return gram_of_rows(rows)


def less_means(matrix: Array, means: Array, intercepts: Array) -> Array:
    """Return B'B - M'M from B'B, where column j of M has ``means[j]`` in row ``intercepts[j]``."""
    if not means.any():
        return matrix
    return matrix - np.outer(means, means) * np.equal.outer(intercepts, intercepts)


def spread_over_tasks(columns: Columns, tasks: Array, n_tasks: int) -> Columns:
    """Move each entry of column j from row i to row i * n_tasks + tasks[j]."""
    if columns.is_dense:
        rows = np.add.outer(tasks, n_tasks * np.arange(columns.n_rows)).ravel()
    else:
        rows = n_tasks * columns.rows + np.repeat(tasks, np.diff(columns.starts))
    return pack(columns.values, rows, columns.starts, n_tasks * columns.n_rows, columns.tally)


@kernel(reorder=True)
def squared_norms(columns: Columns) -> Array:
    """Return ||B_j||^2 for every j."""
    columns.tally[0] += columns.values.size
    squares = np.empty(columns.starts.size - 1)
    for j in range(squares.size):
        total = 0.0
        for i in range(np.uint64(columns.starts[j]), np.uint64(columns.starts[j + 1])):
            total += columns.values[i] * columns.values[i]
        squares[j] = total
    return squares


@kernel
def _select_entries(columns: Columns, indices: Array, count: int) -> tuple[Array, Array]:
    values = np.empty(count)
    rows = np.empty(count, np.int32)
    k = np.uint64(0)
    for j in indices:
        for i in range(np.uint64(columns.starts[j]), np.uint64(columns.starts[j + 1])):
            values[k], rows[k] = columns.values[i], columns.rows[i]
            k += np.uint64(1)
    return values, rows


@kernel
def _sparse_gram(columns: Columns, row_starts: Array) -> Array:
    """Return B'B while copying B row by row: each entry meets the earlier ones of its row.

    Row i of the copy begins at ``row_starts[i]``.
    """
    count = columns.starts.size - 1
    row_ends = row_starts.copy()
    values = np.empty(columns.values.size)
    column_of = np.empty(columns.values.size, np.uint32)
    total = np.zeros((count, count))
    for j in range(count):
        for entry in range(columns.starts[j], columns.starts[j + 1]):
            i, value = columns.rows[entry], columns.values[entry]
            values[row_ends[i]], column_of[row_ends[i]] = value, j
            row_ends[i] += 1
            for other in range(np.uint64(row_starts[i]), np.uint64(row_ends[i])):
                total[j, column_of[other]] += value * values[other]
        for k in range(j):
            total[k, j] = total[j, k]
    return total
