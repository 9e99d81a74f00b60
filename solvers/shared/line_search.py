"""Exact line search from slopes alone, which stay accurate where values no longer differ."""

from collections.abc import Callable
from typing import Any

from gaugebench.numerics.jit import formula

_ACCURACY = 1e-8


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
    flat, last, repeats = -_ACCURACY * at_low, 0.0, 0
    for _ in range(500):
        step = low + (high - low) * (at_low / (at_low - at_high))
        if repeats > 2 or not low < step < high:
            step = low**0.5 * high**0.5 if low > 0 else high / 2
        found = slope(step, line)
        if abs(found) <= flat:
            return step
        repeats = repeats + 1 if last != 0 and (found < 0) == (last < 0) else 0
        if found < 0:
            low, at_low, at_high = step, found, at_high / 2 if repeats else at_high
        else:
            high, at_high, at_low = step, found, at_low / 2 if repeats else at_low
        if high - low <= _ACCURACY * high:
            break
        last = found
    return low
