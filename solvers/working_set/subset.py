"""The working set: a growing list of blocks, with a compact copy of their columns."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns
from gaugebench.solvers.working_set.algebra import as_rows, from_rows, gram, select
from gaugebench.solvers.working_set.blocks import Partition
from gaugebench.solvers.working_set.design import Design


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
    columns : Columns
        A copy of those columns.
    norms : array
        Their Euclidean norms.
    """

    def __init__(self, design: Design, whole: Partition, order: Array) -> None:
        self._design = design
        self._whole = whole
        self._order = order
        self._buffer = np.empty((0, design.operator.n_rows))  # dense columns, one in each row
        self._gram = np.empty((0, 0))
        self.members = np.empty(0, int)
        self.indices: Array = np.empty(0, int)
        self.add(self.members)

    def add(self, members: Array) -> None:
        """Append blocks that are not yet members."""
        n_old = self.indices.size
        self.members = np.concatenate((self.members, members))
        self.blocks, positions = self._whole.take(self.members)
        self.indices = self._order[positions]
        self.columns = self._gather(n_old)
        self.norms = self._design.norms[self.indices]

    def gram(self) -> Array:
        """Return the Gram matrix of the columns. If they are dense, only its new part costs."""
        n_old = len(self._gram)
        if n_old < self.indices.size and self.columns.is_dense:
            rows = as_rows(self.columns)
            new = rows[n_old:] @ rows.T
            self.columns.tally[0] += len(new) * rows.size
            self._gram = np.vstack((np.hstack((self._gram, new[:, :n_old].T)), new))
        elif n_old < self.indices.size:
            self._gram = gram(self.columns)
        return self._gram

    def _gather(self, n_old: int) -> Columns:
        """Return a copy of the columns, of which the first ``n_old`` are in the buffer if dense."""
        if not self._design.storage.is_dense:
            return select(self._design.storage, self.indices)
        size = self.indices.size
        if size > len(self._buffer):  # room to spare is free until it is written to
            buffer = np.empty((min(16 * size, self._order.size), self._buffer.shape[1]))
            buffer[:n_old] = self._buffer[:n_old]
            self._buffer = buffer
        self._design.copy_columns(self.indices[n_old:], self._buffer[n_old:size])
        return from_rows(self._buffer[:size], self._design.storage.tally)
