"""The separable part h of a loss f(x) = h(Ax), as formulas that kernels share with NumPy code.

Each takes one prediction t and its target b, or arrays of both.
"""

from typing import Any, NamedTuple

import numpy as np

from gaugebench.problems.checks import Array
from gaugebench.problems.jit import formula

SQUARED, LOGISTIC, CAUCHY = range(3)


class Fit(NamedTuple):
    """h(t) = scale * sum_i fit_value(kind, t_i, targets_i)."""

    kind: int
    scale: float
    targets: Array


@formula
def fit_value(kind: int, t: Any, b: Any) -> Any:
    """One sample's loss."""
    if kind == LOGISTIC:
        return np.maximum(-b * t, 0.0) + np.log1p(np.exp(-np.abs(t)))
    half_square = np.abs(t - b) ** 2 / 2
    return half_square if kind == SQUARED else np.log1p(half_square)


@formula
def fit_slope(kind: int, t: Any, b: Any) -> Any:
    """The derivative of one sample's loss in t."""
    if kind == SQUARED:
        return t - b
    if kind == LOGISTIC:
        return -b / (1 + np.exp(np.minimum(b * t, 700.0)))
    return (t - b) / (1 + (t - b) ** 2 / 2)


@formula
def fit_curvature(kind: int, t: Any, b: Any) -> Any:
    """The second derivative of one sample's loss in t."""
    if kind == SQUARED:
        return 0.0 * t + 1.0
    if kind == LOGISTIC:
        odds = np.exp(-np.abs(t))
        return odds / (1 + odds) ** 2
    half_square = (t - b) ** 2 / 2
    return (1 - half_square) / (1 + half_square) ** 2
