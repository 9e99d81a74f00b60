"""Lower bounds on convex problems, from the dual point that a primal point suggests.

For f(x) = h(Ax), every u with A*u orthogonal to the free directions proves the bound
-h*(u) - phi*(sigma(-A*u)). At a solution, u = h'(Ax) attains the optimum.
"""

from typing import NamedTuple, TypeGuard

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, inner
from gaugebench.numerics.readings import descent_above
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.certificates.rays import without_descent
from gaugebench.problems.certificates.spectral import support_bound
from gaugebench.problems.certificates.subspace import minimise_along, orthogonal_part, range_basis
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.penalties import Penalty

_ROUNDING = 1e-13


class DualBound(NamedTuple):
    """f(x), a bound below the optimum, and the dual point u that gave it."""

    loss_value: float
    bound: float
    u: Array


def has_conjugate(loss: Loss) -> TypeGuard[RowLoss]:
    """Whether the loss is h(Ax) with a known h*, so that any u gives a dual value."""
    return isinstance(loss, RowLoss) and loss.has_conjugate


def bound_from_tangent(loss: Loss, penalty: Penalty, atoms: Atoms, x: Point) -> tuple[float, float]:
    """Return f(x), and the least of the penalty plus f's tangent, which needs no conjugate."""
    value, gradient = loss.value_and_gradient(x)
    z = -gradient
    return value, value + inner(z, x) - penalty.conjugate(atoms.support(z))


def bound_from_conjugate(
    loss: RowLoss, penalty: Penalty, atoms: Atoms, x: Point, free_images: Array | None
) -> DualBound:
    """Evaluate the dual at u = h'(Ax), made feasible. ``free_images`` is `free_image_basis`."""
    prediction = loss.operator.apply_sparse(x)
    value = loss.fit_value(prediction)
    u = dual_point(loss, atoms, free_images, prediction)
    del prediction  # in matrix completion these vectors decide the peak memory
    z = descent_above(loss.operator, u, harmless_slopes(penalty, atoms))
    return DualBound(value, dual_value(loss, penalty, u, support_bound(atoms, z, x)), u)


def harmless_slopes(penalty: Penalty, atoms: Atoms) -> Array | float:
    """Return a size for each entry of A*u, below which that entry has no effect on the bound."""
    if not (penalty.is_linear and type(atoms) is L1):
        return 0.0
    return penalty.linear_weight * (1.0 if atoms.weights is None else atoms.weights)


def dual_point(loss: RowLoss, atoms: Atoms, free_images: Array | None, prediction: Array) -> Array:
    """Do `feasible_slopes`, given the `free_image_basis`."""
    u = _orthogonal_slopes(loss, free_images, prediction)
    return without_descent(u, loss, atoms, free_images, prediction)


def dual_value(loss: RowLoss, penalty: Penalty, u: Array, support: float) -> float:
    """Return the bound that a `dual_point` u proves, if sigma(-A*u) is at most ``support``."""
    if penalty.is_linear and support > penalty.linear_weight:
        u = u * (penalty.linear_weight / support)
        support = penalty.linear_weight
    bound = -loss.fit_conjugate(u) - penalty.conjugate(support)
    return bound if bound > loss.infimum else loss.infimum  # u = 0 proves that


def feasible_slopes(loss: RowLoss, atoms: Atoms, prediction: Array) -> Array:
    """Return h' at the prediction, first minimised along the atoms' free directions.

    Then A*u is orthogonal to those directions, and the loss falls along no free ray, as the dual
    demands. If no minimiser is found, as when they separate two classes, the result is zero.
    """
    return dual_point(loss, atoms, free_image_basis(loss, atoms), prediction)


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
        images[:, k] = loss.operator.apply_sparse(direction)
        # If A sends a direction to zero, cancellation leaves rounding, which must not count.
        if np.count_nonzero(direction) > 1:
            without_cancellation = loss.operator.apply_sparse(random * direction)
            if np.linalg.norm(images[:, k]) <= _ROUNDING * np.linalg.norm(without_cancellation):
                images[:, k] = 0
    return range_basis(images, loss)


def _orthogonal_slopes(loss: RowLoss, basis: Array | None, prediction: Array) -> Array:
    """Return h' at the best prediction that a move along the basis reaches."""
    if basis is None or isinstance(loss, LeastSquares):
        # u itself is projected: a tiny residual would drown in the rounding of a moved prediction.
        return orthogonal_part(loss.fit_gradient(prediction), basis)
    u, _ = minimise_along(basis, loss, prediction)
    return u
