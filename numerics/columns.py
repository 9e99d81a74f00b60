"""A real matrix as kernels see it: one type for dense and sparse storage, read by column."""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel


class Columns(NamedTuple):
    """Column j holds ``values[starts[j]:starts[j + 1]]``, in ``rows`` of the same range.

    A dense matrix stores every entry and leaves ``rows`` empty. The kernels below add the entries
    that they multiply to ``tally[0]``, and so must any other code that multiplies ``values``.
    """

    values: Array
    rows: Array
    starts: Array
    n_rows: int
    is_dense: bool
    tally: Array


@kernel(inline=True)
def column_dot(columns: Columns, j: int, vector: Array) -> float:
    """Return <A_j, vector>."""
    columns.tally[0] += columns.starts[j + 1] - columns.starts[j]
    return _uncounted_dot(columns, j, vector)


@kernel(inline=True)
def _uncounted_dot(columns: Columns, j: int, vector: Array) -> float:
    start, stop = np.uint64(columns.starts[j]), np.uint64(columns.starts[j + 1])
    if columns.is_dense:
        return _dense_dot(columns.values, start, stop, vector)
    total = 0.0  # not reordered: on short columns, vector gathers are slower than this loop
    for i in range(start, stop):
        total += columns.values[i] * vector[columns.rows[i]]
    return total


@kernel(reorder=True, inline=True)
def _dense_dot(values: Array, start: np.uint64, stop: np.uint64, vector: Array) -> float:
    total = 0.0
    for i in range(stop - start):
        total += values[start + i] * vector[i]
    return total


@kernel(reorder=True, inline=True)
def add_column(columns: Columns, j: int, factor: float, vector: Array) -> None:
    """Add ``factor`` times A_j to ``vector`` in place."""
    columns.tally[0] += columns.starts[j + 1] - columns.starts[j]
    start, stop = np.uint64(columns.starts[j]), np.uint64(columns.starts[j + 1])
    if columns.is_dense:
        for i in range(stop - start):
            vector[i] += factor * columns.values[start + i]
    else:
        for i in range(start, stop):
            vector[columns.rows[i]] += factor * columns.values[i]


@kernel
def column_dots(columns: Columns, indices: Array, vector: Array, dots: Array) -> None:
    """Set ``dots[j]`` to <A_j, vector> for each j in ``indices``."""
    entries = 0  # summed in a register, as a column may hold only a few
    for j in indices:
        entries += columns.starts[j + 1] - columns.starts[j]
        dots[j] = _uncounted_dot(columns, j, vector)
    columns.tally[0] += entries


@kernel
def combine(columns: Columns, x: Array) -> Array:
    """Return Ax, at the cost of the columns where x is not zero."""
    product = np.zeros(columns.n_rows)
    for j in range(x.size):
        if x[j] != 0:
            add_column(columns, j, x[j], product)
    return product


def pack(
    values: Array, rows: Array | None, starts: Array, n_rows: int, tally: Array | None = None
) -> Columns:
    """Give the arrays the one set of types for which kernels are compiled.

    Columns of A take the ``entries`` of its `Tally`. Any other matrix gets a count of its own.
    """
    if tally is None:
        tally = np.zeros(1, np.int64)
    row_numbers = np.empty(0, np.int32) if rows is None else np.ascontiguousarray(rows, np.int32)
    # Unsigned row numbers spare each access numba's test for a negative index.
    arrays = np.ascontiguousarray(values).view(), row_numbers.view(np.uint32), starts.astype(int)
    for array in arrays:
        array.flags.writeable = False
    return Columns(*arrays, n_rows, rows is None, tally)
