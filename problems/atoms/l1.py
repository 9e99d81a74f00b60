"""Signed coordinate vectors, whose gauge is the weighted l1 norm."""

from math import inf, prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Operator
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.atoms.combinations import Combination
from gaugebench.problems.atoms.oracle import ROUNDING
from gaugebench.problems.prox.l1_ball import project_magnitudes


class L1(Blocks):
    """The atoms +-e_i / weights_i, with gauge sum_i weights_i |x_i|.

    The support function is max_i |z_i| / weights_i (Fan et al., 2020, Example 2.5). If the
    unknown is complex, the atoms take every phase.

    Parameters
    ----------
    weights : array of the unknown's shape, optional
        Nonnegative; all ones by default. A zero weight leaves its coordinate unpenalised.
    nonnegative : bool
        Keep only the atoms +e_i / weights_i. The gauge is then infinite unless x >= 0, and the
        support function is max_i max(z_i, 0) / weights_i. The unknown must be real.
    """

    nonnegative = False

    def __init__(self, weights: ArrayLike | None = None, *, nonnegative: bool = False) -> None:
        if not isinstance(nonnegative, bool | np.bool_):
            raise ValueError(f"nonnegative must be True or False, got {nonnegative!r}")
        self.nonnegative = bool(nonnegative)
        self.weights = None if weights is None else checks.real_array("weights", weights)
        if self.weights is not None and self.weights.min() < 0:
            raise ValueError(f"weights must not be negative, but one is {self.weights.min()}")

    def flat_weights(self, size: int) -> Array:
        """Return a new vector with the weight of each of ``size`` coordinates."""
        return np.ones(size) if self.weights is None else self.weights.flatten()

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        if self.weights is not None and self.weights.shape != shape:
            raise ValueError(f"weights have shape {self.weights.shape}, but x has shape {shape}")
        if self.nonnegative and dtype.kind == "c":
            raise ValueError("nonnegative atoms need a real unknown, but x is complex")

    def allowed_part(self, v: Array) -> Array:
        """Return the point nearest to v whose signs the atoms allow."""
        return np.maximum(v, 0) if self.nonnegative else v

    def analyse(self, z: Gradient) -> Array:
        flat = dense(z).ravel()
        if self.weights is None:
            return flat
        weights = self.weights.ravel()
        zeros = np.zeros(flat.size, np.result_type(flat, float))
        return np.divide(flat, weights, out=zeros, where=weights > 0)

    def synthesise(self, y: Array, shape: tuple[int, ...]) -> Array:
        return self.analyse(y).reshape(shape)  # B = diag(1 / weights) is its own adjoint

    def latent(self, x: Point) -> Array:
        x = dense(x)
        self.check(x.shape, x.dtype)
        if self.nonnegative and x.min() < -ROUNDING * x.max():
            return np.full(x.size, inf)
        return x.flatten() if self.weights is None else (x * self.weights).ravel()

    def scores(self, z: Gradient) -> Array:
        return np.abs(self.allowed_part(self.analyse(z)))

    def latent_atom(self, block: int, z: Gradient) -> Array:
        atom = super().latent_atom(block, z)
        return np.abs(atom) if self.nonnegative else atom

    def expose(self, z: Gradient) -> Array:
        if not self.nonnegative:
            return super().expose(z)
        return self.block_atom(int(np.argmax(self.analyse(z))), z)  # the best score may be negative

    def support(self, z: Gradient) -> float:
        if self.nonnegative and self.weights is not None:
            z = dense(z)
            if z[self.weights == 0].max(initial=0.0) > ROUNDING * np.abs(z).max():
                return inf
        return super().support(z)

    def penalised_support(self, z: Gradient) -> float:
        return super().support(z)

    def coordinates(self, kept: Array, shape: tuple[int, ...]) -> Array:
        return kept.copy() if self.weights is None else kept | (self.weights.ravel() == 0)

    def squared_images(self, operator: Operator) -> Array:
        return self.analyse(self.analyse(operator.squared_column_norms))  # over weights^2

    def free_directions(self, shape: tuple[int, ...]) -> Array | None:
        return None if self.nonnegative else self._unpenalised_units(shape)

    def free_rays(self, shape: tuple[int, ...]) -> Array | None:
        return self._unpenalised_units(shape) if self.nonnegative else None

    def has_free_part(self, shape: tuple[int, ...]) -> bool:
        return self.weights is not None and not self.weights.all()

    def _decompose(self, x: Point) -> Combination | None:
        found = super()._decompose(x)
        if found is None or not self.nonnegative or self.weights is None:
            return found
        return Combination(found.coefficients, found.atoms, dense(x) * (self.weights == 0))

    def _unpenalised_units(self, shape: tuple[int, ...]) -> Array | None:
        if not self.has_free_part(shape):
            return None
        free = np.flatnonzero(self.weights == 0)
        directions = np.zeros((free.size, prod(shape)))
        directions[np.arange(free.size), free] = 1
        return directions.reshape(-1, *shape)

    @property
    def has_prox(self) -> bool:
        return True

    def prox(self, v: Array, weight: float) -> Array:
        v = self.allowed_part(v)
        threshold = weight if self.weights is None else weight * self.weights
        return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)

    def project(self, v: Array, radius: float) -> Array:
        v = self.allowed_part(v)
        sizes = np.abs(v).astype(float, copy=False).ravel()
        kept = project_magnitudes(sizes, self.flat_weights(v.size), float(radius))
        return np.sign(v) * kept.reshape(v.shape)
