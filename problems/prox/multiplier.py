"""The prox of any penalty phi(gauge), from the prox of the gauge alone."""

from collections.abc import Callable
from functools import cache
from math import inf

from gaugebench.problems.penalties import Ball, Penalty


def find_multiplier(
    penalty: Penalty, level_at: Callable[[float], float], step: float, guess: float
) -> float:
    """Return the weight m for which the prox of m * gauge is the prox of step * phi(gauge).

    That is where m = step * phi'(level). ``level_at(m)`` is the gauge of the prox at weight m,
    and ``guess`` is a weight that brings it near zero.
    """
    from scipy.optimize import brentq  # slow to import, and most runs never need it

    level_at = cache(level_at)

    def excess(weight: float) -> float:
        if isinstance(penalty, Ball):
            return level_at(weight) - penalty.radius
        return level_at(weight) - penalty.best_level(weight / step)

    if excess(0.0) <= 0 or guess == 0:
        return 0.0
    # The level falls as the weight rises, so the root is at most step * phi'(level at weight 0).
    ceiling = inf if isinstance(penalty, Ball) else step * penalty.slope(level_at(0.0))
    high = min(guess, ceiling)
    while excess(high) > 0:
        if high == ceiling:
            return high
        high = min(2 * high, ceiling)
    # The tolerance is relative alone, so that scaling the data changes nothing.
    return brentq(excess, 0.0, high, xtol=1e-300, rtol=1e-15, disp=False)
