"""The image of an atomic set under a linear map."""

from collections.abc import Sequence
from math import inf, prod
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.cones import unit_rays
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.numerics.subspaces import orthonormal
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.combinations import Combination, OnDemand
from gaugebench.problems.atoms.maps import as_map
from gaugebench.problems.atoms.splitting import least_preimage


class Transformed(Atoms):
    """The atoms M a, with gauge min {gauge(y) : M y = x}.

    The support function is sigma(M^H z) (Fan et al., 2020, Proposition 3.2(c)). M synthesises: for
    the gauge ||W x||_1 with an orthogonal W, pass its transpose. The atoms' prox carries over if
    M^H M is a multiple of the identity.

    Parameters
    ----------
    atoms : Atoms
        The atoms a.
    operator : str, positive number, array, sparse matrix or LinearOperator
        M. ``"dct"`` gives the cosine basis, and a name such as ``"haar"`` or ``"db4"`` a periodic
        orthogonal wavelet basis. A number scales the atoms. A matrix acts on flattened arrays.
    shape : int or tuple of int, optional
        The shape of y: by default that of x if their sizes agree, and otherwise a vector's.
    """

    def __init__(
        self, atoms: Atoms, operator: Any, shape: int | tuple[int, ...] | None = None
    ) -> None:
        if not isinstance(atoms, Atoms):
            raise TypeError(f"atoms must be an instance of Atoms, got {atoms!r}")
        self.atoms = atoms
        self.operator = operator
        self._map = as_map(operator)
        self.shape: tuple[int, ...] | None = None
        if shape is not None:
            self.shape = tuple(checks.count("shape", side, 1) for side in np.ravel(shape))

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._map.check(shape, dtype)
        source = self._source_shape(shape)
        size = self._map.source_size(shape)
        if prod(source) != size:
            raise ValueError(f"the operator takes {size} entries, but shape is {source}")
        self.atoms.check(source, dtype)

    def expose(self, z: Gradient) -> Array:
        return self._apply(self.atoms.expose(self._adjoint(z)), z.shape)

    def support(self, z: Gradient) -> float:
        return self.atoms.support(self._adjoint(z))

    def penalised_support(self, z: Gradient) -> float:
        return self.atoms.penalised_support(self._adjoint(z))

    def gauge(self, x: Point) -> float:
        level = self._known_level(x)
        if level is not None:
            return level
        if not dense(x).any():  # as at the start of a solve, which is spared an SVD
            return 0.0
        if not self._map.injective:
            return super().gauge(x)
        y = self._preimage(x)
        return inf if y is None else self.atoms.gauge(y)

    def span(self, z: Gradient, tol: float = 1e-9, limit: int | None = None) -> LinearOperator:
        shape = z.shape
        source_z = self._adjoint(z)
        inside = self.atoms.span(source_z, tol, limit)
        return LinearOperator(
            (prod(shape), inside.shape[1]),
            lambda coefficients: self._apply(inside @ coefficients, shape).ravel(),
            lambda flat: inside.H @ self._adjoint(flat.reshape(shape)).ravel(),
            dtype=np.result_type(inside.dtype, source_z),
        )

    def free_directions(self, shape: tuple[int, ...]) -> Array | None:
        directions = self.atoms.free_directions(self._source_shape(shape))
        if directions is None:
            return None
        images = [self._apply(direction, shape) for direction in directions]
        return orthonormal(images, self._typical_gain(shape))

    def free_rays(self, shape: tuple[int, ...]) -> Array | None:
        rays = self.atoms.free_rays(self._source_shape(shape))
        if rays is None:
            return None
        return unit_rays([self._apply(ray, shape) for ray in rays], self._typical_gain(shape))

    @property
    def bounded(self) -> bool:
        return self.atoms.bounded

    @property
    def gauge_is_searched(self) -> bool:
        return self.atoms.gauge_is_searched or not self._map.injective

    @property
    def has_prox(self) -> bool:
        return self.atoms.has_prox and self._map.gram_factor is not None

    def prox(self, v: Array, weight: float) -> Array:
        c = self._map.gram_factor
        if c is None:
            return super().prox(v, weight)
        return self._apply(self.atoms.prox(self._adjoint(v) / c, weight / c), v.shape)

    def project(self, v: Array, radius: float) -> Array:
        c = self._map.gram_factor
        if c is None:
            return super().project(v, radius)
        return self._apply(self.atoms.project(self._adjoint(v) / c, radius), v.shape)

    def _exposed(self, z: Gradient, share: float, limit: int | None) -> Sequence[Point]:
        return self._apply_to_each(self.atoms._exposed(self._adjoint(z), share, limit), z.shape)

    def _decompose(self, x: Point) -> Combination | None:
        y = self._preimage(x) if self._map.injective or self.atoms.has_prox else None
        found = None if y is None else self.atoms._decomposition(y)
        if found is None:  # if x has other preimages, the oracle's search may still find one
            return None if self._map.injective else super()._decompose(x)
        free = None if found.free is None else self._apply(found.free, x.shape)
        return Combination(found.coefficients, self._apply_to_each(found.atoms, x.shape), free)

    def _preimage(self, x: Point) -> Array | None:
        """Return the y of least gauge with M y = x."""
        y = self._map.preimage(dense(x))
        if y is None:
            return None
        y = y.reshape(self._source_shape(x.shape))
        return y if self._map.injective else least_preimage(self.atoms, y, self._map.onto_kernel)

    def _source_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of y, given that of x."""
        if self.shape:
            return self.shape
        size = self._map.source_size(shape)
        return shape if size == prod(shape) else (size,)

    def _typical_gain(self, shape: tuple[int, ...]) -> float:
        """Return M's gain on a random vector, which tells a short image from rounding."""
        y = np.random.default_rng(0).standard_normal(self._source_shape(shape))
        return float(np.linalg.norm(self._apply(y, shape)) / np.linalg.norm(y))

    def _adjoint(self, z: Gradient) -> Array:
        return self._map.adjoint(dense(z)).reshape(self._source_shape(z.shape))

    def _apply(self, y: Point, shape: tuple[int, ...]) -> Array:
        return self._map.apply(dense(y), shape)

    def _apply_to_each(self, atoms: Sequence[Point], shape: tuple[int, ...]) -> OnDemand:
        return OnDemand(lambda atom: self._apply(atom, shape), atoms)
