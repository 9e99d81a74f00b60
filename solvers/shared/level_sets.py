"""The linearisation of a level sum gamma(|x_i|), and the unit in which its methods measure x."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.problems.compiled import CompiledSparsifier, gamma_slope, gamma_value
from gaugebench.problems.losses.base import Loss


def natural_length(loss: Loss) -> float:
    """Return the size of a typical entry of x: for a projection, the root mean square of y.

    The published thresholds suit data of size 1. In this unit they suit data of any size.
    """
    value, gradient = loss.value_and_gradient(loss.origin())
    length = 2 * abs(value) / (np.linalg.norm(gradient) * np.sqrt(gradient.size))
    return float(length) if 0 < length < np.inf else 1.0


@kernel
def linearise(gamma: CompiledSparsifier, x: Array) -> tuple[float, Array]:
    """Return the level of x and the slopes gamma'(|x_i|), with one power for each nonzero."""
    level = 0.0
    slopes = np.full(x.size, gamma_slope(gamma, 0.0))
    is_power = gamma.power < 1 and gamma.knee == np.inf
    offset = gamma.shift**gamma.power
    for i in range(x.size):
        size = abs(x[i])
        if size > 0 and is_power:
            power = (size + gamma.shift) ** gamma.power
            level += power - offset
            slopes[i] = gamma.power * power / (size + gamma.shift)
        elif size > 0:
            level += gamma_value(gamma, size)
            slopes[i] = gamma_slope(gamma, size)
    return level, slopes
