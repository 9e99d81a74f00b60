"""Minimise a quadratic model plus a weighted sum of block norms, by descent and Newton in turn."""

from typing import Any

import numpy as np
from scipy import sparse

from gaugebench.problems.checks import Array
from gaugebench.problems.operators import Dense, Sparse
from gaugebench.solvers.proximal.working_set.blocks import Partition, lengths
from gaugebench.solvers.proximal.working_set.descent import SWEEPS_PER_ROUND, descend
from gaugebench.solvers.proximal.working_set.newton import newton_point
from gaugebench.solvers.proximal.working_set.quadratic import (
    Quadratic,
    block_curvatures,
    model_value,
    move,
    partials,
)
from gaugebench.solvers.proximal.working_set.subset import gram

_TURNS = 20
_LARGEST_NEWTON_SYSTEM = 6000  # 0.3 GB a copy

# Costs, in multiply-adds of a dense sweep. They are counted, not timed, so that runs repeat.
_SPARSE_ENTRY, _COLUMN, _BLAS_ENTRY, _NEWTON_CALL = 4.0, 100.0, 0.25, 5e5


def entries_per_column(matrix: Any) -> float:
    """Return the mean cost of reading a column."""
    if sparse.issparse(matrix):
        return _SPARSE_ENTRY * matrix.nnz / matrix.shape[1]
    return matrix.shape[0]


class Model:
    """A `Quadratic` made from ``matrix``, which is B'B if ``is_gram`` and else B."""

    def __init__(
        self,
        matrix: Any,
        is_gram: bool,
        scale: float,
        anchor: Array,
        gradient: Array,
        blocks: Partition,
    ) -> None:
        columns = (Sparse if sparse.issparse(matrix) else Dense)(matrix).columns
        assert columns is not None
        self._matrix = matrix
        self.q = Quadratic(columns, is_gram, scale, anchor, gradient, blocks)
        self._curvatures = block_curvatures(self.q)

    def start(self) -> tuple[Array, Array]:
        """Return a copy of the anchor, and its image."""
        return self.q.anchor.copy(), np.zeros(self.q.columns.n_rows)

    def minimise(self, thresholds: Array, x: Array, image: Array, goal: float) -> None:
        """Bring x and its image, in place, to a violation of at most ``goal``.

        Descent gets as much work as a Newton step would take before one is tried. Whichever of
        the two suits the problem, at most about half the time is then lost on the other.
        """
        state = self.q, self._curvatures, thresholds, x, image, goal
        violation, _ = descend(*state, 1)
        for _ in range(_TURNS):
            if not violation > goal:
                return
            violation, _ = descend(*state, self._rounds_per_newton_step(np.count_nonzero(x)))
            if violation > goal:
                self._newton_step(thresholds, x, image)

    def _rounds_per_newton_step(self, size: int) -> int:
        column = entries_per_column(self._matrix)
        hessian = 0.0 if self.q.is_gram else size**2 * column**2 / self._matrix.shape[0] / 2
        newton = _NEWTON_CALL + 20 * size**2 + _BLAS_ENTRY * (size**3 / 3 + hessian)
        sweeps = (SWEEPS_PER_ROUND * size + self.q.anchor.size) * (column + _COLUMN)
        return 1 + int(newton / sweeps)

    def _newton_step(self, thresholds: Array, x: Array, image: Array) -> None:
        q = self.q
        used = np.flatnonzero(lengths(x, q.blocks.starts))
        blocks, support = q.blocks.take(used)
        if not 0 < support.size <= _LARGEST_NEWTON_SYSTEM:
            return
        columns = self._matrix[:, support]
        hessian = np.ascontiguousarray(columns[support].T if q.is_gram else gram(columns))
        hessian *= q.scale
        gradient = partials(q, support, image)
        target = newton_point(hessian, gradient, x[support], blocks.starts, thresholds[used])
        value = model_value(q, thresholds, x, image)
        for _ in range(10):  # a group's norm is not quadratic, so the step may overshoot
            trial = x.copy(), image.copy()
            move(q, support, target, *trial)
            if model_value(q, thresholds, *trial) <= value + 1e-14 * abs(value):
                x[:], image[:] = trial
                return
            target = (target + x[support]) / 2
