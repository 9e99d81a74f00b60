"""The sparsifiers' formulas, compiled: value, slope and inverse of each gamma on c >= 0."""

from typing import NamedTuple

import numpy as np

from gaugebench.problems.checks import Array
from gaugebench.problems.jit import kernel

LP, COUNT, LOG_SUM, EXP, GEMAN, ARCTAN, CLIPPED, MINIMAX = range(8)


class Gamma(NamedTuple):
    """A sparsifier for compiled loops. ``theta`` is p for the kind LP."""

    kind: int
    theta: float = 1.0
    threshold: float = 1.0
    shift: float = 0.0
    knee: float = np.inf


@kernel
def _plain_value(gamma: Gamma, c: float) -> float:
    kind, theta, threshold = gamma.kind, gamma.theta, gamma.threshold
    if kind == LP:
        return c if theta == 1 else c**theta
    if kind == COUNT:
        return 1.0 if c > 0 else 0.0
    if kind == LOG_SUM:
        return np.log1p(c / theta)
    if kind == EXP:
        return -np.expm1(-c / theta)
    if kind == GEMAN:
        return c / (c + theta)
    if kind == ARCTAN:
        return np.arctan(c / theta)
    c = min(c, theta * threshold)
    if kind == MINIMAX:
        return threshold * c - c**2 / (2 * theta)
    return threshold * c - max(c - threshold, 0.0) ** 2 / (2 * (theta - 1))


@kernel
def _plain_slope(gamma: Gamma, c: float) -> float:
    kind, theta, threshold = gamma.kind, gamma.theta, gamma.threshold
    if kind == LP:
        return 1.0 if theta == 1 else theta * c ** (theta - 1)
    if kind == COUNT:
        return 0.0 if c > 0 else np.inf
    if kind == LOG_SUM:
        return 1 / (theta + c)
    if kind == EXP:
        return np.exp(-c / theta) / theta
    if kind == GEMAN:
        return theta / (c + theta) ** 2
    if kind == ARCTAN:
        return theta / (theta**2 + c**2)
    if kind == MINIMAX:
        return max(threshold - c / theta, 0.0)
    return min(threshold, max(theta * threshold - c, 0.0) / (theta - 1))


@kernel
def gamma_value(gamma: Gamma, c: float) -> float:
    """Return gamma(c), shifted and extended along its tangent beyond the knee."""
    if c == 0:
        return 0.0
    value = _plain_value(gamma, min(c, gamma.knee) + gamma.shift)
    if gamma.shift > 0:
        value -= _plain_value(gamma, gamma.shift)
    if c > gamma.knee:
        value += (c - gamma.knee) * _plain_slope(gamma, gamma.knee + gamma.shift)
    return value


@kernel
def gamma_slope(gamma: Gamma, c: float) -> float:
    """Return gamma'(c), from the right; it is infinite at zero for Lp and L0."""
    return _plain_slope(gamma, min(c, gamma.knee) + gamma.shift)


@kernel
def gamma_inverse(gamma: Gamma, level: float) -> float:
    """Return the largest c with gamma(c) <= level, which is infinite if gamma stays below it."""
    low, high = 0.0, 1e300
    if gamma_value(gamma, high) <= level:
        return np.inf
    while high > 1e-300 and gamma_value(gamma, high / 1e10) > level:
        high /= 1e10
    for _ in range(100):
        middle = (low + high) / 2
        if gamma_value(gamma, middle) <= level:
            low = middle
        else:
            high = middle
    return low if high > 1e-300 else 0.0


@kernel
def gamma_values(gamma: Gamma, magnitudes: Array) -> Array:
    """Apply `gamma_value` to each entry of a vector."""
    values = np.zeros(magnitudes.size)
    for i, c in enumerate(magnitudes):
        if c != 0:
            values[i] = gamma_value(gamma, c)
    return values


@kernel
def gamma_slopes(gamma: Gamma, magnitudes: Array) -> Array:
    """Apply `gamma_slope` to each entry of a vector."""
    slopes = np.full(magnitudes.size, gamma_slope(gamma, 0.0))
    for i, c in enumerate(magnitudes):
        if c != 0:
            slopes[i] = gamma_slope(gamma, c)
    return slopes


@kernel
def within(gamma: Gamma, x: Array, radius: float) -> bool:
    """Whether sum gamma(|x_i|) <= radius up to rounding, found without reading more than needed."""
    level = 0.0
    for entry in x:
        level += gamma_value(gamma, abs(entry))
        if level > radius * (1 + 1e-13):
            return False
    return True
