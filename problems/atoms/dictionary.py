"""The columns of a matrix, with either sign."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.atoms.covers import LP_OPTIONS
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.atoms.maps import Matrix
from gaugebench.problems.atoms.splitting import least_preimage
from gaugebench.problems.atoms.transformed import Transformed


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
        self._image = Transformed(L1(), self._map)
        self.matrix = self._map.operator.matrix

    @property
    def independent(self) -> bool:
        """Whether the columns are linearly independent."""
        return self._map.injective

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
        if self.independent or not y.any():
            return y
        if np.iscomplexobj(y):
            return least_preimage(L1(), y, self._map.onto_kernel)
        return self._pursue(x.ravel(), y)

    @property
    def has_prox(self) -> bool:
        return self._image.has_prox

    def prox(self, v: Array, weight: float) -> Array:
        return self._image.prox(v, weight)

    def project(self, v: Array, radius: float) -> Array:
        return self._image.project(v, radius)

    def _pursue(self, x: Array, y: Array) -> Array:
        """Improve on the preimage y by linear programming, and repair the LP's residual."""
        lengths = np.sqrt(self._map.operator.squared_column_norms)
        lengths[lengths == 0] = lengths.max()
        columns = (
            sparse.csc_array(self.matrix if sparse.issparse(self.matrix) else dense(self.matrix))
            / lengths
        )
        unit, system = np.abs(x).max(), sparse.hstack([columns, -columns])
        cost = np.tile(np.median(lengths) / lengths, 2)
        if (halves := linprog(cost, A_eq=system, b_eq=x / unit, options=LP_OPTIONS).x) is None:
            return y
        vertex = unit * (halves[: y.size] - halves[y.size :]) / lengths
        if np.abs(self.matrix @ vertex - x).max() <= 1e-13 * unit:
            return vertex
        return y + self._map.onto_kernel(vertex - y)
