"""The matrix A M, whose columns are the images of a lifting's coefficients."""

from math import prod, sqrt
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Dense, Identity, Operator, Sparse
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.atoms.lifting import Lifting, Part
from gaugebench.problems.atoms.maps import Map, Matrix
from gaugebench.solvers.memory import has_room

CANCELLED = 1e-13  # a column this much shorter than it would be without cancellation is rounding
_FEW_ENTRIES = 2**18  # a matrix that takes milliseconds to write, whatever it is made from
_MOST_GROWTH = 8  # of the entries written, over those that A and the maps store already
_BYTES_PER_ENTRY = 3 * 8  # with the copies of columns at a solver's peak
_ENTRIES_AT_ONCE = 2**17  # of a block of rows, which then stays in the cache
_MOST_ROWS_AT_ONCE = 256  # with which a matrix product is at its full speed
_WORK_AT_ONCE = 4 * 10**9  # multiplications by a stored M, which is read once for each block


class Unwritten(Operator):
    """A M with each column divided by its gain, known by products with its factors."""

    def __init__(self, A: Operator, lifting: Lifting, gains: Array) -> None:
        self._A, self._lifting, self._gains = A, lifting, gains
        self.shape, self.dtype, self.n_rows = gains.shape, A.dtype, A.n_rows

    def apply(self, x: Point) -> Array:
        return self._A.apply(self._lifting.synthesise(dense(x) / self._gains))

    def adjoint(self, u: Array) -> Array:
        return self._lifting.analyse(dense(self._A.adjoint(u))) / self._gains


def is_worth_writing(A: Operator, lifting: Lifting) -> bool:
    """Whether A M as an array would be small or not much larger than the data, and would fit."""
    n_entries = A.n_rows * lifting.size
    if max(n_entries, A.n_rows * prod(A.shape)) <= _FEW_ENTRIES:
        return True
    if not isinstance(A, Dense | Sparse | Identity):
        return False
    held = (A.n_rows if isinstance(A, Identity) else A.stored.size) + _n_stored(lifting.parts)
    return n_entries <= _MOST_GROWTH * held and has_room(_BYTES_PER_ENTRY * n_entries)


def stays_sparse(A: Operator, lifting: Lifting) -> bool:
    """Whether A and every map are sparse matrices, and their product is sure to fit in memory."""
    matrices = list(map(_stored_matrix, _factors(lifting.parts)))
    if not (isinstance(A, Sparse | Identity) and all(map(sparse.issparse, matrices))):
        return False
    held = A.n_rows if isinstance(A, Identity) else A.stored.size
    fill = prod(max(int(np.bincount(M.indices, minlength=1).max()), 1) for M in matrices)
    return has_room(2 * _BYTES_PER_ENTRY * held * fill * len(lifting.parts))


def stored_rows(A: Operator) -> Any:
    """Return A as an array or a sparse matrix. If it is matrix-free, that takes products."""
    if isinstance(A, Identity):
        return sparse.eye_array(A.n_rows, format="csr")
    if isinstance(A, Sparse):
        return A.matrix.tocsr()
    if isinstance(A, Dense):
        return A.matrix
    if A.n_rows > prod(A.shape):
        return np.transpose([A.column(j) for j in range(prod(A.shape))])
    units = (np.eye(1, A.n_rows, i)[0] for i in range(A.n_rows))
    return np.array([dense(A.adjoint(unit)).ravel() for unit in units])


def write_out(A: Operator, lifting: Lifting, out: Array) -> None:
    """Write A M into an array of any layout, a block of rows at a time."""
    rows = stored_rows(A)
    for part, entries in zip(lifting.parts, lifting.slices, strict=True):
        columns = out[:, entries]
        height = max(_ENTRIES_AT_ONCE // max(rows.shape[1], columns.shape[1]), 8)
        if n_stored := _n_stored([part]):
            height = max(height, min(_WORK_AT_ONCE // n_stored, _MOST_ROWS_AT_ONCE))
        for top in range(0, A.n_rows, height):
            deadline.check()
            columns[top : top + height] = dense(times_maps(rows[top : top + height], part))
        _clear_rounding(rows, part, columns)


def times_maps(rows: Any, part: Part) -> Any:
    """Return R M for a matrix R. It is sparse if both are."""
    for factor, shape in reversed(part.maps):
        rows = factor.after(rows if factor.is_stored else dense(rows), shape)
    return rows


def probe(size: int, seed: int = 0) -> Array:
    """Return a random g, for which A'g estimates the lengths of A's columns.

    Random signs would not do: all of a few may agree, and centring then leaves nothing.
    """
    g = np.random.default_rng(seed).standard_normal(size)
    return g * (sqrt(size) / norm(g))


def typical_lengths(A: Operator, lifting: Lifting) -> list[float]:
    """Estimate the root mean square length of each part's columns, unless they are rounding."""
    probed = dense(A.adjoint(probe(A.n_rows))).ravel()
    lengths = []
    for part in lifting.parts:
        length = float(norm(part.analyse(probed))) / sqrt(prod(part.shape))
        uncancelled = _uncancelled_length(part, probed)
        lengths.append(length if length > CANCELLED * uncancelled else uncancelled or 1.0)
    return lengths


def _uncancelled_length(part: Part, probed: Array) -> float:
    """From A'g, estimate the length of a column of A M if the signs in A were scrambled."""
    return float(norm(part.analyse(probed * probe(probed.size, 1)))) / sqrt(prod(part.shape))


def _clear_rounding(rows: Any, part: Part, columns: Array) -> None:
    """Where A sends a free direction to zero, leave no rounding for its coefficient to magnify."""
    if not (part.maps and isinstance(part.atoms, L1)):
        return
    free = np.flatnonzero(part.atoms.flat_weights(columns.shape[1]) == 0)
    if free.size:
        floor = CANCELLED * _uncancelled_length(part, probe(len(columns)) @ rows)
        columns[:, free[norm(columns[:, free], axis=0) <= floor]] = 0


def _n_stored(parts: list[Part]) -> int:
    """Count the entries that the parts' maps store."""
    return sum(M.size for M in map(_stored_matrix, _factors(parts)) if M is not None)


def _factors(parts: list[Part]) -> list[Map]:
    return [factor for part in parts for factor, _ in part.maps]


def _stored_matrix(factor: Map) -> Any:
    return factor.operator.stored if isinstance(factor, Matrix) and factor.is_stored else None
