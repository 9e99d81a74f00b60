"""Lower bounds on convex problems, from the dual point that a primal point suggests.

For f(x) = h(Ax), every u with A*u orthogonal to the free directions proves the bound
-h*(u) - phi*(sigma(-A*u)). At a solution, u = h'(Ax) attains the optimum.
"""

from math import prod
from typing import NamedTuple, TypeGuard

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Gradient, Point, inner
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.certificates.rays import without_descent
from gaugebench.problems.certificates.spectral import support_bound
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.penalties import Penalty

_MOST_FACTORING_WORK = 2e9  # m n min(m, n): about a second
_MOST_ENTRIES = 2e7
_ROUNDING = 1e-14
_SMALL_STEP = 1e-9  # a relative step whose square is lost in rounding
_RESOLUTION = 1e-15  # a relative step that hardly moves a prediction
_LEAST_DAMPING = 1e-16  # of the largest curvature
_MOST_NEWTON_STEPS = 100


class DualBound(NamedTuple):
    """f(x), a bound below the optimum, and the negative gradient z that gave it."""

    loss_value: float
    bound: float
    z: Gradient


def has_conjugate(loss: Loss) -> TypeGuard[RowLoss]:
    """Whether the loss is h(Ax) with a known h*, so that any u gives a dual value."""
    return isinstance(loss, RowLoss) and loss.has_conjugate


def bound_from_tangent(loss: Loss, penalty: Penalty, atoms: Atoms, x: Point) -> DualBound:
    """Minimise the penalty plus the tangent of f at x, which needs no conjugate of the loss."""
    value, gradient = loss.value_and_gradient(x)
    z = -gradient
    return DualBound(value, value + inner(z, x) - penalty.conjugate(atoms.support(z)), z)


def bound_from_conjugate(
    loss: RowLoss, penalty: Penalty, atoms: Atoms, x: Point, free_images: Array | None
) -> DualBound:
    """Evaluate the dual at u = h'(Ax), made feasible. ``free_images`` is `free_image_basis`."""
    prediction = loss.operator.apply(x)
    value = loss.fit_value(prediction)
    u = _orthogonal_slopes(loss, free_images, prediction)
    u = without_descent(u, loss, atoms, free_images, prediction)
    del prediction  # in matrix completion these vectors decide the peak memory
    z = loss.operator.adjoint(-u)
    support = support_bound(atoms, z, x)
    if penalty.is_linear and support > penalty.linear_weight:
        u = u * (penalty.linear_weight / support)
        support = penalty.linear_weight
    bound = -loss.fit_conjugate(u) - penalty.conjugate(support)
    return DualBound(value, bound if bound > loss.infimum else loss.infimum, z)  # u = 0 proves that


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
    columns = np.empty((loss.operator.n_rows, prod(loss.shape)), loss.dtype, order="F")
    for j in range(columns.shape[1]):
        columns[:, j] = loss.operator.column(j)
    basis = _range_basis(_with_flat_direction(columns, loss))
    if basis.shape[1] == loss.operator.n_rows:  # A is onto, so u = 0 is all that there is
        return loss.infimum if np.isfinite(loss.infimum) else None
    if isinstance(loss, LeastSquares):
        residual = orthogonal_part(loss.targets, basis)
        return loss.scale * inner(residual, residual) / 2
    zero = np.zeros(loss.operator.n_rows, loss.dtype)
    u, prediction = _minimise_along(basis, loss, zero)
    value = loss.fit_value(prediction)
    if not loss.has_conjugate:  # at a slope u of h, the conjugate is <u, prediction> - h
        return value if u.any() else None
    bound = float(np.fmax(-loss.fit_conjugate(u), loss.infimum))
    is_tight = value - bound <= _SMALL_STEP * max(abs(value), _SMALL_STEP * loss.fit_value(zero))
    return bound if is_tight else None


def feasible_slopes(loss: RowLoss, atoms: Atoms, prediction: Array) -> Array:
    """Return h' at the prediction, first minimised along the atoms' free directions.

    Then A*u is orthogonal to those directions, and the loss falls along no free ray, as the dual
    demands. If no minimiser is found, as when they separate two classes, the result is zero.
    """
    free_images = free_image_basis(loss, atoms)
    u = _orthogonal_slopes(loss, free_images, prediction)
    return without_descent(u, loss, atoms, free_images, prediction)


def free_image_basis(loss: RowLoss, atoms: Atoms) -> Array | None:
    """Return orthonormal columns that span the images of the free directions, if there are any.

    They span the intercept's direction too, so that no move of a dual point leaves its sum nonzero.
    """
    directions = atoms.free_directions(loss.shape)
    if directions is None:
        if atoms.free_rays(loss.shape) is None or loss.flat_direction is None:
            return None
        directions = np.empty((0, *loss.shape))
    images = np.empty((loss.operator.n_rows, len(directions)), loss.dtype)
    random = np.random.default_rng(0).standard_normal(loss.shape)
    for k, direction in enumerate(directions):
        images[:, k] = loss.operator.apply(direction)
        # If A sends a direction to zero, cancellation leaves rounding, which must not count.
        if np.count_nonzero(direction) > 1:
            without_cancellation = loss.operator.apply(random * direction)
            if np.linalg.norm(images[:, k]) <= 1e-13 * np.linalg.norm(without_cancellation):
                images[:, k] = 0
    return _range_basis(_with_flat_direction(images, loss))


def _with_flat_direction(columns: Array, loss: RowLoss) -> Array:
    flat = loss.flat_direction
    return columns if flat is None else np.column_stack([columns, flat])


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


def _range_basis(columns: Array) -> Array:
    """Return an orthonormal basis of the span. Each column counts alike, whatever its length."""
    sizes = np.abs(columns).max(axis=0, initial=0.0)
    columns = columns[:, sizes > 0] / sizes[sizes > 0]
    basis, singular_values, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, singular_values > _ROUNDING * singular_values.max(initial=0.0)]


def _orthogonal_slopes(loss: RowLoss, basis: Array | None, prediction: Array) -> Array:
    """Return h' at the best prediction that a move along the basis reaches."""
    if basis is None or isinstance(loss, LeastSquares):
        # u itself is projected: a tiny residual would drown in the rounding of a moved prediction.
        return orthogonal_part(loss.fit_gradient(prediction), basis)
    u, _ = _minimise_along(basis, loss, prediction)
    return u


def _minimise_along(basis: Array, loss: RowLoss, prediction: Array) -> tuple[Array, Array]:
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
