"""Points in dense or factored form, and the inner product between them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from gaugebench.numerics.checks import Array, double_type, finite_array

Gradient = Any
"""A dense array or, where a dense one would not fit, a sparse array or a linear operator."""


class Factored(ABC):
    """An immutable point held as factors. Code that knows the form need not multiply out."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of the dense point."""

    @abstractmethod
    def dense(self) -> Array:
        """Multiply the factors out."""

    def inner(self, z: Gradient) -> float:
        """The real inner product with ``z``."""
        return inner(z, self.dense())

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.dense(), dtype)


Point = Array | Factored


class SparsePoint(Factored):
    """An array held as its nonzero ``values``, and their ``places`` in the flattened array."""

    def __init__(self, shape: tuple[int, ...], places: Array, values: Array) -> None:
        self._shape = shape
        self.places = places
        self.values = values

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    def dense(self) -> Array:
        array = np.zeros(self._shape, self.values.dtype)
        array.reshape(-1)[self.places] = self.values
        return array


def nonzeros(x: Point) -> SparsePoint:
    """Return a point as its nonzeros."""
    if isinstance(x, SparsePoint):
        return x
    array = dense(x)
    places = np.flatnonzero(array != 0)
    return SparsePoint(array.shape, places, array.flat[places])


def compact(x: Point) -> Point:
    """Return an array as its nonzeros, and a factored point as it is."""
    return x if isinstance(x, Factored) else nonzeros(x)


def side_by_side(points: Sequence[Point]) -> sparse.csc_array:
    """Return the matrix whose columns are the flattened points."""
    columns = [nonzeros(point) for point in points]
    values = np.concatenate([column.values for column in columns])
    places = np.concatenate([column.places for column in columns])
    starts = np.cumsum([0, *(column.places.size for column in columns)])
    return sparse.csc_array((values, places, starts), (prod(points[0].shape), len(points)))


def in_double(name: str, x: Any) -> Any:
    """Return a list, a table or an array of another type as an array in double precision.

    Unsigned differences would wrap round, and float32 would fail every test against rounding.
    """
    if type(x) is np.ndarray and x.dtype.char in "dD" and x.dtype.isnative:  # float64 or complex128
        return x
    if isinstance(x, Factored | LinearOperator):
        return x
    if sparse.issparse(x):
        return x.astype(double_type(x.dtype), copy=False)
    return np.array(finite_array(name, x, copy=False))


def dense(x: Point | Gradient) -> Array:
    """Return a point or a gradient as an array."""
    if isinstance(x, np.ndarray):
        return x
    if isinstance(x, Factored):
        return x.dense()
    if isinstance(x, LinearOperator):
        return x @ np.eye(x.shape[1])
    return x.toarray() if sparse.issparse(x) else finite_array("x", x)


def inner(z: Gradient, x: Point) -> float:
    """The real inner product Re <z, x>, for vectors and matrices alike."""
    if isinstance(z, np.ndarray) and isinstance(x, np.ndarray):
        return float(np.vdot(z, x).real)
    if isinstance(x, Factored):
        return x.inner(z)
    if sparse.issparse(z):
        return float(z.conj().multiply(x).sum().real)
    return inner(dense(z), x)
