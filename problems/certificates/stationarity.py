"""How far a point is from the first-order conditions of f(x) + phi(sum gamma(c_a)).

With z = -grad f(x), slopes w_a = gamma'(c_a) and a multiplier m in the subdifferential of phi,
the conditions are

1. no atom scores above its threshold: <a, z> <= m w_a;
2. x and z are aligned: <z, x> = m sum w_a c_a;
3. z is orthogonal to the free directions, and gains nothing along a free ray.

Each violation is divided by the length of the image that it concerns, and so does not depend on
the units of any one unknown.
"""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Gradient, Point, dense, inner
from gaugebench.numerics.subspaces import along
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.certificates import rays
from gaugebench.problems.certificates.certificate import relative
from gaugebench.problems.certificates.lengths import Lengths, largest_ratio
from gaugebench.problems.penalties import Ball, Penalty
from gaugebench.problems.sparsifiers import Sparsifier

_ROUNDING = 1e-14


def residual(
    penalty: Penalty,
    atoms: Atoms,
    sparsifier: Sparsifier | None,
    x: Point,
    z: Gradient,
    level: float,
    *,
    lengths: Lengths,
    slope_scale: float,
    objective_scale: float,
) -> float:
    """Return the largest violation of the conditions.

    The caller will divide it by ``slope_scale``. Misalignment has the units of the objective, and
    under a penalty it then counts for no less than its share of ``objective_scale``.
    """
    if level == np.inf:
        return np.inf
    if isinstance(atoms, Blocks):
        coefficients = atoms.magnitudes(x)
        scores = atoms.scores(z)
    else:  # the whole set as one block
        coefficients = np.array([level])
        scores = np.array([atoms.penalised_support(z)])
    slopes = np.ones(scores.size) if sparsifier is None else sparsifier.slope(coefficients)
    used = coefficients > 0
    weighted_level = float(slopes[used] @ coefficients[used])
    correlation = inner(z, _penalised_part(atoms, x))
    free_violation = largest_ratio(_free_slopes(atoms, z), lengths.free_directions)
    free_violation = max(free_violation, rays.violation(atoms, x, z, level, lengths.columns))

    def violation(multiplier: float, thresholds: Array | float) -> float:
        # A score is known only to a share of its own size, however short the shortest column is.
        blocks = lengths.blocks
        if slope_scale > 0:
            blocks = np.maximum(blocks, np.minimum(scores, thresholds) / slope_scale)
        excess = largest_ratio(np.maximum(scores - thresholds, 0), blocks)

        misalignment = abs(multiplier * weighted_level - correlation)
        image_length = float((coefficients * blocks).sum())
        if multiplier > 0 and slope_scale > 0:
            image_length = min(image_length, objective_scale / slope_scale)
        if not used.any() or (multiplier == 0 and image_length == 0):
            return max(excess, free_violation)
        return max(excess, relative(misalignment, image_length), free_violation)

    if not isinstance(penalty, Ball):
        multiplier = penalty.slope(level)
        return violation(multiplier, multiplier * slopes if multiplier > 0 else 0.0)
    if penalty.radius == 0:
        return free_violation

    # Inside the ball the multiplier is zero and the whole gradient must vanish, however steep
    # gamma is at zero. The boundary's conditions count only as far as the point is on it.
    as_interior = violation(0.0, 0.0)
    multiplier = max(correlation, 0.0) / weighted_level if weighted_level > 0 else 0.0
    thresholds = np.where(np.isinf(slopes), np.inf, multiplier * slopes)
    counts_nonzeros = sparsifier is not None and sparsifier.counts_nonzeros
    boundary = np.floor(penalty.radius) if counts_nonzeros else penalty.radius
    off_boundary = slope_scale * relative(max(boundary - level, 0.0), penalty.radius)
    return min(as_interior, max(violation(multiplier, thresholds), off_boundary))


def holds_at_zero(penalty: Penalty, atoms: Atoms, z: Gradient) -> bool:
    """Whether x = 0 meets the conditions to within rounding, if there is no sparsifier."""
    support = atoms.support(z)
    free_slope = _free_slopes(atoms, z).max(initial=0.0)
    excess = support - penalty.slope(0.0) if penalty.max_level > 0 else 0.0
    return bool(max(excess, free_slope) <= _ROUNDING * max(support, free_slope) < np.inf)


def _penalised_part(atoms: Atoms, x: Point) -> Point:
    """Return x without its free part, whose size says nothing about the atoms."""
    directions = atoms.free_directions(x.shape)
    return x if directions is None else dense(x) - along(directions, dense(x))


def _free_slopes(atoms: Atoms, z: Gradient) -> Array:
    directions = atoms.free_directions(z.shape)
    if directions is None:
        return np.zeros(0)
    return np.abs(directions.reshape(len(directions), -1).conj() @ dense(z).ravel())
