"""Matrices held as a product of thin factors."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics.checks import Array, frozen
from gaugebench.numerics.points import Factored, Gradient, inner


class LowRank(Factored):
    """The matrix left diag(weights) right^H.

    Parameters
    ----------
    left : array of shape (m, rank)
    weights : array of shape (rank,)
    right : array of shape (n, rank), optional
        By default ``left``. The factors need not be orthogonal, and the rank may be zero.
    """

    def __init__(self, left: ArrayLike, weights: ArrayLike, right: ArrayLike | None = None) -> None:
        self.left = frozen(np.array(left))
        self.weights = frozen(np.array(weights))
        self.right = self.left if right is None else frozen(np.array(right))
        same_rank = self.left.shape[1:] == self.weights.shape == self.right.shape[1:]
        if self.weights.ndim != 1 or not same_rank:
            shapes = self.left.shape, self.weights.shape, self.right.shape
            raise ValueError(f"the factors need shapes (m, k), (k,) and (n, k), but have {shapes}")

    @classmethod
    def of(cls, matrix: Array) -> Self:
        """Return the singular value decomposition of an array."""
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        return cls(left, values, right.conj().T)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), len(self.right)

    @property
    def rank(self) -> int:
        """The number of terms, which after `svd` is the rank of the matrix."""
        return self.weights.size

    def dense(self) -> Array:
        return (self.left * self.weights) @ self.right.conj().T

    def inner(self, z: Gradient) -> float:
        return inner(z @ self.right, self.left * self.weights) if self.rank else 0.0

    def entries(self, rows: Array, columns: Array) -> Array:
        """Return the entries at some pairs of indices, with memory for a few numbers a pair."""
        dtype = np.result_type(self.left, self.weights, self.right, float)
        zero = np.broadcast_to(np.zeros((), dtype), self.shape)
        total = zero[rows, columns]  # which checks the indices, even at rank zero
        for u, weight, v in zip(self.left.T, self.weights, self.right.T, strict=True):
            total += weight * u[rows] * v[columns].conj()
        return total

    def svd(self) -> "LowRank":
        """Return the singular value decomposition, without the values that are only rounding."""
        left, left_core = np.linalg.qr(self.left)
        right, right_core = np.linalg.qr(self.right)
        core = (left_core * self.weights) @ right_core.conj().T
        u, values, vh = np.linalg.svd(core, full_matrices=False)
        kept = values > self.rank * np.finfo(float).eps * values.max(initial=0.0)
        return LowRank(left @ u[:, kept], values[kept], right @ vh[kept].conj().T)

    def terms(self) -> list["LowRank"]:
        """Return the rank-one terms, without their weights."""
        return [LowRank(self.left[:, [k]], [1.0], self.right[:, [k]]) for k in range(self.rank)]
