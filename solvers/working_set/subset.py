"""The working set: a growing list of blocks, with a compact copy of their columns."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns, combine
from gaugebench.numerics.panels import gram_of_rows, inner_products
from gaugebench.solvers.working_set.algebra import as_rows, from_rows, gram, spread_over_tasks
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
    positions : array
        Where each of those coordinates lies in the whole latent vector.
    indices : array
        The column of A that each stands for. Overlapping groups repeat some.
    columns : Columns
        A copy of those columns.
    norms : array
        Their Euclidean norms, once they are centred.
    tasks : array
        The column of the targets that each coordinate predicts.
    means : array
        What is still to be taken out of each column: its part along the design's ``unit_ones``.
    """

    def __init__(self, design: Design, whole: Partition, order: Array) -> None:
        self.design = design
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
        self.blocks, self.positions = self._whole.take(self.members)
        self.indices = self._order[self.positions]
        self._features, self.tasks = np.divmod(self.indices, self.design.n_tasks)
        self.columns = self._gather(n_old)
        means = self.design.leftover_means
        self.means = np.zeros(self.indices.size) if means is None else means[self._features]
        self.norms = self.design.norms[self.indices]

    def image(self, x: Array) -> Array:
        """Return the prediction at x."""
        image = combine(self.columns, x)
        if self.design.leftover_means is not None and self.design.unit_ones is not None:
            means = np.bincount(self.tasks, self.means * x, self.design.n_tasks)
            image -= np.outer(self.design.unit_ones, means).ravel()
        return image

    def gram(self) -> Array:
        """Return the Gram matrix of ``columns``. If they are dense, only its new part costs."""
        n_old = len(self._gram)
        if n_old < self.indices.size and self.columns.is_dense:
            rows = as_rows(self.columns)
            old, new = rows[:n_old], rows[n_old:]
            across = inner_products(new, old)
            self.columns.tally[0] += len(new) * rows.size
            self._gram = np.block([[self._gram, across.T], [across, gram_of_rows(new)]])
        elif n_old < self.indices.size and self.design.n_tasks > 1:  # the tasks share one
            features, positions = np.unique(self._features, return_inverse=True)
            shared = gram(self.design.select(features))[np.ix_(positions, positions)]
            self._gram = shared * np.equal.outer(self.tasks, self.tasks)
        elif n_old < self.indices.size:
            self._gram = gram(self.columns)
        return self._gram

    def _gather(self, n_old: int) -> Columns:
        """Return a copy of the columns, of which the first ``n_old`` are in the buffer if dense."""
        if self.design.n_tasks > 1:
            columns = self.design.select(self._features)
            return spread_over_tasks(columns, self.tasks, self.design.n_tasks)
        if not self.design.storage.is_dense:
            return self.design.select(self.indices)
        size = self.indices.size
        if size > len(self._buffer):  # room to spare is free until it is written to
            buffer = np.empty((min(16 * size, self._order.size), self._buffer.shape[1]))
            buffer[:n_old] = self._buffer[:n_old]
            self._buffer = buffer
        self.design.copy_columns(self.indices[n_old:], self._buffer[n_old:size])
        return from_rows(self._buffer[:size], self.design.storage.tally)
