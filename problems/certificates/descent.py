"""A short descent on the loss alone, which shows whether its least value is zero.

It proves nothing. It only tells whether an objective far below f(0) may count as zero.
"""

from math import prod
from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import dense
from gaugebench.problems.losses.base import Loss

_MOST_GRADIENTS = 200
_SETTLED = 1e-4  # the share of the value that one more step may promise to remove


class Descent(NamedTuple):
    """The last value as a share of f(0), and whether it has stopped falling."""

    share: float
    has_settled: bool


@np.errstate(all="ignore")
def descend(loss: Loss, column_lengths: Array | float) -> Descent | None:
    """Run L-BFGS from zero, in unknowns that are free of units. None means that f(0) <= 0."""
    from scipy.optimize import minimize  # SciPy's optimisers load slowly

    at_zero, gradient = loss.value_and_gradient(loss.origin())
    lengths = np.broadcast_to(column_lengths, prod(loss.shape)).reshape(loss.shape)
    units = np.where(lengths > 0, 1 / lengths, 0.0)
    units *= at_zero / np.linalg.norm(units * dense(gradient))  # a unit step promises all of f(0)
    if not (at_zero > 0 and np.isfinite(units).all()):
        return None

    def share_and_gradient(y: Array) -> tuple[float, Array]:
        try:
            value, gradient = loss.value_and_gradient(
                units * y.view(loss.dtype).reshape(loss.shape)
            )
        except (ArithmeticError, ValueError):  # outside the domain of f
            return np.inf, np.zeros_like(y)
        scaled = np.array(units * dense(gradient) / at_zero, loss.dtype)
        return value / at_zero, scaled.ravel().view(float)

    start = np.zeros(units.size, loss.dtype).view(float)
    limits = {"maxfun": _MOST_GRADIENTS, "ftol": 0.0, "gtol": 0.0}
    end = minimize(share_and_gradient, start, jac=True, method="L-BFGS-B", options=limits)
    return Descent(float(end.fun), bool(end.jac @ end.jac <= _SETTLED * end.fun))
