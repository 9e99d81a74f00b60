"""The least value of the loss alone: the optimum without a penalty, and a bound with any."""

from math import prod
from typing import TypeGuard

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import inner
from gaugebench.problems.certificates.subspace import minimise_along, orthogonal_part, range_basis
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.observed_entries import ObservedEntries
from gaugebench.problems.losses.row_loss import RowLoss

_MOST_FACTORING_WORK = 2e9  # m n min(m, n): about a second
_MOST_ENTRIES = 2e7
_TIGHT = 1e-9  # a bound with a wider relative gap would keep a solution from being confirmed


def can_factor(loss: Loss) -> TypeGuard[RowLoss]:
    """Whether the loss is a convex h(Ax), with an A that is small enough for a dense SVD."""
    if not (isinstance(loss, RowLoss) and loss.convex):
        return False
    m, n = loss.operator.n_rows, prod(loss.shape)
    return m * n <= _MOST_ENTRIES and m * n * min(m, n) <= _MOST_FACTORING_WORK


def least_loss(loss: RowLoss) -> float | None:
    """Return the dual value of minimising f alone, whose constraint is A*u = 0.

    The loss is one that `can_factor` accepts. None means that Newton's method failed.
    """
    if isinstance(loss, ObservedEntries):  # each entry can be matched; a column would cost all of X
        return 0.0
    columns = np.empty((loss.operator.n_rows, prod(loss.shape)), loss.dtype, order="F")
    for j in range(columns.shape[1]):
        columns[:, j] = loss.operator.column(j)
    basis = range_basis(columns, loss)
    if basis.shape[1] == loss.operator.n_rows:  # A is onto, so u = 0 is all that there is
        return loss.infimum if np.isfinite(loss.infimum) else None
    if isinstance(loss, LeastSquares):
        residual = orthogonal_part(loss.targets, basis)
        return loss.scale * inner(residual, residual) / 2
    zero = np.zeros(loss.operator.n_rows, loss.dtype)
    # Where h is straight, as Huber's is far out, Newton's method would creep from zero.
    start = min(zero, _least_squares_fit(loss, basis), key=loss.fit_value)
    u, prediction = minimise_along(basis, loss, start)
    value = loss.fit_value(prediction)
    if not loss.has_conjugate:  # at a slope u of h, the conjugate is <u, prediction> - h
        return value if u.any() else None
    bound = float(np.fmax(-loss.fit_conjugate(u), loss.infimum))
    is_tight = value - bound <= _TIGHT * max(abs(value), _TIGHT * loss.fit_value(zero))
    return bound if is_tight else None


def _least_squares_fit(loss: RowLoss, basis: Array) -> Array:
    """Return the prediction in the span of the basis that is nearest to the targets."""
    model = loss.linear_model
    targets = loss.targets[: model.b.size]  # any further rows are the ridge's
    if model.weights is not None:
        targets = np.sqrt(model.weights) * targets
    return basis @ (targets @ basis[: targets.size].conj())
