"""Minimising h over a subspace of predictions, which makes its slopes orthogonal to that subspace.

A dual point must be orthogonal to the image of whatever is unpenalised.
"""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.row_loss import RowLoss

_ROUNDING = 1e-14
_SMALL_STEP = 1e-9  # a relative step whose square is lost in rounding
_RESOLUTION = 1e-15  # a relative step that hardly moves a prediction
_LEAST_DAMPING = 1e-16  # of the largest curvature
_MOST_NEWTON_STEPS = 100


def orthogonal_part(u: Array, basis: Array | None) -> Array:
    """Project u off orthonormal columns, again and again until what is left is not rounding."""
    if basis is None:
        return u
    for _ in range(4):
        along = basis @ (basis.conj().T @ u)
        u = u - along
        if np.abs(along).max() <= _SMALL_STEP * np.abs(u).max():
            return u
    return np.zeros_like(u)


def range_basis(columns: Array, loss: RowLoss) -> Array:
    """Return an orthonormal basis of the columns' span, and of the intercept's direction.

    Each column counts alike, whatever its length.
    """
    if loss.flat_direction is not None:
        columns = np.column_stack([columns, loss.flat_direction])
    sizes = np.abs(columns).max(axis=0, initial=0.0)
    columns = columns[:, sizes > 0] / sizes[sizes > 0]
    basis, singular_values, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, singular_values > _ROUNDING * singular_values.max(initial=0.0)]


def minimise_along(basis: Array, loss: RowLoss, prediction: Array) -> tuple[Array, Array]:
    """Minimise h by damped Newton steps. Return h', or zero on failure, and the last prediction."""
    damping = _LEAST_DAMPING
    for _ in range(_MOST_NEWTON_STEPS):
        u = loss.fit_gradient(prediction)
        if not np.isfinite(u).all():
            break
        gradient = basis.conj().T @ u
        if np.linalg.norm(gradient) <= _ROUNDING * np.linalg.norm(u):
            return u, prediction
        largest_curvature = loss.curvature_scale(prediction) or loss.scale
        curvatures = np.maximum(loss.fit_curvature(prediction).real, damping * largest_curvature)
        if not 0 < curvatures.min() <= curvatures.max() < np.inf:
            break
        # The Hessian is R*R. Forming it would lose the least curvatures in rounding.
        R = np.asarray(np.linalg.qr(np.sqrt(curvatures)[:, None] * basis, mode="r"))
        newton = -basis @ np.linalg.solve(R, np.linalg.solve(R.conj().T, gradient))
        is_small = np.abs(newton).max() * largest_curvature <= _SMALL_STEP * np.abs(u).max()
        is_rounding = np.abs(newton).max() <= _RESOLUTION * np.abs(prediction).max()
        if (is_small or is_rounding) and damping == _LEAST_DAMPING:
            # Taken in the dual, the step is exact there.
            return orthogonal_part(u + curvatures * newton, basis), prediction

        value = loss.fit_value(prediction)
        ceiling = value + 1e-12 * abs(value)  # allows for rounding
        step = 1.0
        while step > 0 and not loss.fit_value(prediction + step * newton) <= ceiling:
            step /= 2
        if step == 0:
            break
        prediction = prediction + step * newton
        # Where h is straight, as Huber's is far out, only the damping limits the step.
        damping = max(damping / 100, _LEAST_DAMPING) if step == 1 else min(damping / step, 1.0)
    return np.zeros_like(u), prediction
