"""The h of a loss with weights, an intercept or a ridge, which is more than a sum of row values.

The loss's operator gives p_i = sqrt(w_i) t_i for the rows, and then a multiple s of x. Then

    h(p, s) = min over c of scale * sum_i w_i row_value(p_i / sqrt(w_i) + c, b_i) + k ||s||^2 / 2.

With the roots in the operator, h is no more curved than it is without weights.
"""

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.intercept import best_shift

_ROUNDING = 1e-12  # the cosine up to which a dual point is orthogonal to the intercept's direction


class _Rows(Protocol):
    """What h needs of a `RowLoss`."""

    scale: float

    def row_value(self, t: Any, b: Any) -> Any: ...
    def row_slope(self, t: Any, b: Any) -> Any: ...
    def row_curvature(self, t: Any, b: Any) -> Any: ...
    def row_conjugate(self, u: Any, b: Any) -> Any: ...
    def intercept_start(self, t: Array, b: Array, weights: Array) -> float | None: ...


class RowSum:
    """h and its derivatives, from a loss's formulas for one row. _Rows of weight zero are left out.

    Parameters
    ----------
    b : array
        The targets.
    weights : array or None
    has_intercept : bool
    ridge_curvature : float
        k, or zero if the operator has no rows for a ridge.
    """

    def __init__(
        self, b: Array, weights: Array | None, has_intercept: bool, ridge_curvature: float
    ) -> None:
        self.has_intercept = has_intercept
        self.ridge_curvature = ridge_curvature
        self._n_rows = b.size
        self._rows: slice | Array = slice(b.size)
        if weights is not None and not weights.all():
            self._rows = np.flatnonzero(weights)
        self._b = b[self._rows]
        self._weights = np.ones(b.size) if weights is None else weights[self._rows]
        self._roots = np.sqrt(self._weights)
        self._target_size = float(np.abs(self._b).max())

    def value(self, loss: _Rows, prediction: Array) -> float:
        """Return h."""
        values = self.row_values(loss, prediction)
        ridge_rows = prediction[self._n_rows :]
        return float(values.sum() + self.ridge_curvature / 2 * (ridge_rows @ ridge_rows))

    def row_values(self, loss: _Rows, prediction: Array) -> Array:
        """Return the terms of the sum over the rows."""
        return loss.scale * self._weights * loss.row_value(self._fitted(loss, prediction), self._b)

    def gradient(self, loss: _Rows, prediction: Array) -> Array:
        """Return the gradient of h, which is orthogonal to `intercept_direction`."""
        t = self._unweighted(prediction)
        slopes = self._balanced(loss, t)[1] if self.has_intercept else self._slopes(loss, t)
        ridge_slopes = self.ridge_curvature * prediction[self._n_rows :]
        return self._joined(loss.scale * slopes / self._roots, ridge_slopes, prediction.size)

    def curvature(self, loss: _Rows, prediction: Array) -> Array:
        """Return the diagonal Hessian of h with the intercept held at its best value."""
        curvatures = loss.row_curvature(self._fitted(loss, prediction), self._b)
        return self._joined(loss.scale * curvatures, self.ridge_curvature, prediction.size)

    def conjugate(self, loss: _Rows, u: Array) -> float:
        """Return h*(u), which is infinite unless u is orthogonal to `intercept_direction`."""
        rows, ridge_rows = u[self._rows], u[self._n_rows :]
        if self.has_intercept:
            lengths = np.linalg.norm(rows) * np.linalg.norm(self._roots)
            if abs(rows @ self._roots) > _ROUNDING * lengths:
                return np.inf
        slopes = rows / (loss.scale * self._roots)
        conjugates = loss.row_conjugate(slopes, self._b)
        if np.isinf(conjugates).any():  # the roots' rounding may push a slope out of the domain
            conjugates = loss.row_conjugate(slopes * (1 - 1e-15), self._b)
        total = loss.scale * float(self._weights @ conjugates)
        if ridge_rows.size:
            total += float(ridge_rows @ ridge_rows) / (2 * self.ridge_curvature)
        return total

    def intercept(self, loss: _Rows, prediction: Array) -> float:
        """Return the best c."""
        return self._balanced(loss, self._unweighted(prediction))[0]

    def intercept_direction(self, size: int) -> Array:
        """Return what c = 1 adds to a prediction of this size."""
        return self._joined(self._roots, 0.0, size)

    def settled(self, loss: _Rows, prediction: Array) -> Array:
        """Return a prediction with the same h, at which the search for c ends where it starts."""
        shift = self.intercept(loss, prediction) - self._start(loss)
        return prediction + shift * self.intercept_direction(prediction.size)

    def _unweighted(self, prediction: Array) -> Array:
        return prediction[self._rows] / self._roots

    def _fitted(self, loss: _Rows, prediction: Array) -> Array:
        """Return what the rows' formulas receive: Ax + c."""
        t = self._unweighted(prediction)
        return t + self._balanced(loss, t)[0] if self.has_intercept else t

    def _slopes(self, loss: _Rows, t: Array) -> Array:
        return self._weights * loss.row_slope(t, self._b)

    def _balanced(self, loss: _Rows, t: Array, start: float | None = None) -> tuple[float, Any]:
        """Return the best c, and the weighted slopes at t + c."""
        if start is None:
            start = loss.intercept_start(t, self._b, self._weights)
        return best_shift(
            lambda t: self._slopes(loss, t),
            lambda t: self._weights * loss.row_curvature(t, self._b),
            t,
            self._start(loss) if start is None else start,
            self._target_size,
        )

    def _start(self, loss: _Rows) -> float:
        """Return the best c at x = 0, which is near that at any x since the columns are centred."""
        if not self._shift_at_zero:
            self._shift_at_zero.append(self._balanced(loss, np.zeros(self._b.size), 0.0)[0])
        return self._shift_at_zero[0]

    @cached_property
    def _shift_at_zero(self) -> list[float]:
        """Where `_start` keeps its result: a cached property, so that the runner can forget it."""
        return []

    def _joined(self, rows: Any, ridge_rows: Any, size: int) -> Array:
        vector = np.zeros(size)
        vector[self._rows] = rows
        vector[self._n_rows :] = ridge_rows
        return vector
