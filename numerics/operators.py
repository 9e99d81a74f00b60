"""One interface for a linear map A, whatever its storage."""

from abc import ABC, abstractmethod
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from gaugebench.numerics.adjoint_check import check_adjoint
from gaugebench.numerics.checks import Array, double_type, finite_array, finite_sparse, frozen
from gaugebench.numerics.columns import Columns, pack
from gaugebench.numerics.foreign import InsulatedOperator
from gaugebench.numerics.panels import by_columns
from gaugebench.numerics.points import Gradient, Point, dense, inner
from gaugebench.numerics.tally import Tally

_FEW_COLUMNS = 1 / 16  # the share below which copying them out beats a whole product, in any layout
_FEW_COLUMNS_IN_PLACE = 1 / 2  # the same where they need no copy
FEW_ENTRIES = 2**18  # a matrix that stays in the cache, where little beats a whole product


class Operator(ABC):
    """A linear map from arrays of ``shape`` and ``dtype`` to vectors of length ``n_rows``.

    `apply` and `adjoint` fill no cached property, so whoever first reads one pays for it. Untimed
    code, such as a certificate, must therefore call those two alone.

    An operator with a ``tally`` counts its products there, and so do its `columns`.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    n_rows: int
    tally: Tally | None = None
    takes_factors = False  # whether `apply` and `adjoint` do without a dense matrix unknown

    def __getstate__(self) -> dict[str, Any]:
        # A copy has a new tally, which its columns must share.
        return {name: value for name, value in vars(self).items() if name != "columns"}

    @abstractmethod
    def apply(self, x: Point) -> Array:
        """Return Ax."""

    @abstractmethod
    def adjoint(self, u: Array) -> Gradient:
        """Return A*u."""

    def apply_sparse(self, x: Point) -> Array:
        """Return Ax, reading only the columns that it needs if that is cheaper."""
        return self.apply(x)

    def column(self, j: int) -> Array:
        """Return the image of the j-th coordinate vector."""
        unit = np.zeros(self.shape, self.dtype)
        unit.flat[j] = 1
        return self.apply(unit)

    def restricted(self, indices: Array) -> "Operator":
        """Return the map made of the columns at ``indices``."""

        def apply(values: Array) -> Array:
            x = np.zeros(self.shape, self.dtype)
            x.flat[indices] = values.ravel()
            return self.apply(x)

        def adjoint(u: Array) -> Array:
            return dense(self.adjoint(u.ravel())).ravel()[indices]

        shape = self.n_rows, len(indices)
        return Implicit(LinearOperator(shape, apply, adjoint, dtype=self.dtype))

    @property
    def columns(self) -> Columns | None:
        """The matrix for compiled loops, or None if it is complex or not stored."""
        return None

    @cached_property
    def squared_column_norms(self) -> Array:
        """The squared Euclidean norm of each column."""
        images = map(self.column, range(prod(self.shape)))
        return np.array([inner(image, image) for image in images])

    @cached_property
    def squared_norm(self) -> float:
        """The largest eigenvalue of A*A, by Lanczos iteration from a fixed start."""
        size = prod(self.shape)

        def gram(x: Array) -> Array:
            return dense(self.adjoint(self.apply(x.reshape(self.shape)))).ravel()

        if size <= 20:  # ARPACK's basis would fill the whole space
            rows = [gram(unit) for unit in np.eye(size, dtype=self.dtype)]
            return float(np.linalg.eigvalsh(rows)[-1])
        start = np.random.default_rng(0).standard_normal(size).astype(self.dtype)
        # ARPACK's stopping test has an absolute floor, so the spectrum is brought near 1.
        scale = float(np.abs(gram(start)).max())
        if scale == 0:
            return 0.0
        scaled = LinearOperator((size, size), lambda x: gram(x) / scale, dtype=self.dtype)
        return scale * float(eigsh(scaled, 1, v0=start, tol=1e-6, return_eigenvectors=False)[0])


class Identity(Operator):
    """Flatten an array."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.shape = shape
        self.dtype = dtype
        self.n_rows = prod(shape)
        self.squared_norm = 1.0

    def apply(self, x: Point) -> Array:
        return dense(x).ravel()

    def adjoint(self, u: Array) -> Array:
        return u.reshape(self.shape)

    @cached_property
    def columns(self) -> Columns | None:
        if self.dtype.kind == "c":
            return None
        starts = np.arange(self.n_rows + 1)
        return pack(np.ones(self.n_rows), starts[:-1], starts, self.n_rows)

    @cached_property
    def squared_column_norms(self) -> Array:
        return np.ones(self.n_rows)


class Implicit(Operator):
    """Anything with a two-dimensional shape, ``@`` and a transpose.

    Code that reads ``stored`` must add its products to the tally; all other code reads `matrix`.
    A part of a larger matrix is given the ``tally`` of the whole.
    """

    tally: Tally

    def __init__(self, matrix: Any, tally: Tally | None = None) -> None:
        self.stored = matrix
        self._n_entries = 1 if isinstance(matrix, LinearOperator) else matrix.size  # those stored
        self.tally = tally or Tally(self._n_entries)
        self.n_rows = matrix.shape[0]
        self.shape = (matrix.shape[1],)
        self.dtype = double_type(matrix.dtype)
        self._transpose = matrix.T

    @property
    def matrix(self) -> Any:
        """The matrix itself. A solver that reads it leaves its number of products unknown."""
        self.tally.n_escapes += 1
        return self.stored

    def _count(self, vectors: Array) -> None:
        """Count a product with a vector, or with each column of a block."""
        self.tally.add(self._n_entries * prod(vectors.shape[1:]))

    def apply(self, x: Point) -> Array:
        x = dense(x)
        self._count(x)
        return self.stored @ x

    def adjoint(self, u: Array) -> Array:
        self._count(u)
        if isinstance(self.stored, LinearOperator):  # whose transpose would conjugate twice more
            return self.stored.H @ u
        if self.dtype.kind == "c":
            return (self._transpose @ u.conj()).conj()
        return self._transpose @ u


