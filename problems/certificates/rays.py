"""What the free rays of a `Cone` add to a certificate: the loss must not fall along any of them."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.cones import nearest_in_cone, unit_rays, with_image
from gaugebench.numerics.points import Gradient, Point, dense, inner
from gaugebench.numerics.subspaces import along, orthonormal
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.losses.row_loss import RowLoss

_ROUNDING = 1e-13
_SMALL_STEP = 1e-9  # a relative step whose own rounding is far below that of the point


def without_descent(
    u: Array, loss: RowLoss, atoms: Atoms, free_images: Array | None, prediction: Array
) -> Array:
    """Move a dual point until <A g, u> >= 0 for every ray g. If that fails, return zero.

    The move is a Newton step along the rays, taken in the dual: it is the shortest in the metric
    of h at the prediction. u stays orthogonal to the orthonormal columns ``free_images``.
    """
    effective = with_image(loss.operator, atoms.free_rays(loss.shape))
    images = unit_rays([loss.operator.apply_sparse(ray) for ray in effective], 0.0)
    if images is None:
        return u
    curvatures = loss.fit_curvature(prediction)
    if not (np.isfinite(u).all() and 0 < curvatures.max() < np.inf):
        return np.zeros_like(u)
    roots = np.sqrt(np.maximum(curvatures / curvatures.max(), 1e-16))
    if free_images is None:
        free_images = np.empty((u.size, 0))
    directions = orthonormal(list(free_images.T * roots), 0.0)
    rays = unit_rays(list(images * roots), 0.0)

    # By Moreau's decomposition, what the cone leaves of -u / roots lies in its polar. That vector
    # is huge where h is straight, so the shortest with the same inner products stands in for it.
    # If the cone leaves little, that is mostly rounding, so the projection is repeated.
    spanning = np.vstack([free_images.T, images])
    for _ in range(4):
        scaled = np.linalg.lstsq(spanning * roots, spanning @ u)[0]
        move = roots * nearest_in_cone(directions, rays, -scaled)
        u = u + move
        if np.abs(move).max() <= _SMALL_STEP * np.abs(u).max():
            break
    descents = np.concatenate([-images @ u, np.abs(u @ free_images)])
    return u if descents.max() <= _ROUNDING * np.linalg.norm(u) else np.zeros_like(u)


def violation(atoms: Atoms, x: Point, z: Gradient, level: float, lengths: Array | float) -> float:
    """Return the steepest descent along a ray, per length of the shortest column that it touches.

    At level zero x is itself a sum of rays, so moving back along it counts too. At any other
    level, that is part of the misalignment of x and z.
    """
    rays = atoms.free_rays(x.shape)
    if rays is None:
        return 0.0
    moves = list(rays)
    in_rays = dense(x) - along(atoms.free_directions(x.shape), dense(x))
    if level == 0 and np.linalg.norm(in_rays) > _ROUNDING * np.linalg.norm(dense(x)):
        moves.append(-in_rays / np.linalg.norm(in_rays))
    lengths = np.broadcast_to(np.where(lengths > 0, lengths, np.inf), in_rays.size)
    return max(0.0, *(inner(z, move) / lengths[move.ravel() != 0].min() for move in moves))
