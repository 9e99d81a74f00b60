"""Means taken out of columns, with care for those whose offset dwarfs their spread."""

from typing import Any

import numpy as np
from scipy import sparse

from gaugebench.numerics.checks import Array

# Entries this close, relative to their size, differ by rounding alone, as totals of shares do.
_DOUBLE_ROUNDING = 64 * float(np.finfo(np.float64).eps)
_SINGLE_ROUNDING = 8 * float(np.finfo(np.float32).eps)  # fewer units: there are few to spare

# The mean, in standard deviations, up to which a column may be centred after each product and
# not before. A product loses that factor in accuracy, and a sparse Gram matrix its square.
_DENSE_OFFSET = 1000.0
_SPARSE_OFFSET = 10.0


def centre(
    columns: Array, weights: Array | None = None, rounding: float | None = None
) -> tuple[Array, Any]:
    """Return the columns less their means, and the means. Constant columns become exactly zero."""
    # Differences from one row are exact under a large offset, which a sum of the entries is not.
    first = columns[0 if weights is None else weights.argmax()]
    differences = columns - first
    mean_differences = np.average(differences, axis=0, weights=weights)
    counted = differences if weights is None else differences[weights > 0]
    varies = np.abs(counted).max(axis=0) > (rounding or rounding_of(columns)) * np.abs(first)
    return np.where(varies, differences - mean_differences, 0), first + mean_differences


def centre_some(matrix: Any, chosen: Array, weights: Array | None = None) -> tuple[Any, Array]:
    """Return a copy in which the columns marked ``chosen`` are centred, and what each one lost."""
    means = np.zeros(matrix.shape[1], matrix.dtype)
    if not chosen.any():
        return matrix.copy(), means
    if not sparse.issparse(matrix):
        rounding = rounding_of(matrix)
        matrix = np.array(matrix)
        matrix[:, chosen], means[chosen] = centre(matrix[:, chosen], weights, rounding)
        return matrix, means
    filled, others = np.flatnonzero(chosen), np.flatnonzero(~chosen)
    centred, means[filled] = centre(matrix[:, filled].toarray(), weights, rounding_of(matrix.data))
    joined = sparse.hstack([sparse.csc_array(centred), matrix[:, others]], "csc")
    return joined[:, np.argsort(np.concatenate([filled, others]))], means


def rounding_of(values: Array) -> float:
    """Return the relative rounding error of data, which may have been held in single precision.

    Such data fits single precision exactly and, unlike counts or halves, fills its last bits.
    """
    entries = np.concatenate([values.real, values.imag]) if np.iscomplexobj(values) else values
    with np.errstate(over="ignore"):
        single = entries.astype(np.float32)
    if not np.array_equal(single, entries):
        return _DOUBLE_ROUNDING
    last_bytes = single[single != np.round(single)].view(np.uint32) % 256
    return _SINGLE_ROUNDING if last_bytes.any() else _DOUBLE_ROUNDING


def mean_squares(matrix: Any, shares: Array | None) -> Array:
    """Return each column's mean of |entry|^2, under ``shares`` that sum to one, or equal ones."""
    n_rows = matrix.shape[0]
    if sparse.issparse(matrix):
        entries = np.abs(matrix.data) ** 2, matrix.indices, matrix.indptr
        squares = sparse.csc_array(entries, shape=matrix.shape)
        return squares.T @ (np.full(n_rows, 1 / n_rows) if shares is None else shares)
    if shares is None:
        return np.einsum("ij,ij->j", matrix.conj(), matrix).real / n_rows
    return np.einsum("ij,ij,i->j", matrix.conj(), matrix, shares).real


def has_large_offset(matrix: Any, means: Array, variances: Array) -> Array:
    """Mark the columns that must be centred entry by entry, such as constants and time stamps."""
    limit = _SPARSE_OFFSET if sparse.issparse(matrix) else _DENSE_OFFSET
    return ~(np.isfinite(variances) & (np.abs(means) <= limit * np.sqrt(variances)))
