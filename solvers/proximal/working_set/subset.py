"""The working set: a growing list of blocks, with a compact copy of their columns."""

from typing import Any

import numpy as np
from scipy import sparse

from gaugebench.problems.checks import Array
from gaugebench.problems.columns import Columns, pack
from gaugebench.problems.jit import kernel
from gaugebench.solvers.proximal.working_set.blocks import Partition
from gaugebench.solvers.proximal.working_set.design import Design


class Subset:
    """Some blocks of a problem, in the order in which they joined.

    Attributes
    ----------
    members : array
        Their numbers in the whole problem.
    blocks : Partition
        Of the subset's own coordinates.
    indices : array
        The column of A that each of those coordinates stands for.
    matrix : array or sparse array
        These columns, stored by column.
    """

    def __init__(self, design: Design, whole: Partition, order: Array) -> None:
        self._design, self._whole, self._order = design, whole, order
        self._store, self._gram = np.empty((0, design.operator.n_rows)), np.empty((0, 0))
        self.members = self.indices = np.empty(0, int)
        self.add(self.members)

    def add(self, members: Array) -> None:
        """Append blocks that are not yet members."""
        held = self.indices.size
        self.members = np.concatenate((self.members, members))
        self.blocks, positions = self._whole.take(self.members)
        self.indices = self._order[positions]
        self.matrix: Any = self._gather(held)

    def gram(self) -> Array:
        """Return the Gram matrix of the columns, computing only what is new since the last call."""
        held, size = len(self._gram), self.indices.size
        if held < size:
            old, new = self.matrix[:, :held], self.matrix[:, held:]
            grown = np.empty((size, size))
            cross = old.T @ new
            grown[:held, :held], grown[held:, held:] = self._gram, gram(new)
            grown[:held, held:] = cross.toarray() if sparse.issparse(cross) else cross
            grown[held:, :held] = grown[:held, held:].T
            self._gram = grown
        return self._gram

    def _gather(self, held: int) -> Any:
        operator, size = self._design.operator, self.indices.size
        if self._design.is_sparse:
            return operator.restricted(self.indices).matrix
        if size > len(self._store):  # room to spare is free until it is written to
            store = np.empty((min(8 * size, self._order.size), operator.n_rows))
            store[:held] = self._store[:held]
            self._store = store
        self._design.copy_columns(self.indices[held:], self._store[held:size])
        return self._store[:size].T


def scale_rows(matrix: Any, factors: Array) -> Any:
    """Return diag(factors) times a matrix that is stored by column, stored likewise."""
    if not sparse.issparse(matrix):
        return matrix * factors[:, None]
    entries = matrix.data * factors[matrix.indices], matrix.indices, matrix.indptr
    return sparse.csc_array(entries, shape=matrix.shape)


def gram(matrix: Any) -> Array:
    """Return the dense array B'B."""
    if not sparse.issparse(matrix):
        return matrix.T @ matrix
    if matrix.nnz > 0.15 * matrix.shape[0] * matrix.shape[1]:
        return gram(matrix.toarray())
    rows = matrix.tocsr()
    return _sum_outer_products(pack(rows.data, rows.indices, rows.indptr, matrix.shape[1]))


@kernel
def _sum_outer_products(vectors: Columns) -> Array:
    total = np.zeros((vectors.n_rows, vectors.n_rows))
    for k in range(vectors.starts.size - 1):
        start, stop = vectors.starts[k], vectors.starts[k + 1]
        values, places = vectors.values[start:stop], vectors.rows[start:stop]
        for a in range(values.size):
            row, factor = total[places[a]], values[a]
            for b in range(values.size):
                row[places[b]] += factor * values[b]
    return total
