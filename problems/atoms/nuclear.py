"""Rank-one matrices, whose gauge is the nuclear norm."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gaugebench.numerics.checks import Array
from gaugebench.numerics.eigensolvers import leading_singular
from gaugebench.numerics.factorisations import check_time_for_svd
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.problems.atoms.base import Atoms, best_indices
from gaugebench.problems.atoms.combinations import Combination, as_low_rank
from gaugebench.problems.atoms.l1 import L1


class RankOne(Atoms):
    """What sets of rank-one matrices share. Their atoms are `LowRank` points."""

    def face(self, z: Gradient, tol: float = 1e-9, limit: int | None = None) -> LowRank:
        """Return the exposed atoms as the terms of one matrix, weighted by their scores <a, z>."""
        most = min(*z.shape, limit) if limit else min(z.shape)
        # Start with a few, and double the count until one of them is not exposed.
        count = most if tol >= 1 else min(4, most)
        while True:
            found = self._leading(z, count)
            kept = best_indices(found.weights, 1 - tol, None)
            if kept.size < count or count == most:
                return LowRank(found.left[:, kept], found.weights[kept], found.right[:, kept])
            count = min(2 * count, most)

    def expose(self, z: Gradient) -> LowRank:
        # An atom may be rougher than the support function, on which certificates rest.
        return self._leading(z, 1, tol=1e-10).terms()[0]

    def support(self, z: Gradient) -> float:
        return max(float(self._leading(z, 1).weights[0]), 0.0)

    def span(self, z: Gradient, tol: float = 1e-9, limit: int | None = None) -> LinearOperator:
        """Return S -> U S V^H, for ties among the scores mix the exposed vectors U and V."""
        face = self.face(z, tol, limit)
        left, right, rank = face.left, face.right, face.rank
        return LinearOperator(
            (z.shape[0] * z.shape[1], rank**2),
            lambda core: (left @ core.reshape(rank, rank) @ right.conj().T).ravel(),
            lambda flat: (left.conj().T @ flat.reshape(face.shape) @ right).ravel(),
            dtype=left.dtype,
        )

    def _exposed(self, z: Gradient, share: float, limit: int | None) -> Sequence[Point]:
        return self.face(z, 1 - share, limit).terms()

    @abstractmethod
    def _leading(self, z: Gradient, count: int, tol: float = 1e-13) -> LowRank:
        """Return the best mutually orthogonal atoms, weighted by their scores."""


class Nuclear(RankOne):
    """The atoms u v^H for unit vectors u and v, with gauge the sum of the singular values.

    The support function is the largest singular value (Fan et al., 2020, Example 2.6). The oracle
    takes dense, sparse and implicit gradients, and the gauge of a `LowRank` works on its factors.
    """

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        if len(shape) != 2:
            raise ValueError(f"Nuclear needs a matrix unknown, but x has shape {shape}")

    def gauge(self, x: Point) -> float:
        return float(singular_values(x).sum())

    @property
    def has_prox(self) -> bool:
        return True

    def prox(self, v: Array, weight: float) -> Array:
        return _with_singular_values(v, lambda values: L1().prox(values, weight))

    def project(self, v: Array, radius: float) -> Array:
        return _with_singular_values(v, lambda values: L1().project(values, radius))

    def _leading(self, z: Gradient, count: int, tol: float = 1e-13) -> LowRank:
        return leading_singular(z, count, tol)

    def _decompose(self, x: Point) -> Combination:
        factors = as_low_rank(x)
        if factors is None:
            factors = LowRank.of(dense(x))
        factors = factors.svd()
        zero = LowRank(factors.left[:, :0], [], factors.right[:, :0])
        return Combination(factors.weights, factors.terms(), zero)


def singular_values(x: Point) -> Array:
    """Return the singular values, largest first and perhaps without zeros; NaN if x overflowed."""
    factors = as_low_rank(x)
    if factors is None:
        matrix = dense(x)
        if np.isfinite(matrix).all():
            return np.linalg.svd(_compressed(matrix), compute_uv=False)
    elif all(np.isfinite(f).all() for f in (factors.left, factors.weights, factors.right)):
        return factors.svd().weights
    return np.array([np.nan])


def _compressed(matrix: Array) -> Array:
    """Return a smaller matrix with the same singular values, if a sketch shows a low rank."""
    rng = np.random.default_rng(0)
    width = 32
    while 8 * width <= min(matrix.shape):  # a wider sketch would save little
        basis = np.linalg.qr(matrix @ rng.standard_normal((matrix.shape[1], width)))[0]
        core = basis.conj().T @ matrix
        # The error is measured a few rows at a time, to spare a second matrix of this size.
        slabs = (slice(row, row + 256) for row in range(0, len(matrix), 256))
        missed = [np.linalg.norm(matrix[rows] - basis[rows] @ core) for rows in slabs]
        if np.linalg.norm(missed) <= 1e-14 * np.linalg.norm(core):
            return core
        width *= 4
    return matrix


def _with_singular_values(v: Array, change: Callable[[Array], Array]) -> Array:
    if not np.isfinite(v).all():
        return np.full_like(v, np.nan)
    check_time_for_svd(v.shape)
    left, values, right = np.linalg.svd(v, full_matrices=False)
    values = change(values)
    rank = np.count_nonzero(values)
    return (left[:, :rank] * values[:rank]) @ right[:rank]
