"""Operators built on another one, which is applied as it is stored and never written out."""

from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from gaugebench.numerics import centring
from gaugebench.numerics.checks import Array, frozen
from gaugebench.numerics.columns import Columns, pack
from gaugebench.numerics.operators import FEW_ENTRIES, Dense, Operator, Sparse
from gaugebench.numerics.panels import by_columns
from gaugebench.numerics.passes import Passes
from gaugebench.numerics.points import Gradient, Point, dense


class Reweighted(Operator):
    """diag(sqrt(weights)) A, after each column has lost its weighted mean if ``centres``.

    Attributes
    ----------
    source : Operator
        A itself, or a copy in which the columns with a large offset are centred already.
    roots : array or None
        The square roots of the weights; None if all are one.
    means : array or None
        What is still to be taken from each column of a stored ``source``.
    """

    def __init__(self, source: Operator, weights: Array | None, centres: bool) -> None:
        self.source = source
        self.shape, self.dtype, self.n_rows = source.shape, source.dtype, source.n_rows
        self.tally = source.tally
        self.centres = centres
        self.roots = None if weights is None else np.sqrt(weights)
        self.means: Array | None = None
        self._weights = weights
        self._total = self.n_rows if weights is None else float(weights.sum())
        self._shares = (np.ones(self.n_rows) if weights is None else weights) / self._total
        self._offsets: Array | None = None  # what the copy's columns have lost
        if centres and isinstance(source, Dense | Sparse):
            self._remove_large_offsets(source)

    @np.errstate(over="ignore", invalid="ignore")  # a column whose squares overflow counts as large
    def _remove_large_offsets(self, source: Dense | Sparse) -> None:
        self.means, self._variances = self._moments(source)
        is_large = centring.has_large_offset(source.stored, self.means, self._variances)
        if is_large.any():
            matrix, self._offsets = centring.centre_some(source.stored, is_large, self._weights)
            stored = frozen(matrix) if isinstance(source, Dense) else matrix
            self.source = source = type(source)(stored, source.tally)
            self.means, self._variances = self._moments(source)

    def _moments(self, source: Dense | Sparse) -> tuple[Array, Array]:
        """Return the columns' means and variances. Like all set-up, this counts no products."""
        matrix = source.stored
        is_contiguous = isinstance(source, Sparse) or matrix.flags.forc
        is_plain = self._weights is None and self.dtype.kind == "f" and is_contiguous
        if is_plain and matrix.size > FEW_ENTRIES:  # worth a kernel, which reads A once
            means, squares = Passes(type(source)(matrix)).products_and_squares(self._shares)
            mean_squares = squares / self.n_rows
        else:
            means, mean_squares = matrix.T @ self._shares, self._mean_squares(matrix)
        return means, np.maximum(mean_squares - np.abs(means) ** 2, 0)

    def _mean_squares(self, matrix: Any) -> Array:
        return centring.mean_squares(matrix, None if self._weights is None else self._shares)

    def mean_image(self, x: Point) -> Any:
        """Return the weighted mean of the entries of Ax, which centring takes away."""
        mean = self._shares @ self.source.apply(x) if self.means is None else self.means @ dense(x)
        return mean if self._offsets is None else mean + self._offsets @ dense(x)

    def from_source(self, image: Array) -> Array:
        """Turn a product with the source, or a block of them, into one with this operator."""
        if self.centres:
            image = image - self._shares @ image
        return image if self.roots is None else (image.T * self.roots).T

    def to_source(self, u: Array) -> Array:
        """The adjoint of `from_source`."""
        if self.roots is not None:
            u = (u.T * self.roots).T
        return u - np.multiply.outer(self._shares, u.sum(axis=0)) if self.centres else u

    def apply(self, x: Point) -> Array:
        return self.from_source(self.source.apply(x))

    def apply_sparse(self, x: Point) -> Array:
        return self.from_source(self.source.apply_sparse(x))

    def adjoint(self, u: Array) -> Gradient:
        return self.source.adjoint(self.to_source(u))

    def column(self, j: int) -> Array:
        return self.from_source(self.source.column(j))

    def restricted(self, indices: Array) -> Operator:
        return Reweighted(self.source.restricted(indices), self._weights, self.centres)

    @cached_property
    def columns(self) -> Columns | None:
        source = self.source
        if self.dtype.kind == "c":
            return None
        if isinstance(source, Dense):
            return Dense(by_columns(source.stored, self.from_source), source.tally).columns
        if self.centres or self.roots is None or not isinstance(source, Sparse):
            return None
        matrix = source.stored
        values = matrix.data * self.roots[matrix.indices]
        return pack(values, matrix.indices, matrix.indptr, self.n_rows, source.tally.entries)

    @cached_property
    def squared_column_norms(self) -> Array:
        source = self.source
        if not isinstance(source, Dense | Sparse):
            return super().squared_column_norms
        source.tally.add(source.stored.size)
        variances = self._variances if self.centres else self._mean_squares(source.stored)
        return self._total * variances


class Columnwise(Operator):
    """X -> AX, flattened row by row, for matrices X of ``n_columns`` columns."""

    def __init__(self, source: Operator, n_columns: int) -> None:
        self.source = source
        self.shape = (source.shape[0], n_columns)
        self.dtype = source.dtype
        self.n_rows = source.n_rows * n_columns
        self.tally = source.tally

    def apply(self, x: Point) -> Array:
        return self.source.apply(dense(x)).ravel()

    def adjoint(self, u: Array) -> Array:
        return np.ascontiguousarray(self.source.adjoint(u.reshape(-1, self.shape[1])))

    def column(self, j: int) -> Array:
        row, column = divmod(j, self.shape[1])
        image = np.zeros(self.n_rows, self.dtype)
        image[column :: self.shape[1]] = self.source.column(row)
        return image

    @cached_property
    def squared_column_norms(self) -> Array:
        return np.repeat(self.source.squared_column_norms, self.shape[1])

    @cached_property
    def squared_norm(self) -> float:
        return self.source.squared_norm


class OverIdentity(Operator):
    """x -> (Ax, factor * x): A stacked on a multiple of the identity."""

    def __init__(self, source: Operator, factor: float) -> None:
        self.source = source
        self.factor = factor
        self.shape, self.dtype = source.shape, source.dtype
        self.n_rows = source.n_rows + prod(source.shape)
        self.tally = source.tally

    def apply(self, x: Point) -> Array:
        return np.concatenate([self.source.apply(x), self.factor * dense(x).ravel()])

    def apply_sparse(self, x: Point) -> Array:
        return np.concatenate([self.source.apply_sparse(x), self.factor * dense(x).ravel()])

    def adjoint(self, u: Array) -> Array:
        upper, lower = u[: self.source.n_rows], u[self.source.n_rows :]
        return dense(self.source.adjoint(upper)) + self.factor * lower.reshape(self.shape)

    def column(self, j: int) -> Array:
        image = np.zeros(self.n_rows, self.dtype)
        image[: self.source.n_rows] = self.source.column(j)
        image[self.source.n_rows + j] = self.factor
        return image

    @cached_property
    def squared_column_norms(self) -> Array:
        return self.source.squared_column_norms + self.factor**2

    @cached_property
    def squared_norm(self) -> float:
        return self.source.squared_norm + self.factor**2
