"""Standardisation, as a change of variables that can be undone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gaugebench.numerics.centring import centre_some, mean_squares
from gaugebench.numerics.checks import Array, finite_sparse


@dataclass(frozen=True, eq=False)
class Design:
    """A matrix as the solver sees it: the user's columns less ``centres``, over ``scales``."""

    matrix: Any
    scales: Array
    centres: Array

    @classmethod
    def unchanged(cls, matrix: Any) -> "Design":
        """Return the matrix as it is."""
        return cls(matrix, np.ones(matrix.shape[1]), np.zeros(matrix.shape[1]))

    def restore(self, solution: Array, intercept: Any) -> tuple[Array, Any]:
        """Return x and the intercept for the user's columns."""
        x = (solution.T / self.scales).T
        return x, intercept - self.centres @ x


def standardise(matrix: Any, has_intercept: bool, weights: Array | None = None) -> Design:
    """Divide each column by its standard deviation, under the rows' weights if there are any.

    A column that is constant up to rounding is divided by its size. With an intercept, columns
    are centred first, since the division would round away the spread under a large offset. A
    sparse matrix is never made dense.
    """
    if sparse.issparse(matrix):
        matrix = finite_sparse("A", matrix)
    shares = np.ones(matrix.shape[0]) if weights is None else weights
    shares = shares / shares.sum()
    centred, centres = centre_some(matrix, _may_hide_spread(matrix, shares), weights)
    deviations = _deviations(centred, shares)
    magnitudes = np.where(centres != 0, np.abs(centres), 1)
    scales = np.where(deviations > 0, deviations, magnitudes)
    if has_intercept:
        return Design(_divide(centred, scales), scales, centres)
    return Design(_divide(matrix, scales), scales, np.zeros(scales.size))


def _may_hide_spread(matrix: Any, shares: Array) -> Array:
    """Mark the columns that are more than half full: no other has a mean above its deviation."""
    if not sparse.issparse(matrix):
        return np.ones(matrix.shape[1], bool)
    return matrix.astype(bool).T @ shares > 0.5


def _deviations(matrix: Any, shares: Array) -> Array:
    """Return the standard deviations of columns whose mean is the smaller of the two."""
    largest = abs(matrix).max(axis=0)
    largest = largest.toarray() if sparse.issparse(largest) else largest
    units = np.where(largest > 0, largest, 1)  # in which no square overflows or vanishes
    scaled = _divide(matrix, units)
    variances = mean_squares(scaled, shares) - np.abs(scaled.T @ shares) ** 2
    return units * np.sqrt(np.maximum(variances, 0))


def _divide(matrix: Any, scales: Array) -> Any:
    """Divide each column by its scale."""
    if sparse.issparse(matrix):
        return sparse.csc_array(matrix @ sparse.diags_array(1 / scales))
    return matrix / scales
