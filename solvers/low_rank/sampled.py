"""Real factors against a pattern of observed entries, eight of their columns at a time.

The pattern is that of a CSR matrix: row i is observed in ``columns[starts[i]:starts[i + 1]]``.
"""

import numpy as np

from gaugebench.numerics import deadline, lanes
from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.numerics.lanes import LANES, load, spread, store, total


def entries(starts: Array, columns: Array, left: Array, right: Array) -> Array:
    """Return the observed entries of left @ right.T."""
    values = np.empty(columns.size)
    _entries(starts, columns, _in_lanes(left), _in_lanes(right), values)
    return values


def both_products(
    starts: Array, columns: Array, values: Array, left: Array, right: Array
) -> tuple[Array, Array]:
    """Return z @ right and z.T @ left, for the z with these values at the observed entries."""
    values = values.view()
    values.flags.writeable = False  # so that one compiled version serves
    z_right, zt_left = np.empty(left.shape), np.empty(right.shape)
    for first in range(0, left.shape[1], LANES):
        deadline.check()
        some = np.s_[:, first : first + LANES]
        by_row, by_column = lanes.zeros(len(left)), lanes.zeros(len(right))
        U, V = _in_lanes(left[some]), _in_lanes(right[some])
        _both_products(starts, columns, values, U, V, by_row, by_column)
        width = left[some].shape[1]
        z_right[some], zt_left[some] = by_row[:, :width], by_column[:, :width]
    return z_right, zt_left


def _in_lanes(factor: Array) -> Array:
    """Pad each row with zeros to a multiple of eight, and cut it into rows of eight."""
    height, rank = factor.shape
    n_pieces = -(-rank // LANES)
    pieces = lanes.zeros(height * n_pieces)
    pieces.reshape(height, n_pieces * LANES)[:, :rank] = factor
    return pieces


@kernel
def _entries(starts: Array, columns: Array, left: Array, right: Array, values: Array) -> None:
    n_rows = starts.size - 1
    n_pieces = len(left) // n_rows
    for i in range(n_rows):
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            j = columns[entry]
            terms = spread(0.0)
            for k in range(n_pieces):
                terms = terms + load(left, i * n_pieces + k) * load(right, j * n_pieces + k)
            values[entry] = total(terms)


@kernel
def _both_products(
    starts: Array,
    columns: Array,
    values: Array,
    left: Array,
    right: Array,
    by_row: Array,
    by_column: Array,
) -> None:
    for i in range(starts.size - 1):
        u, row_sum = load(left, i), spread(0.0)
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            j, z = columns[entry], spread(values[entry])
            row_sum = row_sum + z * load(right, j)
            store(by_column, j, load(by_column, j) + z * u)
        store(by_row, i, row_sum)