class _Stored(Implicit):
    """A matrix whose columns can be picked out."""

    def apply_sparse(self, x: Point) -> Array:
        x = dense(x)
        support = np.flatnonzero(x != 0)
        if x.ndim > 1 or support.size > self._few_columns * x.size:
            return self.apply(x)
        if support.size == 0:
            return np.zeros(self.n_rows, np.result_type(self.dtype, x.dtype))
        return self._combine(support, x[support])

    @property
    def _few_columns(self) -> float:
        return _FEW_COLUMNS

    def _combine(self, indices: Array, factors: Array) -> Array:
        return self.restricted(indices).apply(factors)


class Dense(_Stored):
    """A NumPy matrix, kept in the layout it came in."""

    @property
    def _adds_in_place(self) -> bool:
        """Whether columns are best added up where they lie."""
        return self.stored.flags.f_contiguous and self.stored.size > FEW_ENTRIES

    @property
    def _few_columns(self) -> float:
        return _FEW_COLUMNS_IN_PLACE if self._adds_in_place else _FEW_COLUMNS

    def _combine(self, indices: Array, factors: Array) -> Array:
        if not self._adds_in_place:
            return super()._combine(indices, factors)
        self.tally.add(indices.size * self.n_rows)
        row = sparse.csr_array((factors, indices, [0, indices.size]), (1, self.shape[0]))
        return (row @ self._transpose)[0]

    def column(self, j: int) -> Array:
        self.tally.add(self.n_rows)
        return self.stored[:, j]

    def restricted(self, indices: Array) -> "Dense":
        return Dense(frozen(self.stored.T[indices].T), self.tally)

    @cached_property
    def columns(self) -> Columns | None:
        if self.dtype.kind == "c":
            return None
        starts = self.n_rows * np.arange(self.shape[0] + 1)
        matrix = self.stored if self.stored.flags.f_contiguous else by_columns(self.stored)
        return pack(matrix.ravel(order="F"), None, starts, self.n_rows, self.tally.entries)

    @cached_property
    def squared_column_norms(self) -> Array:
        self.tally.add(self._n_entries)
        return np.einsum("ij,ij->j", self.stored.conj(), self.stored).real


class Sparse(_Stored):
    """A SciPy matrix in canonical compressed-column form."""

    def _combine(self, indices: Array, factors: Array) -> Array:
        """Add the columns' entries up directly, as SciPy's indexing takes longer than that."""
        if np.iscomplexobj(factors) or self.dtype.kind == "c":
            return super()._combine(indices, factors)
        matrix = self.stored
        stops = matrix.indptr[indices + 1]
        sizes = stops - matrix.indptr[indices]
        entries = np.repeat(stops - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
        self.tally.add(entries.size)
        terms = matrix.data[entries] * np.repeat(factors, sizes)
        return np.bincount(matrix.indices[entries], terms, self.n_rows).astype(float, copy=False)

    def column(self, j: int) -> Array:
        entries = slice(self.stored.indptr[j], self.stored.indptr[j + 1])
        self.tally.add(entries.stop - entries.start)
        column = np.zeros(self.n_rows, self.dtype)
        column[self.stored.indices[entries]] = self.stored.data[entries]
        return column

    def restricted(self, indices: Array) -> "Sparse":
        return Sparse(self.stored[:, indices], self.tally)

    @cached_property
    def columns(self) -> Columns | None:
        if self.dtype.kind == "c":
            return None
        matrix = self.stored
        return pack(matrix.data, matrix.indices, matrix.indptr, self.n_rows, self.tally.entries)

    @cached_property
    def squared_column_norms(self) -> Array:
        self.tally.add(self._n_entries)
        return abs(self.stored).power(2).sum(axis=0)


def as_operator(name: str, matrix: Any) -> Operator:
    """Check a dense array, a sparse matrix or a `LinearOperator`, and wrap it."""
    if isinstance(matrix, Operator):
        return matrix
    if isinstance(matrix, LinearOperator):
        return Implicit(_checked_operator(name, matrix))
    if not sparse.issparse(matrix):
        return Dense(finite_array(name, matrix, ndim=2, copy=False))
    stored = finite_sparse(name, matrix)
    for array in stored.data, stored.indices, stored.indptr:
        array.flags.writeable = False
    return Sparse(stored)


def _checked_operator(name: str, operator: LinearOperator) -> InsulatedOperator:
    """Test a user's operator here, where it enters, so that no solver is charged for it."""
    if isinstance(operator, InsulatedOperator):
        return operator
    if 0 in operator.shape:
        raise ValueError(f"{name} must be a non-empty matrix, but its shape is {operator.shape}")
    try:
        insulated = InsulatedOperator(operator)
    except ValueError as error:
        raise ValueError(
            f"the matvec of {name}, of shape {operator.shape}, fails: {error}"
        ) from error
    check_adjoint(name, insulated)
    return insulated
