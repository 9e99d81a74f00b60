"""Large dense copies, products and factorisations, a panel at a time.

Nothing interrupts a call of NumPy or BLAS. Between two calls, Ctrl-C and the deadline are heeded.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array

_WORK_PER_CALL = 4e9  # multiply-adds, which take about a quarter of a second
_NARROWEST = 16  # panel: BLAS would wait for memory on a narrower one
_FRESH_ENTRY = 2000  # the work of a first write to memory, which a virtual machine maps slowly


def by_columns(matrix: Array, convert: Callable[[Array], Array] = np.asarray) -> Array:
    """Return a column-major copy of a real matrix, each panel of columns through ``convert``."""
    copy = np.empty(matrix.shape, order="F")
    for panel in _panels(matrix.shape[1], _FRESH_ENTRY * len(matrix), narrowest=1):
        copy[:, panel] = convert(matrix[:, panel])
    return copy


def inner_products(first: Array, second: Array) -> Array:
    """Return ``first @ second.T``."""
    products = np.empty((len(first), len(second)))
    for panel in _panels(len(first), second.size):
        np.matmul(first[panel], second.T, out=products[panel])
    return products


def gram_of_rows(rows: Array) -> Array:
    """Return ``rows @ rows.T``, of which only one triangle costs."""
    if len(rows) * rows.size <= 2 * _WORK_PER_CALL:
        return rows @ rows.T  # NumPy sees the symmetry
    gram = np.empty((len(rows), len(rows)))
    for panel in _panels(len(rows), rows.size):
        gram[panel, : panel.stop] = rows[panel] @ rows[: panel.stop].T
        gram[: panel.start, panel] = gram[panel, : panel.start].T
    return gram


def cholesky(matrix: Array) -> Array | None:
    """Return the R with R'R = ``matrix``, or None if that is not positive definite.

    Only the upper triangles count, of both. R may take the matrix's memory.
    """
    size = len(matrix)
    if size**3 <= 6 * _WORK_PER_CALL:
        lower, failed = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
        return None if failed else lower.T
    for panel in _panels(size, size**2 / 4):
        above, rest = matrix[: panel.start], slice(panel.stop, size)
        matrix[panel, panel.start :] -= above[:, panel].T @ above[:, panel.start :]
        corner, failed = dpotrf(matrix[panel, panel])
        if failed:
            return None
        matrix[panel, panel] = corner
        matrix[panel, rest] = dtrsm(1.0, corner, matrix[panel, rest], trans_a=True)
    return matrix


def _panels(n_rows: int, work_per_row: float, narrowest: int = _NARROWEST) -> Iterator[slice]:
    height = max(int(_WORK_PER_CALL / max(work_per_row, 1)), narrowest)
    for top in range(0, n_rows, height):
        deadline.check()
        yield slice(top, min(top + height, n_rows))
