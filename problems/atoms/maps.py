"""Linear maps M that carry one atomic set to another."""

from abc import ABC, abstractmethod
from functools import cached_property
from math import prod
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Implicit, as_operator
from gaugebench.numerics.points import dense, inner
from gaugebench.problems.atoms.oracle import ROUNDING

_DENSE_ENTRIES = 4_000_000  # a matrix up to this size is small enough for an SVD


class _ScaledSvd(NamedTuple):
    """M = left @ diag(values) @ right @ diag(lengths), where ``lengths`` are its columns'."""

    left: Array
    values: Array
    right: Array
    lengths: Array


class Map(ABC):
    """A map from coefficients y to points x. The defaults are those of an orthonormal basis."""

    @abstractmethod
    def apply(self, y: Array, shape: tuple[int, ...]) -> Array:
        """Return M y, a point of the given shape."""

    @abstractmethod
    def adjoint(self, z: Array) -> Array:
        """Return M^H z."""

    @abstractmethod
    def after(self, rows: Any, shape: tuple[int, ...]) -> Any:
        """Return R M, for a real M and a matrix R whose rows are flattened points of this shape.

        R is an array, or may be sparse if M `is_stored`.
        """

    @property
    def is_stored(self) -> bool:
        """Whether M is a number or a matrix, and not a fast transform."""
        return False

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:  # noqa: B027
        """Raise ValueError if M cannot give points of this shape and type."""

    def source_size(self, shape: tuple[int, ...]) -> int:
        """Return the number of coefficients of a point of this shape."""
        return prod(shape)

    @property
    def gram_factor(self) -> float | None:
        """The positive c with M^H M = c I, if there is one."""
        return 1.0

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


class Scaling(Map):
    """A positive multiple of the identity."""

    def __init__(self, factor: float) -> None:
        self.factor = factor

    def apply(self, y: Array, shape: tuple[int, ...]) -> Array:
        return self.factor * y.reshape(shape)

    def adjoint(self, z: Array) -> Array:
        return self.factor * z

    def after(self, rows: Any, shape: tuple[int, ...]) -> Any:
        return self.factor * rows

    @property
    def is_stored(self) -> bool:
        return True

    @property
    def gram_factor(self) -> float:
        return self.factor**2

    def preimage(self, x: Array) -> Array:
        return x / self.factor


class Cosines(Map):
    """The inverse of the orthonormal type-II DCT, along every axis."""

    def __init__(self) -> None:
        from scipy.fft import dctn, idctn  # slow to load; here it is on no solver's clock

        self._forward, self._inverse = dctn, idctn

    def apply(self, y: Array, shape: tuple[int, ...]) -> Array:
        return self._inverse(y.reshape(shape), norm="ortho")

    def adjoint(self, z: Array) -> Array:
        return self._forward(z, norm="ortho")

    def after(self, rows: Array, shape: tuple[int, ...]) -> Array:
        axes = range(1, len(shape) + 1)
        images = self._forward(rows.reshape(-1, *shape), axes=axes, norm="ortho")
        return images.reshape(rows.shape)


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
            approximation, detail = np.split(x[corner], 2, axis)
            x[corner] = pywt.idwt(approximation, detail, self.name, "periodization", axis)
        return x

    def adjoint(self, z: Array) -> Array:
        return self.after(z.reshape(1, -1), z.shape).reshape(z.shape)

    def after(self, rows: Array, shape: tuple[int, ...]) -> Array:
        import pywt

        stack = np.array(rows, np.result_type(rows, float), order="C").reshape(-1, *shape)
        for corner, axis in self._passes(shape):
            corners = stack[:, *corner]
            halves = pywt.dwt(corners, self.name, "periodization", axis + 1)
            np.concatenate(halves, axis + 1, out=corners)
        return stack.reshape(rows.shape)

    def _passes(self, shape: tuple[int, ...]) -> list[tuple[tuple[slice, ...], int]]:
        """Return the corner that each one-dimensional pass transforms, and its axis."""
        self.check(shape, np.dtype(float))
        passes = []
        sides = np.array(shape)
        while (sides % 2 == 0).all():
            corner = tuple(slice(side) for side in sides)
            passes += [(corner, axis) for axis in range(len(shape))]
            sides //= 2
        return passes


class Steps(Map):
    """The vector with mean y_0 and differences y_1, y_2, ..., so that steps have mean zero."""

    def apply(self, y: Array, shape: tuple[int, ...]) -> Array:
        x = np.append(0.0, np.cumsum(y[1:]))
        return x + (y[0] - x.mean())

    def adjoint(self, z: Array) -> Array:
        return self.after(z[None], z.shape)[0]

    def after(self, rows: Array, shape: tuple[int, ...]) -> Array:
        images = np.empty(rows.shape)
        images[:, 0] = rows.sum(axis=1)
        np.cumsum(images[:, :1] / shape[0] - rows[:, :-1], axis=1, out=images[:, 1:])
        return images

    @property
    def gram_factor(self) -> None:
        return None

    def preimage(self, x: Array) -> Array:
        return np.append(x.mean(), np.diff(x))


