"""The constant that, added to every prediction, makes a sum of row losses least."""

from collections.abc import Callable
from math import copysign, inf, isfinite, isnan

import numpy as np

from gaugebench.numerics.checks import Array

_BALANCED = 1e-14  # a sum of slopes this small, against their sizes, is rounding
_RESOLUTION = 2 * float(np.finfo(float).eps)  # a relative step that moves no prediction
_MOST_STEPS = 200


@np.errstate(over="ignore", invalid="ignore")  # an infinite slope still shows the way
def best_shift(
    slopes_at: Callable[[Array], Array],
    curvatures_at: Callable[[Array], Array],
    t: Array,
    shift: float,
    target_size: float,
) -> tuple[float, Array]:
    """Return the c at which the slopes at t + c sum to zero, and those slopes.

    Newton's method starts at ``shift``. Where its steps do not shrink fast, as on a straight piece
    of Huber's loss, growing strides find a bracket and bisection narrows it. The sum rises through
    zero at c, which is therefore a minimum, and the global one if the loss is convex.
    """
    low, high = -inf, inf
    last_step = inf
    stride = 0.0
    for _ in range(_MOST_STEPS):
        shifted = t + shift
        slopes = slopes_at(shifted)
        total = float(slopes.sum())
        if isnan(total) or abs(total) <= _BALANCED * np.abs(slopes).sum() < inf:
            break
        low, high = (low, shift) if total > 0 else (shift, high)

        curvatures = curvatures_at(shifted)
        curvature = float(curvatures.sum())
        step = -total / curvature if 0 < curvature < inf else inf
        size = max(float(np.abs(shifted).max()), abs(shift))
        if abs(step) <= _RESOLUTION * size:  # too small for the predictions, but not for the slopes
            return shift + step, slopes + step * curvatures
        if high - low <= _RESOLUTION * size:
            break

        stride = stride or max(size, target_size) or 1.0
        if not (low < shift + step < high and abs(step) <= min(last_step / 2, stride)):
            if isfinite(high - low):
                step = (low + high) / 2 - shift
            else:
                step = -copysign(stride, total)
                stride *= 4
        shift += step
        last_step = abs(step)
    return shift, slopes
