"""How far a point is from the first-order conditions of f(x) + phi(sum gamma(c_a)).

With z = -grad f(x), slopes w_a = gamma'(c_a) and a multiplier m in the subdifferential of phi,
they say that no atom scores above m w_a, and that <z, x> = m sum w_a c_a.
"""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Gradient, Point, dense, inner
from gaugebench.numerics.subspaces import along
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.certificates.certificate import relative
from gaugebench.problems.penalties import Ball, Penalty
from gaugebench.problems.sparsifiers import Sparsifier


def gradient_size(atoms: Atoms, z: Gradient) -> float:
    """Return the steepest descent that z offers, along an atom or a free direction."""
    return max(atoms.support(z), _free_slope(atoms, z))


def residual(
    penalty: Penalty,
    atoms: Atoms,
    sparsifier: Sparsifier | None,
    x: Point,
    z: Gradient,
    level: float,
    scale: float,
) -> float:
    """Return the largest violation of the conditions; ``scale`` is the size of a gradient."""
    if sparsifier is not None and isinstance(atoms, Blocks):
        magnitudes, scores = atoms.magnitudes(x), atoms.scores(z)
        slopes = sparsifier.slope(magnitudes)
    else:
        magnitudes, scores, slopes = np.array([level]), np.array([atoms.support(z)]), np.ones(1)
    used = magnitudes > 0
    total, pull = float(magnitudes.sum()), _penalised_pull(atoms, z, x)
    linearised = float(slopes[used] @ magnitudes[used])

    def violation(multiplier: float, allowed: Array | float) -> float:
        misalignment = abs(multiplier * linearised - pull) / total if total > 0 else 0.0
        return max(float(np.max(scores - allowed)), misalignment, _free_slope(atoms, z))

    if not isinstance(penalty, Ball):
        multiplier = penalty.slope(level)
        return violation(multiplier, multiplier * slopes if multiplier > 0 else 0.0)
    if penalty.radius == 0:
        return _free_slope(atoms, z)

    # Inside the ball the multiplier is zero and the whole gradient must vanish, however steep
    # gamma is at zero. The boundary's conditions count only as far as the point is on it.
    counts = sparsifier is not None and sparsifier.counts_nonzeros
    slack = (np.floor(penalty.radius) if counts else penalty.radius) - level
    multiplier = max(pull, 0.0) / linearised if linearised > 0 else 0.0
    allowed = np.where(np.isinf(slopes), np.inf, multiplier * slopes)
    off_boundary = scale * relative(max(slack, 0.0), penalty.radius)
    return min(violation(0.0, 0.0), max(violation(multiplier, allowed), off_boundary))


def _penalised_pull(atoms: Atoms, z: Gradient, x: Point) -> float:
    """Return <z, x> without the free part of x, whose size says nothing about the atoms."""
    directions = atoms.free_directions(z.shape)
    return inner(z, x if directions is None else dense(x) - along(directions, dense(x)))


def _free_slope(atoms: Atoms, z: Gradient) -> float:
    directions = atoms.free_directions(z.shape)
    return 0.0 if directions is None else max(abs(np.vdot(d, z)) for d in directions)
