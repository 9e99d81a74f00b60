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
        self._design, self._whole, self._order = design, whole, order
        self._store, self._gram = np.empty((0, design.operator.n_rows)), np.empty((0, 0))
        self.members = np.empty(0, int)
        self.indices: Array = np.empty(0, int)
        self.add(self.members)

    def add(self, members: Array) -> None:
        """Append blocks that are not yet members."""
        held = self.indices.size
        self.members = np.concatenate((self.members, members))
        self.blocks, positions = self._whole.take(self.members)
        self.indices = self._order[positions]
        self.columns, self.norms = self._gather(held), self._design.norms[self.indices]

    def gram(self) -> Array:
        """Return the Gram matrix of the columns. If they are dense, only its new part costs."""
        held = len(self._gram)
        if held < self.indices.size and self.columns.is_dense:
            rows = as_rows(self.columns)
            new = rows[held:] @ rows.T
            self._gram = np.vstack((np.hstack((self._gram, new[:, :held].T)), new))
        elif held < self.indices.size:
            self._gram = gram(self.columns)
        return self._gram

    def _gather(self, held: int) -> Columns:
        lines, size = self._design.lines, self.indices.size
        if not lines.is_dense:
            return select(lines, self.indices)
        if size > len(self._store):  # room to spare is free until it is written to
            store = np.empty((min(16 * size, self._order.size), self._store.shape[1]))
            store[:held] = self._store[:held]
            self._store = store
        self._design.copy_columns(self.indices[held:], self._store[held:size])
        return from_rows(self._store[:size])
