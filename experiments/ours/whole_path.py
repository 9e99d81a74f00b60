"""A whole path as one problem, so that the driver can time a routine that returns all of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

import gaugebench as gb  # for `path`, whose public call is what we time
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, SparsePoint, dense, nonzeros
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.base import BaseProblem
from gaugebench.problems.certificates.certificate import Certificate
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.logistic import Logistic
from gaugebench.problems.penalties import Linear
from gaugebench.problems.problem import Problem

ACCURACY = 1e-6
_REFERENCE_GAP = 1e-9


@dataclass(frozen=True, eq=False)
class WholePath(BaseProblem):
    """The Lasso or l1 logistic regression at many weights. The unknown has a column for each.

    Its relative gap is the worst column's distance from a bound that is proved to 1e-9. So it asks
    for objectives that are truly near the optimum, and for no proof of that.
    """

    A: Any
    b: Array
    is_logistic: bool
    weights: Array
    lower_bounds: Array

    atoms = L1()

    @classmethod
    def proved(cls, A: Any, b: Array, is_logistic: bool) -> Self:
        """Take the default weights, with bounds that owe nothing to the solver that found them."""
        reference = gb.path(built(A, b, is_logistic), tol=_REFERENCE_GAP)
        certificates = [result.certificate for result in reference]
        if not all(certificate.confirms(_REFERENCE_GAP) for certificate in certificates):
            raise RuntimeError("the reference path is not proved at every weight")
        lower_bounds = np.array([certificate.lower_bound for certificate in certificates])
        return cls(A, b, is_logistic, reference.weights, lower_bounds)

    @property
    def loss(self) -> "_OverColumns":  # type: ignore[override]
        return _OverColumns(self.problem.loss, self.weights.size)

    @cached_property
    def problem(self) -> Any:
        """The problem at one weight, which is of no account."""
        return built(self.A, self.b, self.is_logistic)

    def point(self, coefficients: Any) -> SparsePoint:
        """Return a dense or sparse matrix of coefficients as the unknown."""
        entries = sparse.coo_array(coefficients)
        places = np.ravel_multi_index(entries.coords, self.shape)
        return SparsePoint(self.shape, places, entries.data)

    def certify(self, x: Any, dual: Array | None = None) -> Certificate:
        l1_norms = abs(_as_matrix(x)).sum(axis=0)
        objectives = self.loss.values(x) + self.weights * l1_norms
        errors = np.maximum(objectives - self.lower_bounds, 0)
        return Certificate(
            objective=float(objectives.sum()),
            infeasibility=0.0,
            gap=float(errors.sum()),
            kind="duality",
            lower_bound=float(self.lower_bounds.sum()),
            relative_gap=float((errors / self.lower_bounds).max()),
            relative_infeasibility=0.0,
        )


class _OverColumns(Loss):
    """The sum of a loss over the columns of a matrix."""

    convex = True

    def __init__(self, loss: Any, n_columns: int) -> None:
        self._loss = loss
        self.shape = loss.shape[0], n_columns
        self.dtype = loss.dtype

    def values(self, x: Point) -> Array:
        """Return the loss of each column."""
        return np.array([self._loss.fit_value(prediction) for prediction in self._predictions(x)])

    def value(self, x: Point) -> float:
        return float(self.values(x).sum())

    def gradient(self, x: Point) -> Array:
        return np.column_stack([self._loss.gradient(column) for column in dense(x).T])

    def origin(self) -> SparsePoint:
        return SparsePoint(self.shape, np.zeros(0, int), np.zeros(0))

    def _predictions(self, x: Point) -> Array:
        """Return Ax for each column as a row, from the features that any of them uses."""
        coefficients = _as_matrix(x)
        used = np.flatnonzero(np.diff(coefficients.indptr))
        return (self._loss.A.matrix[:, used] @ coefficients[used].toarray()).T


def _as_matrix(x: Point) -> sparse.csr_array:
    entries = nonzeros(x)
    return sparse.csr_array((entries.values, np.unravel_index(entries.places, x.shape)), x.shape)


def built(A: Any, b: Array, is_logistic: bool) -> Problem:
    """Construct the problem from the arrays, as a user does before calling `path`."""
    return Problem(Logistic(A, b) if is_logistic else LeastSquares(A, b), Linear(1.0))
