"""The image of an atomic set under a linear map."""

from collections.abc import Sequence
from math import inf, prod
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.numerics.subspaces import orthonormal
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.combinations import Combination, OnDemand
from gaugebench.problems.atoms.maps import as_map
from gaugebench.problems.atoms.splitting import least_preimage


class Transformed(Atoms):
    """The atoms M a, with gauge min {gauge(y) : M y = x} (Fan et al., 2020, Proposition 3.2).

    So M synthesises: for the gauge ||W x||_1 with an orthogonal W, pass its transpose. The atoms'
    prox carries over if M^H M is a multiple of the identity.

    Parameters
    ----------
    atoms : Atoms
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
        self.atoms, self.operator, self._map = atoms, operator, as_map(operator)
        self.shape = (
            None if shape is None else tuple(checks.count("shape", n, 1) for n in np.ravel(shape))
        )

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._map.check(shape, dtype)
        if prod(source := self._source(shape)) != (size := self._map.source_size(shape)):
            raise ValueError(f"the operator takes {size} entries, but shape is {source}")
        self.atoms.check(source, dtype)

    def expose(self, z: Gradient) -> Array:
        return self._push(self.atoms.expose(self._pull(z)), z.shape)

    def support(self, z: Gradient) -> float:
        return self.atoms.support(self._pull(z))

    def gauge(self, x: Point) -> float:
        if (level := self._known_level(x)) is not None:
            return level
        if not self._map.injective:
            return super().gauge(x)
        return inf if (y := self._preimage(x)) is None else self.atoms.gauge(y)

    def span(self, z: Gradient, tol: float = 1e-9, limit: int | None = None) -> LinearOperator:
        pulled, shape = self._pull(z), z.shape
        inside = self.atoms.span(pulled, tol, limit)
        return LinearOperator(
            (prod(shape), inside.shape[1]),
            lambda coefficients: self._push(inside @ coefficients, shape).ravel(),
            lambda flat: inside.H @ self._pull(flat.reshape(shape)).ravel(),
            dtype=np.result_type(inside.dtype, pulled),
        )

    def free_directions(self, shape: tuple[int, ...]) -> Array | None:
        if (directions := self.atoms.free_directions(self._source(shape))) is None:
            return None
        probe = np.random.default_rng(0).standard_normal(directions.shape[1:])
        typical = float(np.linalg.norm(self._push(probe, shape)) / np.linalg.norm(probe))
        return orthonormal([self._push(direction, shape) for direction in directions], typical)

    @property
    def bounded(self) -> bool:
        return self.atoms.bounded

    @property
    def gauge_is_searched(self) -> bool:
        return self.atoms.gauge_is_searched or not self._map.injective

    @property
    def has_prox(self) -> bool:
        return self.atoms.has_prox and self._map.stretch is not None

    def prox(self, v: Array, weight: float) -> Array:
        if (stretch := self._map.stretch) is None:
            return super().prox(v, weight)
        return self._push(self.atoms.prox(self._pull(v) / stretch, weight / stretch), v.shape)

    def project(self, v: Array, radius: float) -> Array:
        if (stretch := self._map.stretch) is None:
            return super().project(v, radius)
        return self._push(self.atoms.project(self._pull(v) / stretch, radius), v.shape)

    def _exposed(self, z: Gradient, share: float, limit: int | None) -> Sequence[Point]:
        return self._push_all(self.atoms._exposed(self._pull(z), share, limit), z.shape)

    def _decompose(self, x: Point) -> Combination | None:
        y = self._preimage(x) if self._map.injective or self.atoms.has_prox else None
        if y is None or (found := self.atoms._decomposition(y)) is None:
            return None if self._map.injective else super()._decompose(x)
        free = None if found.free is None else self._push(found.free, x.shape)
        return Combination(found.coefficients, self._push_all(found.atoms, x.shape), free)

    def _preimage(self, x: Point) -> Array | None:
        """Return the y of least gauge with M y = x."""
        if (y := self._map.preimage(dense(x))) is None:
            return None
        y = y.reshape(self._source(x.shape))
        return y if self._map.injective else least_preimage(self.atoms, y, self._map.onto_kernel)

    def _source(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        size = self._map.source_size(shape)
        return self.shape or (shape if size == prod(shape) else (size,))

    def _pull(self, z: Gradient) -> Array:
        return self._map.adjoint(dense(z)).reshape(self._source(z.shape))

    def _push(self, y: Point, shape: tuple[int, ...]) -> Array:
        return self._map.apply(dense(y), shape)

    def _push_all(self, atoms: Sequence[Point], shape: tuple[int, ...]) -> OnDemand:
        return OnDemand(lambda atom: self._push(atom, shape), atoms)
