"""Subspaces and cones, which cost nothing inside and are infinite outside."""

from abc import abstractmethod
from collections.abc import Sequence
from math import inf, prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.cones import unit_rays
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.numerics.subspaces import along, orthonormal
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.combinations import Combination
from gaugebench.problems.atoms.oracle import ROUNDING


class _Conic(Atoms):
    """A closed convex cone K, given by the columns of a matrix. All of it is free.

    The gauge is the indicator of K, and the support function that of its polar cone.
    """

    def __init__(self, name: str, matrix: Any) -> None:
        is_implicit = sparse.issparse(matrix) or isinstance(matrix, LinearOperator)
        self._name = name
        self._matrix = checks.finite_array(name, dense(matrix) if is_implicit else matrix, ndim=2)
        # Only a column's direction matters, however short or long it is.
        self._columns = [column / np.abs(column).max() for column in self._matrix.T if column.any()]

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._check_size(shape)
        if np.iscomplexobj(self._matrix) and dtype.kind != "c":
            raise ValueError(f"{self._name} is complex, but x is real")

    def gauge(self, x: Point) -> float:
        return inf if self._decomposition(x) is None else 0.0

    def support(self, z: Gradient) -> float:
        z = dense(z)
        self._check_size(z.shape)
        is_in_polar = self._largest_gain(z) <= ROUNDING * np.linalg.norm(z) < inf
        return 0.0 if is_in_polar else inf

    def penalised_support(self, z: Gradient) -> float:
        return 0.0

    def expose(self, z: Gradient) -> Array:
        """Return the origin, which attains the support function wherever that is finite."""
        self._check_size(z.shape)
        return np.zeros(z.shape)

    @property
    def has_prox(self) -> bool:
        return True

    def prox(self, v: Array, weight: float) -> Array:
        return self._free_part(v)

    def project(self, v: Array, radius: float) -> Array:
        return self._free_part(v)

    def _decompose(self, x: Point) -> Combination | None:
        x = dense(x)
        is_inside = np.abs(x - self._free_part(x)).max() <= ROUNDING * np.abs(x).max()
        return Combination([], [], x) if is_inside else None

    def _exposed(self, z: Gradient, share: float, limit: int | None) -> Sequence[Point]:
        return []

    @abstractmethod
    def _largest_gain(self, z: Array) -> float:
        """Return the largest <g, z> among unit vectors g that generate K."""

    def _shaped(self, stack: Array | None, shape: tuple[int, ...]) -> Array | None:
        """Give a stack of flat vectors the shape of x."""
        self._check_size(shape)
        return None if stack is None else checks.frozen(stack.reshape(-1, *shape))

    def _check_size(self, shape: tuple[int, ...]) -> None:
        if len(self._matrix) != prod(shape):
            raise ValueError(
                f"{self._name} has {len(self._matrix)} rows, but x has {prod(shape)} entries: "
                "each vector must be a column"
            )


class Subspace(_Conic):
    """The span of a matrix's columns, with gauge zero inside and infinite outside.

    The support function is zero on the orthogonal complement and infinite elsewhere (Fan et al.,
    2020, Example 2.7). The prox and the projection are the orthogonal projection. In a `Sum` or a
    `Union` it is a component that is not penalised, such as a trend.

    Parameters
    ----------
    basis : array, sparse matrix or LinearOperator of shape (size of x, number of vectors)
        The columns need be neither orthogonal nor independent. If the unknown is complex, so are
        their coefficients.

    Examples
    --------
    >>> constants = gb.Subspace([[1], [1], [1]])
    >>> constants.gauge([2, 2, 2]), constants.gauge([2, 2, 3])
    (0.0, inf)
    """

    def __init__(self, basis: Any) -> None:
        super().__init__("basis", basis)
        self.basis = self._matrix
        self._directions = orthonormal(self._columns, 1.0)

    def free_directions(self, shape: tuple[int, ...]) -> Array | None:
        return self._shaped(self._directions, shape)

    def _largest_gain(self, z: Array) -> float:
        return float(np.linalg.norm(along(self._directions, z)))


class Cone(_Conic):
    """The nonnegative combinations of a matrix's columns: gauge zero inside, infinite outside.

    The support function is zero on the polar cone, where <g, z> <= 0 for every generator g, and
    infinite elsewhere (Fan et al., 2020, Example 3.5). The prox and the projection solve a
    nonnegative least-squares problem. In a `Sum` or a `Union` it is a component that is not
    penalised, such as a rising background.

    Parameters
    ----------
    generators : array, sparse matrix or LinearOperator of shape (size of x, number of vectors)
        Real, as the unknown must be. The columns may be dependent.

    Examples
    --------
    >>> quadrant = gb.Cone([[1, 0], [0, 1]])
    >>> quadrant.project([3, -2], 0)
    array([3., 0.])
    """

    def __init__(self, generators: Any) -> None:
        super().__init__("generators", generators)
        if np.iscomplexobj(self._matrix):
            raise ValueError("generators must be real, but they are complex")
        self.generators = self._matrix
        self._rays = unit_rays(self._columns, 1.0)

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        super().check(shape, dtype)
        if dtype.kind == "c":
            raise ValueError("Cone needs a real unknown, but x is complex")

    def free_rays(self, shape: tuple[int, ...]) -> Array | None:
        return self._shaped(self._rays, shape)

    def span(self, z: Gradient, tol: float = 1e-9, limit: int | None = None) -> LinearOperator:
        """Return the generators whose cosine with z is at least -tol: the face that z exposes."""
        if self._rays is None:
            return super().span(z, tol, limit)
        z = dense(z).ravel()
        scores = self._rays @ z
        best_first = np.argsort(-scores)[:limit]
        kept = best_first[scores[best_first] >= -tol * np.linalg.norm(z)]
        return aslinearoperator(self._rays[kept].T)

    def _largest_gain(self, z: Array) -> float:
        self.check(z.shape, z.dtype)
        return 0.0 if self._rays is None else float((self._rays @ z.ravel()).max())