class Matrix(Map):
    """Any matrix or `LinearOperator`, between flattened arrays.

    Preimages come from its adjoint if the columns are orthogonal and equally long, else from its
    SVD if it is small, else from LSQR.
    """

    def __init__(self, name: str, matrix: Any) -> None:
        if not (sparse.issparse(matrix) or isinstance(matrix, LinearOperator)):
            matrix = checks.finite_array(name, matrix, ndim=2)
        self.name = name
        self.operator = cast("Implicit", as_operator(name, matrix))
        self._small = prod(matrix.shape) <= _DENSE_ENTRIES

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        if self.operator.n_rows != prod(shape):
            raise ValueError(
                f"{self.name} has {self.operator.n_rows} rows, but x has {prod(shape)} entries"
            )
        if self.operator.dtype.kind == "c" and dtype.kind != "c":
            raise ValueError(f"{self.name} is complex, but x is real")

    def source_size(self, shape: tuple[int, ...]) -> int:
        return self.operator.shape[0]

    def apply(self, y: Array, shape: tuple[int, ...]) -> Array:
        return self.operator.apply_sparse(y.ravel()).reshape(shape)

    def adjoint(self, z: Array) -> Array:
        return self.operator.adjoint(z.ravel())

    def after(self, rows: Any, shape: tuple[int, ...]) -> Any:
        if self.is_stored:
            return rows @ self.operator.stored
        return np.array([self.adjoint(row) for row in rows])

    @property
    def is_stored(self) -> bool:
        return not isinstance(self.operator.stored, LinearOperator)

    @cached_property
    def gram_factor(self) -> float | None:
        # A random vector is an eigenvector of M^H M only if every vector is.
        y = np.random.default_rng(0).standard_normal(self.operator.shape)
        image = self.adjoint(self.operator.apply(y))
        factor = inner(y, image) / inner(y, y)
        error = np.abs(image - factor * y).max()
        return factor if error < 1e-13 * factor * np.abs(y).max() else None

    @cached_property
    def injective(self) -> bool:
        if self.operator.shape[0] > self.operator.n_rows:
            return False
        if self.gram_factor is None and self._small:
            return self._svd.values.size == self.operator.shape[0]
        # A random vector has a sizeable part in any null space.
        y = np.random.default_rng(0).standard_normal(self.operator.shape)
        return bool(np.linalg.norm(self.onto_kernel(y)) <= 1e-8 * np.linalg.norm(y))

    def preimage(self, x: Array) -> Array | None:
        if not x.any():  # as at the start of a solve, which is spared an SVD
            return np.zeros(self.operator.shape, np.result_type(x, self.operator.dtype))
        y = self._least_squares(x.ravel())
        if self.gram_factor is None and self._small:  # this test does not suffer from conditioning
            missed = x.ravel() - self._svd.left @ (self._svd.left.conj().T @ x.ravel())
        else:
            missed = x.ravel() - self.operator.apply(y)
        return y if np.linalg.norm(missed) <= ROUNDING * np.linalg.norm(x) else None

    def onto_kernel(self, y: Array) -> Array:
        if self._small:
            return y - (self._row_space @ (self._row_space.conj().T @ y.ravel())).reshape(y.shape)
        return y - self._least_squares(self.operator.apply(y.ravel())).reshape(y.shape)

    def _least_squares(self, x: Array) -> Array:
        if self.gram_factor is not None:
            return self.adjoint(x) / self.gram_factor
        if self._small:
            left, values, right, lengths = self._svd
            return right.conj().T @ (left.conj().T @ x / values) / lengths
        return lsqr(self.operator.matrix, x, atol=0, btol=1e-15, conlim=0)[0]

    @cached_property
    def _row_space(self) -> Array:
        """An orthonormal basis of the row space."""
        return np.linalg.qr((self._svd.right * self._svd.lengths).conj().T)[0]

    @cached_property
    def _svd(self) -> _ScaledSvd:
        """The compact SVD with the columns scaled to length one, so that short ones count too."""
        matrix = dense(self.operator.matrix)
        lengths = np.linalg.norm(matrix, axis=0)
        lengths[lengths == 0] = 1
        left, values, right = np.linalg.svd(matrix / lengths, full_matrices=False)
        kept = values > max(matrix.shape) * np.finfo(float).eps * values[0]
        return _ScaledSvd(left[:, kept], values[kept], right[kept], lengths)


def as_map(operator: Any) -> Map:
    """Turn a basis's name, a number or a matrix into a map."""
    if isinstance(operator, Map):
        return operator
    if isinstance(operator, str):
        return Cosines() if operator == "dct" else Wavelets(operator)
    if isinstance(operator, Real):
        return Scaling(checks.positive("operator", operator))
    return Matrix("operator", operator)
