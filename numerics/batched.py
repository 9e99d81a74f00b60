"""Products of one operator with many vectors, which read a stored matrix once for all of them.

The vectors, and their products, are the rows of an array.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gaugebench.numerics import lanes
from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns
from gaugebench.numerics.derived_operators import OverIdentity, Reweighted
from gaugebench.numerics.lanes import LANES
from gaugebench.numerics.operators import Dense, Operator, Sparse
from gaugebench.numerics.points import Gradient, SparsePoint, side_by_side

_LEAST_BLOCK = 2**18  # doubles, which a block of vectors may take up however small A is
_SHARE_OF_DATA = 1 / 4  # of A's entries, which it may take up otherwise
_WORTH_COPYING = 0.5  # the share of A up to which the columns in use are picked out first
_TILE = 2**16  # entries that are picked out of rows at once, so that their copy stays in the cache
_FEW = 2 * LANES  # vectors, for which BLAS would spend most of its time on rearranging A


def block_size(operator: Operator, length: int) -> int:
    """Return how many vectors of some length to hold at once: a multiple of `LANES`."""
    n_entries = operator.tally.per_product if operator.tally else 0
    room = max(_SHARE_OF_DATA * n_entries, _LEAST_BLOCK)
    return LANES * max(int(room / length / LANES), 1)


def apply_each(operator: Operator, points: Sequence[SparsePoint]) -> Iterator[Array]:
    """Yield Ax for each point, from the columns in use alone if those are few."""
    if isinstance(operator, OverIdentity):
        for image, point in zip(apply_each(operator.source, points), points, strict=True):
            yield np.concatenate([image, operator.factor * point.dense().ravel()])
    elif isinstance(operator, Reweighted):
        yield from map(operator.from_source, apply_each(operator.source, points))
    elif isinstance(operator, Dense | Sparse) and operator.dtype.kind == "f":
        yield from _stored_images(operator, points)
    else:
        yield from map(operator.apply, points)


def adjoint_each(operator: Operator, U: Array) -> Iterator[Gradient]:
    """Yield A*u for each u."""
    if isinstance(operator, OverIdentity):
        upper, lower = np.hsplit(U, [operator.source.n_rows])
        for product, ridge_rows in zip(adjoint_each(operator.source, upper), lower, strict=True):
            yield product + operator.factor * ridge_rows.reshape(operator.shape)
    elif isinstance(operator, Reweighted):
        yield from adjoint_each(operator.source, np.array([operator.to_source(u) for u in U]))
    elif isinstance(operator, Dense | Sparse) and operator.dtype.kind == U.dtype.kind == "f":
        size = block_size(operator, operator.shape[0])
        for first in range(0, len(U), size):
            # Copies, or the caller's last product would keep its whole block in memory.
            yield from map(np.copy, _products(operator, U[first : first + size], is_adjoint=True))
    else:
        yield from map(operator.adjoint, U)


def adjoint_each_at(operator: Dense | Sparse, U: Array, indices: Array) -> Array:
    """Return some entries of A'u for each u, where A and u are real."""
    if isinstance(operator, Dense) and not operator.stored.flags.f_contiguous:
        operator.tally.add(U.size * indices.size)
        height = _TILE // max(indices.size, 1) + 1
        products = np.zeros((len(U), indices.size))
        for top in range(0, operator.n_rows, height):
            rows = slice(top, top + height)
            products += U[:, rows] @ operator.stored[rows].take(indices, axis=1)
        return products
    assert operator.columns is not None
    return correlate_each(operator.columns, U, indices)


def correlate_each(columns: Columns, U: Array, indices: Array | None = None) -> Array:
    """Return A'u for each u, or its entries at ``indices``."""
    if indices is None:
        columns.tally[0] += len(U) * columns.values.size
        if columns.is_dense and len(U) > _FEW:
            return U @ columns.values.reshape(-1, columns.n_rows).T
        indices = np.arange(columns.starts.size - 1)
    else:
        columns.tally[0] += len(U) * (columns.starts[indices + 1] - columns.starts[indices]).sum()
    products = np.empty((len(U), indices.size))
    for first in range(0, len(U), LANES):
        block = slice(first, first + LANES)
        lanes.correlate(columns, indices, _in_lanes(U[block]), products[block])
    return products


def combine_each(columns: Columns, X: Array) -> Array:
    """Return Ax for each x."""
    columns.tally[0] += len(X) * columns.values.size
    if columns.is_dense and len(X) > _FEW:
        return X @ columns.values.reshape(-1, columns.n_rows)
    images = np.empty((len(X), columns.n_rows))
    for first in range(0, len(X), LANES):
        block = X[first : first + LANES]
        images[first : first + LANES] = lanes.combine(columns, _in_lanes(block)).T[: len(block)]
    return images


def _in_lanes(vectors: Array) -> Array:
    together = lanes.zeros(vectors.shape[1])
    together[:, : len(vectors)] = vectors.T
    return together


def _stored_images(operator: Dense | Sparse, points: Sequence[SparsePoint]) -> Array:
    X = side_by_side(points)
    used = np.unique(X.indices)
    if used.size == 0:
        return np.zeros((len(points), operator.n_rows))
    A = operator.stored
    if isinstance(operator, Sparse):
        share = np.diff(A.indptr)[used].sum() / operator.tally.per_product
    else:  # picking columns out of rows costs twice as much
        share = used.size / A.shape[1] * (1 if A.flags.f_contiguous else 2)
    if share > _WORTH_COPYING and len(points) <= block_size(operator, A.shape[1]):
        return _products(operator, X.T.toarray(), is_adjoint=False)
    if isinstance(operator, Dense) and A.flags.c_contiguous:
        part: Dense | Sparse = Dense(A.take(used, axis=1), operator.tally)
    else:
        part = operator.restricted(used)
    return _products(part, X[used].T.toarray(), is_adjoint=False)


def _products(operator: Dense | Sparse, vectors: Array, is_adjoint: bool) -> Array:
    """Multiply by A or by A', reading A in the order in which it is stored."""
    A = operator.stored
    if isinstance(operator, Dense) and not A.flags.f_contiguous:
        if A.flags.c_contiguous:
            return _products(Dense(A.T, operator.tally), vectors, not is_adjoint)
        operator.tally.add(len(vectors) * A.size)
        return vectors @ (A if is_adjoint else A.T)
    assert operator.columns is not None
    return (correlate_each if is_adjoint else combine_each)(operator.columns, vectors)
