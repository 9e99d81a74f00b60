"""The loss of matrix completion, which never needs the whole matrix."""

from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from gaugebench.numerics.checks import Array, finite_array, finite_sparse, frozen, missing
from gaugebench.numerics.jit import kernel
from gaugebench.numerics.operators import Operator
from gaugebench.numerics.points import Point, dense
from gaugebench.numerics.tally import Tally
from gaugebench.problems.atoms.combinations import as_low_rank
from gaugebench.problems.losses.least_squares import LeastSquares


class Sampling(Operator):
    """Read a matrix, row by row, at the positions that a CSR ``pattern`` stores."""

    tally: Tally
    takes_factors = True

    def __init__(self, pattern: sparse.csr_array) -> None:
        self.shape, self.dtype, self.n_rows = pattern.shape, pattern.dtype, pattern.nnz
        self._indices, self._starts = pattern.indices, pattern.indptr
        self.squared_norm = float(self.n_rows > 0)
        self.tally = Tally(1)

    @property
    def pattern(self) -> tuple[Array, Array]:
        """Where each row's entries start, and their columns."""
        return self._starts, self._indices

    def apply(self, x: Point) -> Array:
        self.tally.add(1)
        if (factors := as_low_rank(x)) is None:
            return dense(x).take(self._positions)
        dtype = np.result_type(factors.left, factors.right, float)
        left = np.array(factors.left * factors.weights, dtype, order="C")
        right = np.array(factors.right.conj(), dtype, order="C")
        entries = np.empty(self.n_rows, dtype)
        _sample_product(left, right, self._indices, self._starts, entries)
        return entries

    def adjoint(self, u: Array) -> sparse.csr_array:
        self.tally.add(1)
        return sparse.csr_array((u, self._indices, self._starts), shape=self.shape)

    @cached_property
    def squared_column_norms(self) -> Array:
        self.tally.add(1)
        return np.bincount(self._positions, minlength=prod(self.shape)).astype(float)

    @cached_property
    def _positions(self) -> Array:
        row_offsets = self.shape[1] * np.arange(self.shape[0])
        return np.repeat(row_offsets, np.diff(self._starts)) + self._indices


@kernel(reorder=True)
def _sample_product(left: Array, right: Array, indices: Array, starts: Array, out: Array) -> None:
    """Write the stored entries of left @ right.T into ``out``."""
    rank = left.shape[1]
    for i in range(left.shape[0]):
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            j = np.uint64(indices[entry])
            total = out.dtype.type(0)
            for k in range(rank):
                total += left[i, k] * right[j, k]
            out[entry] = total


class ObservedEntries(LeastSquares):
    """f(X) = the sum of |X_ij - B_ij|^2 / 2 over the observed entries (i, j).

    The gradient is a sparse array, and a `LowRank` point is never multiplied out.

    Parameters
    ----------
    observed : sparse matrix or array of shape (m, n)
        B. A sparse matrix is observed wherever it stores an entry, explicit zeros included;
        as everywhere in SciPy, entries stored twice add up. An array is observed wherever it is
        not NaN, None or masked.

    References
    ----------
    Fan, Jeong, Sun and Friedlander (2020), Atomic decomposition via polar alignment, Example 6.2.
    """

    def __init__(self, observed: Any) -> None:
        matrix = _stored_entries(observed)
        matrix.indices.flags.writeable = matrix.indptr.flags.writeable = False
        self._hold(Sampling(matrix), frozen(matrix.data), 1.0)


def _stored_entries(observed: Any) -> sparse.csr_array:
    """Return a checked copy in canonical CSR form."""
    if len(shape := np.shape(observed)) != 2 or 0 in shape:
        raise ValueError(f"observed must be a non-empty matrix, but its shape is {shape}")
    if not sparse.issparse(observed):
        values, known = np.asarray(observed), ~missing(observed)
        values = finite_array("observed", np.where(known, values, np.zeros_like(values)))
        observed = sparse.coo_array((values[known], np.nonzero(known)), shape=shape)
    matrix = finite_sparse("observed", observed, sparse.csr_array)
    if max(matrix.nnz, *shape) < 2**31:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix
