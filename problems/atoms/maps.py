"""Linear maps M that carry one atomic set to another."""

from abc import ABC, abstractmethod
from functools import cached_property
from math import prod
from typing import Any, cast

import numpy as np
from scipy import fft

from gaugebench.problems import checks
from gaugebench.problems.atoms.oracle import ROUNDING
from gaugebench.problems.checks import Array
from gaugebench.problems.operators import Implicit, as_operator
from gaugebench.problems.points import dense


class Map(ABC):
    """A map from coefficients y to points x. The defaults are those of an orthonormal basis."""

    @abstractmethod
    def apply(self, y: Array, shape: tuple[int, ...]) -> Array:
        """Return M y, a point of the given shape."""

    @abstractmethod
    def adjoint(self, z: Array) -> Array:
        """Return M^H z."""

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:  # noqa: B027
        """Raise ValueError if M cannot give points of this shape and type."""

    @property
    def isometric(self) -> bool:
        """Whether M^H M is the identity."""
        return True

    @property
    def injective(self) -> bool:
        """Whether no point has two preimages."""
        return True

    def preimage(self, x: Array) -> Array | None:
        """Return a y with M y = x, or None if there is none."""
        return self.adjoint(x)

    def onto_kernel(self, y: Array) -> Array:
        """Project y onto the null space of M."""
        return np.zeros_like(y)


class Cosines(Map):
    """The inverse of the orthonormal type-II DCT, along every axis."""

    def apply(self, y: Array, shape: tuple[int, ...]) -> Array:
        return fft.idctn(y.reshape(shape), norm="ortho")

    def adjoint(self, z: Array) -> Array:
        return fft.dctn(z, norm="ortho")


class Wavelets(Map):
    """The inverse of a periodic orthogonal wavelet transform, as deep as the sides halve evenly."""

    def __init__(self, name: str) -> None:
        import pywt

        known = name in pywt.wavelist(kind="discrete") and name != "dmey"  # only nearly orthogonal
        if not (known and pywt.Wavelet(name).orthogonal):
            raise ValueError(
                f"operator must be 'dct', an orthogonal wavelet such as 'haar' or 'db4', "
                f"or a matrix, got {name!r}"
            )
        self.name = name

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        if any(side % 2 for side in shape):
            raise ValueError(f"wavelets need sides of even length, but x has shape {shape}")

    def apply(self, y: Array, shape: tuple[int, ...]) -> Array:
        import pywt

        x = np.array(y, np.result_type(y, float)).reshape(shape)
        for corner, axis in reversed(self._passes(shape)):
            halves = np.split(x[corner], 2, axis)
            x[corner] = pywt.idwt(*halves, self.name, "periodization", axis)
        return x

    def adjoint(self, z: Array) -> Array:
        import pywt

        y = np.array(z, np.result_type(z, float))
        for corner, axis in self._passes(z.shape):
            y[corner] = np.concatenate(pywt.dwt(y[corner], self.name, "periodization", axis), axis)
        return y

    def _passes(self, shape: tuple[int, ...]) -> list[tuple[tuple[slice, ...], int]]:
        """Return the corner that each one-dimensional pass transforms, and its axis."""
        self.check(shape, np.dtype(float))
        passes, sides = [], np.array(shape)
        while not (sides % 2).any():
            passes += [(tuple(map(slice, sides)), axis) for axis in range(len(shape))]
            sides //= 2
        return passes


class Matrix(Map):
    """Any matrix or `LinearOperator`, between flattened arrays.

    Unless its columns are orthonormal, finding preimages takes its dense SVD, once.
    """

    def __init__(self, name: str, matrix: Any) -> None:
        stored = matrix if hasattr(matrix, "tocsc") or hasattr(matrix, "matvec") else None
        self.name = name
        copy = checks.finite_array(name, matrix, ndim=2) if stored is None else stored
        self.operator = cast("Implicit", as_operator(name, copy))

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        if self.operator.n_rows != prod(shape):
            raise ValueError(
                f"{self.name} has {self.operator.n_rows} rows, but x has {prod(shape)} entries"
            )
        if self.operator.dtype.kind == "c" and dtype.kind != "c":
            raise ValueError(f"{self.name} is complex, but x is real")

    def apply(self, y: Array, shape: tuple[int, ...]) -> Array:
        return self.operator.apply(y.ravel()).reshape(shape)

    def adjoint(self, z: Array) -> Array:
        return self.operator.adjoint(z.ravel())

    @cached_property
    def isometric(self) -> bool:
        y = np.random.default_rng(0).standard_normal(self.operator.shape)
        error = self.adjoint(self.operator.apply(y)) - y
        return bool(np.abs(error).max() <= 1e-13 * np.abs(y).max())

    @cached_property
    def injective(self) -> bool:
        return self.isometric or len(self._svd[2]) == self.operator.shape[0]

    @cached_property
    def row_space(self) -> Array:
        """Orthonormal rows that vanish on the null space."""
        return np.linalg.qr((self._svd[2] * self._svd[3]).conj().T)[0].conj().T

    def preimage(self, x: Array) -> Array | None:
        if self.isometric:
            y = self.adjoint(x)
            reached = self.operator.apply(y)
        else:
            left, values, right, lengths = self._svd
            coordinates = left.conj().T @ x.ravel()
            y, reached = right.conj().T @ (coordinates / values) / lengths, left @ coordinates
        return y if np.linalg.norm(x.ravel() - reached) <= ROUNDING * np.linalg.norm(x) else None

    def onto_kernel(self, y: Array) -> Array:
        return y - (self.row_space.conj().T @ (self.row_space @ y.ravel())).reshape(y.shape)

    @cached_property
    def _svd(self) -> tuple[Array, Array, Array, Array]:
        """The compact SVD with the columns scaled to length one, then their lengths."""
        matrix = dense(self.operator.matrix)
        lengths = np.linalg.norm(matrix, axis=0)
        lengths[lengths == 0] = 1
        left, values, right = np.linalg.svd(matrix / lengths, full_matrices=False)
        kept = values > max(matrix.shape) * np.finfo(float).eps * values[0]
        return left[:, kept], values[kept], right[kept], lengths
