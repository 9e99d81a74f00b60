"""Lower bounds on convex problems, from the dual point that a primal point suggests."""

from typing import TypeGuard

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, inner
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.penalties import Penalty


def has_conjugate(loss: Loss) -> TypeGuard[RowLoss]:
    """Whether the loss is h(Ax) with a known h*, so that any u gives a dual value."""
    return isinstance(loss, RowLoss) and loss.has_conjugate


def has_dual_bound(loss: Loss, penalty: Penalty, atoms: Atoms) -> bool:
    """Whether any gradient can be turned into a feasible dual point.

    That takes the conjugate of the loss if the dual is constrained, and it is impossible if the
    constraint is "the gradient is zero", as it is without a penalty.
    """
    if not loss.convex or penalty.is_zero:
        return False
    constrained = penalty.is_linear or atoms.free_directions(loss.shape) is not None
    return has_conjugate(loss) or not constrained


def value_and_bound(loss: Loss, penalty: Penalty, atoms: Atoms, x: Point) -> tuple[float, float]:
    """Return f(x) and the dual value -h*(u) - phi*(sigma(-A*u)) at u = h'(Ax), made feasible."""
    if not has_conjugate(loss):
        value, gradient = loss.value_and_gradient(x)
        return value, value - inner(gradient, x) - penalty.conjugate(atoms.support(-gradient))

    prediction = loss.operator.apply(x)
    value, u = loss.fit_value(prediction), feasible_slopes(loss, atoms, prediction)
    del prediction  # in matrix completion these vectors decide the peak memory
    support = atoms.support(loss.operator.adjoint(-u))
    if penalty.is_linear and support > penalty.linear_weight:
        u, support = u * (penalty.linear_weight / support), penalty.linear_weight
    bound = -loss.fit_conjugate(u) - penalty.conjugate(support)
    return value, bound if bound > loss.infimum else loss.infimum  # which u = 0 proves


def feasible_slopes(loss: RowLoss, atoms: Atoms, prediction: Array) -> Array:
    """Return h' at the prediction, first minimised along the atoms' free directions.

    Then A*u is orthogonal to those directions, as the dual demands. If no minimiser is found,
    as when they separate two classes, the result is the dual point zero.
    """
    directions = atoms.free_directions(loss.shape)
    if directions is None:
        return loss.fit_gradient(prediction)
    images = np.stack([loss.operator.apply(direction) for direction in directions], axis=1)
    lengths = np.linalg.norm(images, axis=0)
    # A direction that A sends to zero leaves an image of pure rounding, which must not count.
    generic = np.random.default_rng(0).standard_normal(directions.shape[1:])
    generic_lengths = [_image_length(loss, generic * (d != 0)) for d in directions]
    images = images / np.where(lengths > 1e-13 * np.array(generic_lengths), lengths, np.inf)
    if isinstance(loss, LeastSquares):
        return _orthogonal_part(loss.fit_gradient(prediction), images)
    for _ in range(50):
        u = loss.fit_gradient(prediction)
        if np.abs(images.conj().T @ u).max() <= 1e-14 * np.linalg.norm(u):
            return u
        curvature = loss.curvature_scale(prediction)
        root = np.sqrt(np.maximum(loss.fit_curvature(prediction).real, 1e-16 * curvature))
        newton = images @ np.linalg.lstsq(root[:, None] * images, -u / root)[0]
        if np.abs(newton).max() <= 1e-9 * np.abs(u).max() / curvature:
            return u + root**2 * newton  # the last step, taken in the dual, is exact there
        ceiling = loss.fit_value(prediction) * (1 + 1e-12)
        while loss.fit_value(prediction + newton) > ceiling:
            newton /= 2
        prediction = prediction + newton
    return np.zeros_like(u)


def _orthogonal_part(u: Array, images: Array) -> Array:
    """Project u itself: a tiny residual would drown in the rounding of a moved prediction."""
    for _ in range(4):
        if np.abs(images.conj().T @ u).max() <= 1e-14 * np.linalg.norm(u):
            return u
        u = u - (along := images @ np.linalg.lstsq(images, u)[0])
        if np.abs(along).max() <= 1e-9 * np.abs(u).max():
            return u
    return np.zeros_like(u)


def _image_length(loss: RowLoss, direction: Array) -> float:
    return float(np.linalg.norm(loss.operator.apply(direction)) / np.linalg.norm(direction))
