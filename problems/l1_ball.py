"""Euclidean projection onto a weighted l1 ball.

The projection of v >= 0 onto {x >= 0 : sum_i w_i x_i <= budget} is max(v - t w, 0) for one
threshold t >= 0. Weights may span any range: zero leaves an entry free, infinity forces it to zero.
"""

import numpy as np

from gaugebench.problems.checks import Array
from gaugebench.problems.jit import kernel

_ROUNDING = 1e-14


@kernel
def project_magnitudes(values: Array, weights: Array, budget: float) -> Array:
    """Project ``values`` onto the nonnegative part of the ball."""
    return shrink_to_budget(values, weights, budget, 0.0)[0]


@kernel
def shrink_to_budget(
    values: Array, weights: Array, budget: float, floor: float
) -> tuple[Array, float]:
    """Return the projection and its threshold, which the caller knows to be at least ``floor``."""
    x = np.zeros(values.size)
    active, size = np.empty(values.size, np.uint64), 0
    for i in range(values.size):
        if weights[i] == 0:
            x[i] = max(values[i], 0.0)
        elif values[i] * (1 + _ROUNDING) > floor * weights[i]:
            active[size] = i
            size += 1
    threshold = floor
    while size > 0 and budget > 0:
        threshold, size, largest = _raise_threshold(
            values, weights, budget, active[:size], threshold
        )
        spent = 0.0
        for i in active[:size]:
            shrunk = values[i] - threshold * weights[i]
            x[i] = shrunk if i != largest and shrunk > _ROUNDING * values[i] else 0.0
            spent += weights[i] * x[i]
        # Cancellation costs most in the entry with the largest w v: the budget gives it exactly.
        if spent <= budget:
            rest = (budget - spent) / weights[largest] if threshold > 0 else np.inf
            x[largest] = min(rest, values[largest])
            break
        threshold = max(threshold, values[largest] / weights[largest]) * (1 + 2 * _ROUNDING)
        for i in active[:size]:
            x[i] = 0.0
        size = _keep_above(values, weights, active[:size], threshold)
    return x, threshold


@kernel
def _raise_threshold(
    values: Array, weights: Array, budget: float, active: Array, threshold: float
) -> tuple[float, int, np.uint64]:
    """Project onto the budget's hyperplane and drop what turns negative, until nothing does.

    Returns the threshold, how many entries stay at the front of ``active``, and the one among
    them with the largest w v.
    """
    size = active.size
    while True:
        used, most, heaviest, largest = 0.0, 0.0, 0.0, active[0]
        for i in active[:size]:
            share = weights[i] * values[i]
            used += share
            heaviest = max(heaviest, weights[i])
            if share > most:
                most, largest = share, i
        squares, unit = 0.0, 1 / heaviest  # measured in this unit, no square overflows
        for i in active[:size]:
            squares += (weights[i] * unit) ** 2
        threshold = max(threshold, (used - budget) * unit / squares * unit)
        kept = _keep_above(values, weights, active[:size], threshold)
        if kept in (0, size):
            return threshold, size, largest
        size = kept


@kernel
def _keep_above(values: Array, weights: Array, active: Array, threshold: float) -> int:
    """Move the entries at or above the threshold to the front, and count them.

    One that is on it to within rounding stays: with a heavy weight it may hold the whole budget.
    """
    kept = 0
    for i in active:
        if values[i] * (1 + _ROUNDING) > threshold * weights[i]:
            active[kept] = i
            kept += 1
    return kept
