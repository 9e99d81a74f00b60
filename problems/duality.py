"""Lower bounds on convex problems, from the dual point that a primal point suggests."""

import numpy as np

from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.checks import Array
from gaugebench.problems.losses import LeastSquares, LinearModel, Loss
from gaugebench.problems.penalties import LINEAR, Penalty
from gaugebench.problems.points import Point, inner


def has_dual_bound(loss: Loss, penalty: Penalty, atoms: Atoms) -> bool:
    """Whether any gradient can be turned into a feasible dual point.

    That takes the conjugate of the loss if the dual is constrained, and it is impossible if the
    constraint is "the gradient is zero", as it is without a penalty.
    """
    if not loss.convex or penalty.phi.weight == 0:
        return False
    constrained = penalty.phi.kind == LINEAR or atoms.free_directions(loss.shape) is not None
    return isinstance(loss, LinearModel) or not constrained


def value_and_bound(loss: Loss, penalty: Penalty, atoms: Atoms, x: Point) -> tuple[float, float]:
    """Return f(x) and the dual value -h*(u) - phi*(sigma(-A*u)) at u = h'(Ax), made feasible."""
    if not isinstance(loss, LinearModel):
        value, gradient = loss.value_and_gradient(x)
        return value, value - inner(gradient, x) - penalty.conjugate(atoms.support(-gradient))

    prediction = loss.operator.apply(x)
    value, u = loss.fit_value(prediction), feasible_slopes(loss, atoms, prediction)
    del prediction  # in matrix completion these vectors decide the peak memory
    support = atoms.support(loss.operator.adjoint(-u))
    if penalty.phi.kind == LINEAR and support > penalty.phi.weight:
        u, support = u * (penalty.phi.weight / support), penalty.phi.weight
    bound = -loss.fit_conjugate(u) - penalty.conjugate(support)
    return value, bound if bound > 0 else 0.0  # u = 0 proves the bound 0


def feasible_slopes(loss: LinearModel, atoms: Atoms, prediction: Array) -> Array:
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
        root = np.sqrt(np.maximum(loss.fit_curvature(prediction).real, 1e-16 * loss.curvature))
        newton = images @ np.linalg.lstsq(root[:, None] * images, -u / root)[0]
        if np.abs(newton).max() <= 1e-9 * np.abs(u).max() / loss.curvature:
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


def _image_length(loss: LinearModel, direction: Array) -> float:
    return float(np.linalg.norm(loss.operator.apply(direction)) / np.linalg.norm(direction))
