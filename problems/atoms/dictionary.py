"""The columns of a matrix, with either sign."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.atoms.combinations import Lifted
from gaugebench.problems.atoms.group_weights import LP_OPTIONS
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.atoms.maps import Matrix
from gaugebench.problems.atoms.splitting import least_preimage
from gaugebench.problems.atoms.transformed import Transformed


class Dictionary(Blocks):
    """The atoms +-d_j for the columns of D, with gauge min {||y||_1 : D y = x}.

    The support function is ||D^H z||_inf (Fan et al., 2020, Proposition 3.2(c)). If the unknown
    is complex, the atoms take every phase. Orthonormal columns give a prox.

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

    def gauge(self, x: Point) -> float:
        level = x.level(self) if isinstance(x, Lifted) else None
        return super().gauge(x) if level is None else level

    def latent(self, x: Point) -> Array:
        x = dense(x)
        y = self._map.preimage(x)
        if y is None:
            return np.full(self.matrix.shape[1], np.inf)
        if not y.any() or self.independent:
            return y
        if np.iscomplexobj(y):
            return least_preimage(L1(), y, self._map.onto_kernel)
        return self._basis_pursuit(x.ravel(), y)

    @property
    def has_prox(self) -> bool:
        return self._image.has_prox

    def prox(self, v: Array, weight: float) -> Array:
        return self._image.prox(v, weight)

    def project(self, v: Array, radius: float) -> Array:
        return self._image.project(v, radius)

    def _basis_pursuit(self, x: Array, y: Array) -> Array:
        """Improve on the preimage y by a linear program in its positive and negative parts."""
        # The LP's tolerances are absolute, so the columns, the costs and x are scaled to about one.
        lengths = np.sqrt(self._map.operator.squared_column_norms)
        lengths[lengths == 0] = lengths.max()
        stored = self.matrix if sparse.issparse(self.matrix) else dense(self.matrix)
        columns = sparse.csc_array(stored) / lengths
        cost = np.tile(np.median(lengths) / lengths, 2)
        scale = np.abs(x).max()
        system = sparse.hstack([columns, -columns])
        parts = linprog(cost, A_eq=system, b_eq=x / scale, options=LP_OPTIONS).x
        if parts is None:
            return y
        vertex = scale * (parts[: y.size] - parts[y.size :]) / lengths
        if np.abs(self.matrix @ vertex - x).max() <= 1e-13 * scale:
            return vertex
        return y + self._map.onto_kernel(vertex - y)  # the nearest exact preimage
