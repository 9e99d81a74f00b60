"""Euclidean projection onto a weighted l1 ball."""

import numpy as np

from gaugebench.problems.checks import Array
from gaugebench.problems.jit import kernel


@kernel
def project_magnitudes(values: Array, weights: Array, budget: float) -> Array:
    """Project ``values`` onto {x >= 0 : sum_i weights_i x_i <= budget}.

    The answer is max(values - t weights, 0) for one t >= 0. Projecting onto the budget's
    hyperplane and dropping the entries that turn negative finds t in a few shrinking passes.
    Weights may span any range: zero leaves an entry free, and infinity forces it to zero.
    """
    x = np.zeros(values.size)
    active = np.empty(values.size, np.uint64)
    size, used, heaviest = 0, 0.0, 0.0
    for i in range(values.size):
        if values[i] > 0 and weights[i] == 0:
            x[i] = values[i]
        elif values[i] > 0 and weights[i] < np.inf:
            active[size] = i
            size += 1
            used += weights[i] * values[i]
            heaviest = max(heaviest, weights[i])
    if used <= budget:
        for i in active[:size]:
            x[i] = values[i]
    elif budget > 0:
        threshold, size = _threshold(values, weights, budget, active[:size], used, heaviest)
        _shrink(x, values, weights, budget, active[:size], threshold)
    return x


@kernel
def _threshold(
    values: Array, weights: Array, budget: float, active: Array, used: float, heaviest: float
) -> tuple[float, int]:
    """Return t, and the number of entries above it, which move to the front of ``active``."""
    size = active.size
    while True:
        squares, unit = 0.0, 1 / heaviest  # measured in this unit, no square overflows
        for i in active[:size]:
            squares += (weights[i] * unit) ** 2
        threshold = (used - budget) * unit / squares * unit
        kept, used, heaviest = 0, 0.0, 0.0
        for i in active[:size]:
            # Rounding must not drop an entry on the threshold, whose share may be the budget.
            if values[i] * (1 + 1e-14) > threshold * weights[i]:
                active[kept] = i
                kept += 1
                used += weights[i] * values[i]
                heaviest = max(heaviest, weights[i])
        if kept == size or kept == 0:
            return threshold, size
        size = kept


@kernel
def _shrink(
    x: Array, values: Array, weights: Array, budget: float, active: Array, threshold: float
) -> None:
    """Write the shrunken entries into x, then repair what cancellation did to the budget."""
    spent, heaviest = 0.0, 0.0
    for i in active:
        x[i] = max(values[i] - threshold * weights[i], 0.0)
        spent += weights[i] * x[i]
        heaviest = max(heaviest, weights[i])
    if abs(spent - budget) <= 1e-15 * budget:
        return
    squares = 0.0
    for i in active:
        squares += (weights[i] / heaviest) ** 2
    correction, spent = (budget - spent) / heaviest / squares, 0.0
    for i in active:
        x[i] = max(x[i] + correction * (weights[i] / heaviest), 0.0)
        spent += weights[i] * x[i]
    if spent > budget:
        for i in active:
            x[i] *= budget / spent
