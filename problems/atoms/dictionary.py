"""The columns of a matrix, with either sign."""

from typing import Any

import numpy as np
from scipy.optimize import linprog

from gaugebench.problems.atoms.base import Blocks
from gaugebench.problems.atoms.covers import LP_OPTIONS
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.atoms.maps import Matrix
from gaugebench.problems.atoms.splitting import least_preimage
from gaugebench.problems.checks import Array
from gaugebench.problems.points import Gradient, Point, dense


class Dictionary(Blocks):
    """The atoms +-d_j for the columns of D, with gauge min {||y||_1 : D y = x}.

    If the unknown is complex, the atoms take every phase. Orthonormal columns give a prox.

    Parameters
    ----------
    matrix : array, sparse matrix or LinearOperator of shape (size of x, number of columns)
        D. Its columns may be dependent, and the gauge is infinite outside their span.
    """

    def __init__(self, matrix: Any) -> None:
        self._map = Matrix("matrix", matrix)
        self.matrix = self._map.operator.matrix

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._map.check(shape, dtype)

    def analyse(self, z: Gradient) -> Array:
        return self._map.adjoint(dense(z))

    def synthesise(self, y: Array, shape: tuple[int, ...]) -> Array:
        return self._map.apply(y, shape)

    def latent(self, x: Point) -> Array:
        x = dense(x)
        if (y := self._map.preimage(x)) is None:
            return np.full(self.matrix.shape[1], np.inf)
        if self._map.injective or not y.any():
            return y
        if np.iscomplexobj(y):
            return least_preimage(L1(), y, self._map.onto_kernel)
        return self._pursue(y)

    def _pursue(self, y: Array) -> Array:
        """Solve the LP for the least 1-norm from one preimage y, and repair its residual."""
        unit, rows = np.abs(y).max(), self._map.row_space
        cost = np.ones(2 * y.size)
        found = linprog(
            cost, A_eq=np.hstack([rows, -rows]), b_eq=rows @ y / unit, options=LP_OPTIONS
        ).x
        if found is None:
            return y
        sparse = unit * (found[: y.size] - found[y.size :])
        repaired = y + self._map.onto_kernel(sparse - y)
        return sparse if np.abs(repaired - sparse).sum() <= 1e-13 * unit else repaired

    @property
    def has_prox(self) -> bool:
        return self._map.isometric

    def prox(self, v: Array, weight: float) -> Array:
        if not self.has_prox:
            return super().prox(v, weight)
        return self.synthesise(L1().prox(self.analyse(v), weight), v.shape)

    def project(self, v: Array, radius: float) -> Array:
        if not self.has_prox:
            return super().project(v, radius)
        return self.synthesise(L1().project(self.analyse(v), radius), v.shape)
