"""Any penalty as a linear one: search for the multiplier m that lies in d phi(level(x(m)))."""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.problems.penalties import Ball, Penalty
from gaugebench.solvers.working_set.blocks import lengths
from gaugebench.solvers.working_set.model import Model

_TRIALS = 100


class Tangent(NamedTuple):
    """The level offset + sum_b weights_b ||x_b||; it touches a concave level from above."""

    weights: Array
    offset: float


class _Trial(NamedTuple):
    """The model's minimiser for one multiplier. ``excess`` is positive if that is too small."""

    multiplier: float
    level: float
    excess: float
    x: Array
    image: Array


def minimise(model: Model, phi: Penalty, tangent: Tangent, guess: float, goal: float) -> Array:
    """Minimise the model plus phi(tangent), to a violation of about ``goal``."""
    blocks = model.q.blocks

    def solve_at(multiplier: float, x: Array, image: Array) -> _Trial:
        x, image = x.copy(), image.copy()
        model.minimise(multiplier * tangent.weights, x, image, goal)
        level = tangent.offset + tangent.weights @ lengths(x, blocks.starts)
        excess = level - phi.radius if isinstance(phi, Ball) else phi.slope(level) - multiplier
        return _Trial(multiplier, level, excess, x, image)

    reach = float(np.max(tangent.weights * blocks.units))
    if phi.is_linear or reach == 0:
        return solve_at(phi.linear_weight, *model.start()).x
    resolution = goal / reach  # multipliers this close give the same point, as far as asked

    # Bracket the root with strides that grow. Downwards they stay short of a tenfold fall,
    # because a model with next to no penalty is the hardest to solve.
    near = far = solve_at(max(guess, resolution), *model.start())
    stride = 10 * resolution
    while near.excess * np.sign(far.excess) > 0 and np.isfinite(stride):
        if far.excess < 0 and far.multiplier <= resolution:
            return far.x
        step = stride if far.excess > 0 else -min(stride, 0.8 * far.multiplier)
        near, far, stride = far, solve_at(far.multiplier + step, far.x, far.image), 4 * stride

    # False position, in the Illinois variant. The level is piecewise linear in the multiplier
    # under l1, so the mix of two points on one piece is exact; and by convexity it is feasible.
    damping = 1.0
    for _ in range(_TRIALS):
        if far.excess == 0 or abs(far.multiplier - near.multiplier) <= resolution:
            break
        between = _mix(far, near, far.excess / (far.excess - damping * near.excess))
        nudge = max(abs(between.multiplier - far.multiplier), resolution / 2)
        trial = solve_at(far.multiplier + np.copysign(nudge, far.excess), between.x, between.image)
        near, damping = (
            (far, 1.0) if trial.excess * np.sign(far.excess) < 0 else (near, damping / 2)
        )
        far = trial
    return _settle(phi, near, far)


def _settle(phi: Penalty, *ends: _Trial) -> Array:
    """Mix the ends of a narrow bracket so that the level is the one the multiplier asks for."""
    misses = [abs(end.level - phi.best_level(end.multiplier)) for end in ends]
    closer, further = ends if misses[0] <= misses[1] else ends[::-1]
    return _mix(closer, further, min(misses) / sum(misses)).x if min(misses) > 0 else closer.x


def _mix(first: _Trial, second: _Trial, share: float) -> _Trial:
    return _Trial._make(a + share * (b - a) for a, b in zip(first, second, strict=True))  # type: ignore[operator]
