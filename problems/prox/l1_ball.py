"""Euclidean projection onto a weighted l1 ball.

The projection of v >= 0 onto {x >= 0 : sum_i w_i x_i <= budget} is max(v - t w, 0) for one
threshold t >= 0. Weights may span any range: zero leaves an entry free, infinity forces it to zero.
An entry with a heavy weight can sit on the threshold to within rounding and still hold much of
the budget, so entries are dropped only against a *floor* that is surely below the threshold.
"""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel


@kernel
def project_magnitudes(values: Array, weights: Array, budget: float) -> Array:
    """Project ``values`` onto the nonnegative part of the ball."""
    return shrink_to_budget(values, weights, budget, 0.0)[0]


@kernel
def project_from_support(
    values: Array, weights: Array, budget: float, nearby: Array
) -> tuple[Array, float]:
    """Return the projection and its threshold, given a sparse point near the answer.

    The threshold for that point's support alone is a floor, so that a single pass rules out most
    other entries.
    """
    support = np.flatnonzero(nearby)
    floor = 0.0
    if 2 * support.size < nearby.size:
        _, floor = shrink_to_budget(values[support], weights[support], budget, 0.0)
    return shrink_to_budget(values, weights, budget, floor * (1 - 1e-9))  # room for rounding


@kernel
def shrink_to_budget(
    values: Array, weights: Array, budget: float, floor: float
) -> tuple[Array, float]:
    """Return the projection and its threshold, which the caller knows to be above ``floor``."""
    x = np.zeros(values.size)
    active = np.empty(values.size, np.uint64)  # its first `size` entries may be nonzero
    size = 0
    for i in range(values.size):
        if weights[i] == 0:
            x[i] = max(values[i], 0.0)
        elif values[i] > floor * weights[i]:
            active[size] = i
            size += 1
    threshold = floor
    while size > 0 and budget > 0:
        threshold, size, largest = _find_threshold(values, weights, budget, active[:size], floor)
        spent = 0.0
        for i in active[:size]:
            shrunk = values[i] - threshold * weights[i]
            x[i] = shrunk if i != largest and shrunk > _rounding(size) * values[i] else 0.0
            spent += weights[i] * x[i]
        # Cancellation costs most in the entry with the largest w v: the budget gives it exactly.
        if spent <= budget:
            rest = (budget - spent) / weights[largest] if threshold > 0 else np.inf
            x[largest] = min(rest, values[largest])
            break
        # The others alone overspend, so the true threshold is beyond that entry. Drop it.
        floor = values[largest] / weights[largest] * (1 + _rounding(0))
        for i in active[:size]:
            x[i] = 0.0
        size = _keep_above(values, weights, active[:size], floor)
    return x, threshold


@kernel
def _rounding(size: int) -> float:
    """A bound on the relative error of a threshold summed from ``size`` entries."""
    return 2.3e-16 * (size + 8)  # machine epsilon for each term, and for a few more operations


@kernel
def _find_threshold(
    values: Array, weights: Array, budget: float, active: Array, floor: float
) -> tuple[float, int, np.uint64]:
    """Project onto the budget's hyperplane and drop what turns negative, until nothing does.

    Returns the threshold, how many entries stay at the front of ``active``, and the one among
    them with the largest w v.
    """
    size = active.size
    while True:
        # The hyperplane's threshold is (<w, v> - budget) / ||w||^2.
        weighted_sum = largest_term = max_weight = 0.0
        largest = active[0]
        for i in active[:size]:
            term = weights[i] * values[i]
            weighted_sum += term
            max_weight = max(max_weight, weights[i])
            if term > largest_term:
                largest_term = term
                largest = i
        unit = 1 / max_weight  # measured in this unit, no square overflows
        squares = 0.0
        for i in active[:size]:
            squares += (weights[i] * unit) ** 2
        threshold = max(floor, (weighted_sum - budget) * unit / squares * unit)
        floor = max(floor, threshold * (1 - _rounding(size)))
        kept = _keep_above(values, weights, active[:size], floor)
        if kept in (0, size):
            return threshold, size, largest
        size = kept


@kernel
def _keep_above(values: Array, weights: Array, active: Array, floor: float) -> int:
    """Move the entries above the floor to the front, and count them."""
    kept = 0
    for i in active:
        if values[i] > floor * weights[i]:
            active[kept] = i
            kept += 1
    return kept
