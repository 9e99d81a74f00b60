"""Scaled vectors of signs and zeros, whose gauge is the ordered weighted l1 norm."""

from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.problems.atoms.base import Atoms, best_indices
from gaugebench.problems.atoms.combinations import Combination, OnDemand


class OWL(Atoms):
    """Vectors with k entries of size 1 / (w_1 + ... + w_k), with gauge sum_i w_i |x|_(i).

    Here |x|_(i) is the i-th largest magnitude (Fan et al., 2020, Example 4.8). Among atoms that
    tie, `exposed` lists one for each k.

    Parameters
    ----------
    weights : array with one entry for each entry of x
        Nonnegative and nonincreasing, the first positive.
    """

    def __init__(self, weights: ArrayLike) -> None:
        self.weights = checks.real_array("weights", weights, ndim=1)
        if (np.diff(self.weights) > 0).any():
            raise ValueError("weights must be nonincreasing: the first goes with the largest entry")
        if self.weights[-1] < 0 or self.weights[0] == 0:
            raise ValueError("weights must not be negative, and the first must be positive")
        self._cumulative_weights = np.cumsum(self.weights)

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        if self.weights.size != prod(shape):
            raise ValueError(f"there are {self.weights.size} weights, but x has shape {shape}")

    def expose(self, z: Gradient) -> Point:
        best = np.argmax(self._scores(z), keepdims=True)
        return self._atoms(z, best)[0]

    def support(self, z: Gradient) -> float:
        return float(self._scores(z).max())

    def gauge(self, x: Point) -> float:
        return float(self.weights @ _sorted_magnitudes(x))

    @property
    def has_prox(self) -> bool:
        return True

    def prox(self, v: Array, weight: float) -> Array:
        sizes = np.abs(v).ravel().astype(float)
        order = np.argsort(-sizes)
        return _placed(clusters(sizes[order], self.weights, weight).sizes, order, v)

    def project(self, v: Array, radius: float) -> Array:
        """The prox's gauge is convex and piecewise linear in its weight: follow it by Newton."""
        sizes = np.abs(v).ravel().astype(float)
        order = np.argsort(-sizes)
        weight, previous_rate = 0.0, np.inf
        while True:
            kept, _, normal = clusters(sizes[order], self.weights, weight)
            excess, rate = float(self.weights[: kept.size] @ kept) - radius, float(normal @ normal)
            if not (excess > 0 and 0 < rate < previous_rate):  # else it is on a new piece
                break
            weight, previous_rate = weight + excess / rate, rate
        return _placed(kept * (radius / (radius + excess)) if excess > 0 else kept, order, v)

    def _exposed(self, z: Gradient, share: float, limit: int | None) -> Sequence[Point]:
        return self._atoms(z, best_indices(self._scores(z), share, limit))

    def _decompose(self, x: Point) -> Combination:
        drops = -np.diff(_sorted_magnitudes(x), append=0)
        ends = np.flatnonzero(drops)
        coefficients = (drops * self._cumulative_weights)[ends]
        return Combination(coefficients, self._atoms(x, ends), np.zeros(x.shape))

    def _scores(self, z: Gradient) -> Array:
        """Return, for each k, the largest <a, z> among the atoms with k nonzero entries."""
        return np.cumsum(_sorted_magnitudes(z)) / self._cumulative_weights

    def _atoms(self, v: Point, ends: Array) -> OnDemand:
        """Return the atoms with the signs of v on its largest ``end + 1`` entries."""
        v = dense(v)
        order = np.argsort(-np.abs(v), axis=None, kind="stable")
        ranks = np.argsort(order).reshape(v.shape)
        signs = np.where(v == 0, 1, np.sign(v))
        return OnDemand(lambda end: signs * (ranks <= end) / self._cumulative_weights[end], ends)


class Clusters(NamedTuple):
    """The leading magnitudes that the prox keeps, pooled into clusters of these ``lengths``.

    ``normal`` is the gradient of the gauge along the clusters' unit vectors.
    """

    sizes: Array
    lengths: Array
    normal: Array


def clusters(sizes: Array, weights: Array, multiple: float) -> Clusters:
    """Apply the prox of a multiple of the gauge to magnitudes in falling order."""
    from scipy.optimize import isotonic_regression  # slow to load, and a Lasso imports this file

    pooled = isotonic_regression(sizes - multiple * weights, increasing=False)
    n_clusters = np.count_nonzero(~(pooled.x[pooled.blocks[:-1]] <= 0))  # NaN stays NaN
    starts = pooled.blocks[: n_clusters + 1]
    lengths = starts[1:] - starts[:-1]
    normal = np.add.reduceat(weights[: starts[-1]], starts[:-1]) / np.sqrt(lengths)
    return Clusters(pooled.x[: starts[-1]], lengths, normal)


def _placed(sizes: Array, order: Array, v: Array) -> Array:
    """Give the leading entries of v, in this order, new magnitudes, and the others zero."""
    flat = np.zeros(v.size)
    flat[order[: sizes.size]] = sizes
    return np.sign(v) * flat.reshape(v.shape)


def _sorted_magnitudes(x: Point) -> Array:
    return np.sort(np.abs(dense(x)), axis=None)[::-1]
