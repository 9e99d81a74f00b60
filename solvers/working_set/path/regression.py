"""A problem as the path's solvers see it: a sum over rows, with the intercept as a coordinate."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from gaugebench.numerics.centring import centre
from gaugebench.numerics.checks import Array
from gaugebench.numerics.lanes import LANES
from gaugebench.numerics.operators import Dense, Sparse
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.problem import Problem

_LEAST_DAMPING = 1e-3  # see `Regression.curvatures`
_MOST_DAMPING = 1e3
_MAX_RAISES = 4  # of the damping, fourfold each, after one step


def is_regression(problem: Problem) -> bool:
    """Whether a problem that `working-set` takes has stored data and a plain l1 penalty."""
    loss = problem.loss
    assert isinstance(loss, RowLoss)
    return (
        isinstance(loss.linear_model.data, Dense | Sparse)
        and loss.linear_model.b.ndim == 1
        and type(problem.atoms) is L1
        and problem.sparsifier is None
        and problem.penalty.is_linear
    )


class Regression:
    """sum_i row_weights_i row_value(<a_i, x> + c, b_i) + ridge / 2 ||x||^2, and the l1 weights.

    The methods take the predictions t = Ax + c as one vector, or as one in each lane. Offsets
    that the intercept makes up for may be missing from A and b; ``means`` are those left in A.
    """

    def __init__(self, problem: Problem) -> None:
        loss, atoms = problem.loss, problem.atoms
        assert isinstance(loss, RowLoss)
        assert isinstance(atoms, L1)
        model = loss.linear_model
        self._loss = loss
        self.is_quadratic = isinstance(loss, LeastSquares)
        self.A = model.data if model.reweighted is None else model.reweighted.source
        self.means = None if model.reweighted is None else model.reweighted.means
        self.b = loss.targets[: model.b.size]  # without the ridge's rows
        if self.is_quadratic:  # its targets have the weights worked in
            self.b = centre(model.b, model.weights)[0] if model.has_intercept else model.b
        self._damping = _LEAST_DAMPING
        self._is_unweighted = model.weights is None
        self.row_weights = np.full(self.b.size, loss.scale)
        if model.weights is not None:
            self.row_weights *= model.weights
        self.ridge = model.ridge
        self.has_intercept = model.has_intercept
        self.l1_weights = atoms.flat_weights(loss.shape[0])
        self.is_signed = not atoms.nonnegative

    def value(self, t: Array) -> Array:
        """Return the sum over the rows."""
        return self.row_weights @ self._by_row(self._loss.row_value, t)

    def slopes(self, t: Array) -> Array:
        """Return its derivatives in t."""
        return self._weighted(self._by_row(self._loss.row_slope, t))

    def curvatures(self, t: Array, slopes: Array) -> Array:
        """Return its second derivatives, raised where a row has a slope but is nearly straight.

        No row's own Newton step then exceeds the size of the predictions over the damping.
        """
        curvatures = self._weighted(self._by_row(self._loss.row_curvature, t))
        if self.is_quadratic:
            return curvatures
        size = max(t.max(), -t.min(), np.abs(self.b).max()) or 1.0
        return np.maximum(curvatures, self._damping / size * np.abs(slopes), out=curvatures)

    def adapt_damping(self, n_halvings: int) -> None:
        """Damp less after a full step, and more after one that had to be halved."""
        factor = 4.0 ** min(n_halvings, _MAX_RAISES) if n_halvings else 0.5
        self._damping = min(max(factor * self._damping, _LEAST_DAMPING), _MOST_DAMPING)

    def balanced(self, slopes: Array) -> Array:
        """Return a vector of slopes without the sum that the best intercept would remove."""
        if not self.has_intercept:
            return slopes
        return slopes - slopes.sum() / self.row_weights.sum() * self.row_weights

    def _weighted(self, values: Array) -> Array:
        if self._is_unweighted:
            return self._loss.scale * values
        return (values.T * self.row_weights).T

    def _by_row(self, formula: Callable[[Array, Array], Any], t: Array) -> Array:
        """Apply one of the loss's formulas, which takes vectors and may return one number."""
        values = formula(t, self.b) if t.ndim == 1 else formula(t.ravel(), self._b_in_lanes)
        return values.reshape(t.shape) if np.ndim(values) else np.full(t.shape, values)

    @cached_property
    def _b_in_lanes(self) -> Array:
        return np.repeat(self.b, LANES)
