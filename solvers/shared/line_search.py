"""Exact line search from slopes alone, which stay accurate where values no longer differ."""

from collections.abc import Callable
from typing import Any

from gaugebench.numerics.jit import formula

_ACCURACY = 1e-8  # relative, in the slope or in the step
_MOST_TRIALS = 500


@formula
def best_step(slope: Callable[[float, Any], float], line: Any) -> float:
    """Return the minimiser on [0, 1] of the function whose derivative is ``slope(step, line)``.

    Regula falsi, so a quadratic takes one trial, with the Illinois rule and then bisection if one
    end stays put. A slope that overflows counts as positive. The result is zero if the function
    does not fall at first.
    """
    low, high = 0.0, 1.0
    at_low = slope(low, line)
    if not at_low < 0:
        return low
    at_high = slope(high, line)
    if at_high <= 0:
        return high
    tolerance = -_ACCURACY * at_low
    previous = 0.0  # the slope at the last trial
    repeats = 0  # how many trials in a row have moved the same end as the one before
    for _ in range(_MOST_TRIALS):
        step = low + (high - low) * (at_low / (at_low - at_high))
        if repeats > 2 or not low < step < high:
            step = low**0.5 * high**0.5 if low > 0 else high / 2  # steps span many decades
        at_step = slope(step, line)
        if abs(at_step) <= tolerance:
            return step
        same_end = previous != 0 and (at_step < 0) == (previous < 0)
        repeats = repeats + 1 if same_end else 0
        if at_step < 0:
            low, at_low = step, at_step
            if same_end:
                at_high /= 2
        else:
            high, at_high = step, at_step
            if same_end:
                at_low /= 2
        if high - low <= _ACCURACY * high:
            break
        previous = at_step
    return low
