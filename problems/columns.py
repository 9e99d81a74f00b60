"""A real matrix as kernels see it: one type for dense and sparse storage, read by column."""

from typing import NamedTuple

import numpy as np

from gaugebench.problems.checks import Array
from gaugebench.problems.jit import kernel


class Columns(NamedTuple):
    """Column j holds ``values[starts[j]:starts[j + 1]]``, in ``rows`` of the same range.

    A dense matrix stores every entry and leaves ``rows`` empty.
    """

    values: Array
    rows: Array
    starts: Array
    n_rows: int
    is_dense: bool


@kernel(reorder=True)
def column_dot(columns: Columns, j: int, vector: Array) -> float:
    """Return <A_j, vector>."""
    start, stop = columns.starts[j], columns.starts[j + 1]
    values = columns.values[start:stop]
    total = 0.0
    if columns.is_dense:
        for i in range(values.size):
            total += values[i] * vector[i]
    else:
        rows = columns.rows[start:stop]
        for i in range(values.size):
            total += values[i] * vector[rows[i]]
    return total


@kernel(reorder=True)
def add_column(columns: Columns, j: int, factor: float, vector: Array) -> None:
    """Add ``factor`` times A_j to ``vector`` in place."""
    start, stop = columns.starts[j], columns.starts[j + 1]
    values = columns.values[start:stop]
    if columns.is_dense:
        for i in range(values.size):
            vector[i] += factor * values[i]
    else:
        rows = columns.rows[start:stop]
        for i in range(values.size):
            vector[rows[i]] += factor * values[i]


def pack(values: Array, rows: Array | None, starts: Array, n_rows: int) -> Columns:
    """Give the arrays the one set of types for which kernels are compiled."""
    row_numbers = np.empty(0, np.int32) if rows is None else np.ascontiguousarray(rows, np.int32)
    # Unsigned row numbers spare each access numba's test for a negative index.
    arrays = np.ascontiguousarray(values).view(), row_numbers.view(np.uint32), starts.astype(int)
    for array in arrays:
        array.flags.writeable = False
    return Columns(*arrays, n_rows, rows is None)
