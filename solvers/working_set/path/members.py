"""The working set of a path, whose members come and go."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns, pack
from gaugebench.solvers.working_set.algebra import as_rows, from_rows, select
from gaugebench.solvers.working_set.design import Design
from gaugebench.solvers.working_set.path.regression import Regression

_INTERCEPT = -1  # in place of a column's number
_FEW_COLUMNS = 128  # whose whole Gram matrix costs less than the checks that it spares


class Members:
    """Copies of some columns, each in a *slot* that it keeps for as long as it is a member.

    An intercept is a column of ones in the first slot. A vector over the slots is called x.

    Attributes
    ----------
    indices : array
        The column of A in each slot.
    columns : Columns
        Centred, if they are dense and there is an intercept.
    l1_weights, ridges, is_signed : array
        Each slot's share of the penalty and of the ridge, and whether it may be negative.
    units : array
        The l1 weights or, in unpenalised slots, that of a column as long. A slot's violation of
        the optimality conditions is measured in its unit.
    n_changes : int
        How often members have been admitted.
    joined_at : array
        ``n_changes`` at the time when each slot got its member.
    """

    def __init__(self, regression: Regression, design: Design) -> None:
        self._regression = regression
        self._design = design
        self._first = int(regression.has_intercept)  # the first slot that holds a column of A
        self._buffer = np.ones((self._first, regression.b.size))  # dense columns, one in each row
        self.indices = np.full(self._first, _INTERCEPT)
        self.joined_at = np.zeros(self._first, int)
        self.n_changes = 0
        has_few = regression.is_quadratic and regression.l1_weights.size <= _FEW_COLUMNS
        self.admit(np.flatnonzero(has_few | (regression.l1_weights == 0)), np.empty(0, int))

    @property
    def size(self) -> int:
        """The number of slots."""
        return self.indices.size

    @property
    def features(self) -> Array:
        """The columns of A that are members."""
        return self.indices[self._first :]

    def spread(self, values: Array, for_intercept: float) -> Array:
        """Return, slot by slot, the entries of a vector over all columns of A."""
        return np.concatenate([np.full(self._first, for_intercept), values[self.features]])

    def admit(self, newcomers: Array, dispensable: Array) -> None:
        """Put columns of A into the ``dispensable`` slots, in order, and then into new ones."""
        n_new_slots = max(newcomers.size - dispensable.size, 0)
        slots = np.append(dispensable[: newcomers.size], self.size + np.arange(n_new_slots))
        self.n_changes += 1
        self.indices = np.append(self.indices, np.empty(n_new_slots, int))
        self.joined_at = np.append(self.joined_at, np.empty(n_new_slots, int))
        self.indices[slots] = newcomers
        self.joined_at[slots] = self.n_changes
        is_dense = self._design.storage.is_dense
        self.columns = self._dense(slots, self.size - n_new_slots) if is_dense else self._sparse()

        regression = self._regression
        self.l1_weights = self.spread(regression.l1_weights, 0.0)
        self.ridges = np.full(self.size, regression.ridge)
        self.is_signed = np.full(self.size, regression.is_signed)
        self.ridges[: self._first] = 0.0
        self.is_signed[: self._first] = True
        self.units = self._units()

    def written_out(self, slots: Array) -> Array:
        """Return some columns as the rows of an array."""
        columns = self.columns
        if columns.is_dense:
            return as_rows(columns)[slots]
        rows = np.zeros((slots.size, columns.n_rows))
        for row, slot in zip(rows, slots, strict=True):
            entries = slice(columns.starts[slot], columns.starts[slot + 1])
            row[columns.rows[entries]] = columns.values[entries]
        return rows

    def _dense(self, slots: Array, n_old: int) -> Columns:
        n_rows, n_columns = self._buffer.shape[1], self._regression.l1_weights.size
        if self.size > len(self._buffer):  # room to spare is free until it is written to
            most = n_columns + self._first
            buffer = np.empty((min(max(2 * self.size, most // 4), most), n_rows))
            buffer[:n_old] = self._buffer[:n_old]
            self._buffer = buffer
        self._design.place_columns(self.indices[slots], self._buffer, slots)
        means = self._regression.means
        if means is not None:
            for slot in slots:
                self._buffer[slot] -= means[self.indices[slot]]
        return from_rows(self._buffer[: self.size], self._design.storage.tally)

    def _sparse(self) -> Columns:
        vars(self).pop("columns", None)  # the old copy goes before the new one comes
        columns = select(self._design.storage, self.features)
        if not self._first:
            return columns
        n_rows = columns.n_rows
        values = np.concatenate([np.ones(n_rows), columns.values])
        rows = np.concatenate([np.arange(n_rows, dtype=np.uint32), columns.rows])
        return pack(values, rows, np.append(0, n_rows + columns.starts), n_rows, columns.tally)

    def _units(self) -> Array:
        is_free = self.l1_weights == 0
        if not is_free.any():
            return self.l1_weights
        lengths = self.spread(self._design.norms, np.sqrt(self.columns.n_rows))
        per_length = np.min(self.l1_weights / lengths, where=~is_free, initial=np.inf)
        return np.where(is_free, per_length * lengths, self.l1_weights)
