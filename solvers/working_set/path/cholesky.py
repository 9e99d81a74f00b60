"""A Cholesky factor that follows the support, at the cost of k^2 for each change and not k^3."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel

# Duplicate columns, or more columns than rows, make the Hessian singular. With this share of its
# diagonal added, a Newton step runs along the flat direction until some coordinate is zero.
_RIDGE = 1e-11
_DEPENDENT = 1e-9  # a column with no greater share of its square outside the others' span


class Factor:
    """The upper triangular R with R'R = H, for the Hessian H of some ``slots`` in their order."""

    def __init__(self) -> None:
        self._R = np.empty((0, 0))
        self._slots = np.empty(0, int)
        self.size = 0

    @property
    def slots(self) -> Array:
        """The coordinates that the factor covers."""
        return self._slots[: self.size]

    def reset(self, slots: Array, hessian: Array) -> None:
        """Factor a Hessian, which is overwritten, from scratch. If that fails, cover nothing."""
        self.size = 0
        if slots.size == 0:
            return
        np.fill_diagonal(hessian, hessian.diagonal() * (1 + _RIDGE))
        lower, failed = dpotrf(hessian.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            self._reserve(slots.size)
            self.size = slots.size
            self._R[: self.size, : self.size] = lower.T
            self.slots[:] = slots

    def keep(self, is_kept: Array) -> None:
        """Remove the slots that a mask over all slots does not mark."""
        unused = np.zeros(self.size)
        for position in np.flatnonzero(~is_kept[self.slots])[::-1]:
            _remove(self._R, self._slots, self.size, position, unused)
            self.size -= 1

    def append(self, slots: Array, block: Array, n_required: int) -> None:
        """Add slots, given the Hessian between them and the old slots followed by themselves.

        That ``block`` is overwritten. After the first ``n_required`` slots, those that depend on
        the others are left out.
        """
        self._reserve(self.size + slots.size)
        self.size = _append(self._R, self._slots, self.size, slots, block, n_required)

    def newton_step(self, x: Array, residual: Array, signs: Array) -> None:
        """Minimise <residual, d> + <d, H d> / 2 over moves d of x, in place, that keep ``signs``.

        A coordinate that reaches zero stays there and leaves the factor. A sign of zero binds none.
        """
        self.size = _newton_step(self._R, self._slots, self.size, x, residual, signs)

    def _reserve(self, size: int) -> None:
        if size > len(self._R):
            capacity = (size + size // 3 + 32) | 1  # odd, so that a column spreads over the cache
            R = np.empty((capacity, capacity))
            R[: self.size, : self.size] = self._R[: self.size, : self.size]
            self._R = R
            self._slots = np.resize(self._slots, capacity)


@kernel
def _newton_step(R: Array, slots: Array, size: int, x: Array, residual: Array, signs: Array) -> int:
    y = np.empty((1, size))  # the step solves R step = y
    for i in range(size):
        y[0, i] = -residual[slots[i]]
    _forward_substitute(R, size, y)
    step = np.empty(size)
    while True:
        _back_substitute(R, size, y[0], step)
        share = 1.0  # of the step, up to the first crossing
        first = -1
        for i in range(size):
            if signs[slots[i]] * (x[slots[i]] + share * step[i]) < 0:
                share = abs(x[slots[i]] / step[i])
                first = i
        for i in range(size):
            x[slots[i]] = 0.0 if i == first else x[slots[i]] + share * step[i]
            y[0, i] *= 1 - share
        if first < 0:
            return size
        for i in range(size - 1, -1, -1):
            sign = signs[slots[i]]
            if i == first or (sign * step[i] < 0 and sign * x[slots[i]] <= 0):
                x[slots[i]] = 0.0
                _remove(R, slots, size, i, y[0])
                size -= 1


@kernel
def _append(R: Array, slots: Array, size: int, new: Array, block: Array, n_required: int) -> int:
    """Row e of ``block`` holds H between new[e] and the old slots, and then the new ones."""
    n_old = size
    _forward_substitute(R, n_old, block)
    taken = np.empty(new.size, np.int64)
    for e in range(new.size):
        column = block[e]  # it turns into the new column of R
        diagonal = column[n_old + e]
        for i in range(n_old, size):
            f = taken[i - n_old]
            column[i] = (column[n_old + f] - _dot(block[f, :i], column)) / R[i, i]
        outside = diagonal - _dot(column[:size], column)
        if diagonal > 0 and (e < n_required or outside > _DEPENDENT * diagonal):
            for i in range(size):
                R[i, size] = column[i]
            R[size, size] = np.sqrt(max(outside, 0.0) + _RIDGE * diagonal)
            slots[size] = new[e]
            taken[size - n_old] = e
            size += 1
    return size


@kernel(reorder=True)
def _remove(R: Array, slots: Array, size: int, position: int, y: Array) -> None:
    """Cut a column out of R, and rotate the rows of [R, y] until R is triangular again."""
    spare = R[position, position + 1 : size].copy()  # the row that has lost its diagonal entry
    for i in range(position):
        row = R[i, position:size]
        for j in range(row.size - 1):
            row[j] = row[j + 1]
    for i in range(position, size - 1):
        upper, lower, rotated = spare[i - position :], R[i + 1, i + 1 : size], R[i, i : size - 1]
        radius = np.sqrt(upper[0] ** 2 + lower[0] ** 2)
        cos, sin = upper[0] / radius, lower[0] / radius
        for j in range(rotated.size):
            rotated[j], upper[j] = cos * upper[j] + sin * lower[j], cos * lower[j] - sin * upper[j]
        y[i], y[i + 1] = cos * y[i] + sin * y[i + 1], cos * y[i + 1] - sin * y[i]
        slots[i] = slots[i + 1]


@kernel(reorder=True)
def _forward_substitute(R: Array, size: int, vectors: Array) -> None:
    """Overwrite each row v of ``vectors`` with the solution of R'y = v."""
    for i in range(size):
        row = R[i, i + 1 : size]
        for e in range(len(vectors)):
            value = vectors[e, i] / R[i, i]
            vectors[e, i] = value
            rest = vectors[e, i + 1 : size]
            for j in range(rest.size):
                rest[j] -= value * row[j]


@kernel
def _back_substitute(R: Array, size: int, y: Array, solution: Array) -> None:
    """Solve R solution = y."""
    for i in range(size - 1, -1, -1):
        solution[i] = (y[i] - _dot(R[i, i + 1 : size], solution[i + 1 :])) / R[i, i]


@kernel(reorder=True, inline=True)
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for j in range(first.size):
        total += first[j] * second[j]
    return total
