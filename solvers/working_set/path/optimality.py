"""How far a point on the working set is from optimal, without a product or a conjugate."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel


@kernel
def assess(
    weight: float,
    l1_weights: Array,
    units: Array,
    is_signed: Array,
    x: Array,
    loss_value: float,
    gradient: Array,
    excesses: Array,
) -> tuple[float, float]:
    """Return the objective, and the duality gap that the certificate is expected to find.

    ``excesses`` receives the share by which each slot's gradient tops its threshold. The
    certificate shrinks its dual point by the largest of them, e. That costs e times the penalty,
    and about e^2 times the loss. The rest of the gap is the misalignment of x and the gradient.
    """
    penalty = misalignment = worst = worst_free = 0.0
    for j in range(x.size):
        threshold = weight * l1_weights[j]
        pull = abs(gradient[j]) if is_signed[j] or x[j] != 0 else -gradient[j]
        excesses[j] = (pull - threshold) / (weight * units[j])
        if threshold > 0:
            penalty += threshold * abs(x[j])
            misalignment += threshold * abs(x[j]) + gradient[j] * x[j]
            worst = max(worst, excesses[j])
        else:  # the certificate first moves this coordinate, which disturbs all the others
            worst_free = max(worst_free, excesses[j])
    excess = worst + worst_free
    gap = excess * penalty + excess**2 * abs(loss_value) + abs(misalignment)
    return loss_value + penalty, gap if np.isfinite(loss_value) else np.inf
