"""Any penalty as a linear one: search for the multiplier m that lies in d phi(level(x(m)))."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.problems.penalties import Ball, Penalty
from gaugebench.solvers.working_set.blocks import block_norms
from gaugebench.solvers.working_set.model import Model

_MAX_TRIALS = 100  # of false position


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


_SolveAt = Callable[[float, Array, Array], _Trial]  # from a multiplier, a start and its image


def minimise(model: Model, penalty: Penalty, tangent: Tangent, guess: float, goal: float) -> Array:
    """Minimise the model plus the penalty of the tangent, to a violation of about ``goal``."""
    blocks = model.q.blocks

    def solve_at(multiplier: float, x: Array, image: Array) -> _Trial:
        x, image = x.copy(), image.copy()
        model.minimise(multiplier * tangent.weights, x, image, goal)
        level = tangent.offset + tangent.weights @ block_norms(x, blocks.starts)
        if isinstance(penalty, Ball):
            excess = level - penalty.radius
        else:
            excess = penalty.slope(level) - multiplier
        return _Trial(multiplier, level, excess, x, image)

    x, image = model.start()
    # The most that a unit change of the multiplier can change the violation.
    sensitivity = float(np.max(tangent.weights * blocks.inverse_norms))
    if penalty.is_linear or sensitivity == 0:
        return solve_at(penalty.linear_weight, x, image).x
    resolution = goal / sensitivity  # multipliers this close give the same point, as far as asked

    # Bracket the root with strides that grow. Downwards they stop at a fivefold fall, because a
    # model with next to no penalty is the hardest to solve.
    previous = latest = solve_at(max(guess, resolution), x, image)
    stride = 10 * resolution
    while previous.excess * np.sign(latest.excess) > 0 and np.isfinite(stride):
        if latest.excess < 0 and latest.multiplier <= resolution:  # the penalty is not felt
            return latest.x
        step = stride if latest.excess > 0 else -min(stride, 0.8 * latest.multiplier)
        previous = latest
        latest = solve_at(latest.multiplier + step, latest.x, latest.image)
        stride *= 4

    previous, latest = _false_position(solve_at, previous, latest, resolution)
    return _match_level(penalty, previous, latest)


def _false_position(
    solve_at: _SolveAt, opposite: _Trial, latest: _Trial, resolution: float
) -> tuple[_Trial, _Trial]:
    """Narrow a bracket by the Illinois method, which halves the weight of an end that stays."""
    weight = 1.0
    for _ in range(_MAX_TRIALS):
        if latest.excess == 0 or abs(latest.multiplier - opposite.multiplier) <= resolution:
            break
        share = latest.excess / (latest.excess - weight * opposite.excess)
        secant_root = _between(latest.multiplier, opposite.multiplier, share)
        step = max(abs(secant_root - latest.multiplier), resolution / 2)
        x = _between(latest.x, opposite.x, share)
        image = _between(latest.image, opposite.image, share)
        trial = solve_at(latest.multiplier + np.copysign(step, latest.excess), x, image)
        if trial.excess * np.sign(latest.excess) < 0:
            opposite = latest
            weight = 1.0
        else:
            weight /= 2
        latest = trial
    return opposite, latest


def _match_level(penalty: Penalty, first: _Trial, second: _Trial) -> Array:
    """Mix the ends of a narrow bracket so that the level is the one the multiplier asks for.

    Under l1 the level is piecewise linear in the multiplier, so the mix of two points on one piece
    is exact; and by convexity it is feasible.
    """
    misses = [abs(end.level - penalty.best_level(end.multiplier)) for end in (first, second)]
    closer, further = (first, second) if misses[0] <= misses[1] else (second, first)
    if not min(misses) > 0:
        return closer.x
    return _between(closer.x, further.x, min(misses) / sum(misses))


def _between(start: Any, end: Any, share: float) -> Any:
    return start + share * (end - start)
