"""Signed coordinate vectors, whose gauge is the weighted l1 norm."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Operator
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.prox.l1_ball import project_magnitudes


class L1(Blocks):
    """The atoms +-e_i / weights_i, with gauge sum_i weights_i |x_i|.

    The support function is max_i |z_i| / weights_i (Fan et al., 2020, Example 2.5). If the
    unknown is complex, the atoms take every phase.

    Parameters
    ----------
    weights : array of the unknown's shape, optional
        Nonnegative; all ones by default. A zero weight leaves its coordinate unpenalised.
    """

    def __init__(self, weights: ArrayLike | None = None) -> None:
        self.weights = None if weights is None else checks.real_array("weights", weights)
        if self.weights is not None and self.weights.min() < 0:
            raise ValueError(f"weights must not be negative, but one is {self.weights.min()}")

    def flat_weights(self, size: int) -> Array:
        """Return a new vector with the weight of each of ``size`` coordinates."""
        return np.ones(size) if self.weights is None else self.weights.flatten()

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        if self.weights is not None and self.weights.shape != shape:
            raise ValueError(f"weights have shape {self.weights.shape}, but x has shape {shape}")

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
        return x.flatten() if self.weights is None else (x * self.weights).ravel()

    def coordinates(self, kept: Array, shape: tuple[int, ...]) -> Array:
        return kept.copy() if self.weights is None else kept | (self.weights.ravel() == 0)

    def squared_images(self, operator: Operator) -> Array:
        return self.analyse(self.analyse(operator.squared_column_norms))  # over weights^2

    def free_directions(self, shape: tuple[int, ...]) -> Array | None:
        if self.weights is None or self.weights.all():
            return None
        free = np.flatnonzero(self.weights == 0)
        directions = np.zeros((free.size, prod(shape)))
        directions[np.arange(free.size), free] = 1
        return directions.reshape(-1, *shape)

    @property
    def has_prox(self) -> bool:
        return True

    def prox(self, v: Array, weight: float) -> Array:
        threshold = weight if self.weights is None else weight * self.weights
        return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)

    def project(self, v: Array, radius: float) -> Array:
        sizes = np.abs(v).astype(float, copy=False).ravel()
        kept = project_magnitudes(sizes, self.flat_weights(v.size), float(radius))
        return np.sign(v) * kept.reshape(v.shape)
