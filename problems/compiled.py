"""A loss, a penalty and a sparsifier as kernels see them.

The formulas stay in their classes, whose ``compiled()`` gives the tuples here.
"""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.numerics.method_pointers import MethodPointer, call, call_entrywise


class CompiledLoss(NamedTuple):
    """h(t) = scale * sum_i row_value(t_i, targets_i); see `RowLoss`."""

    row_value: MethodPointer
    row_slope: MethodPointer
    scale: float
    targets: Array


@kernel
def row_values(loss: CompiledLoss, prediction: Array, out: Array) -> None:
    """Write each row's value, without the scale, into ``out``."""
    call_entrywise(loss.row_value, prediction, loss.targets, out)


@kernel
def row_slopes(loss: CompiledLoss, prediction: Array, out: Array) -> None:
    """Write each row's slope, without the scale, into ``out``, which may be ``prediction``."""
    call_entrywise(loss.row_slope, prediction, loss.targets, out)


class CompiledPenalty(NamedTuple):
    """phi; see `Penalty`."""

    value: MethodPointer
    slope: MethodPointer
    conjugate: MethodPointer
    best_level: MethodPointer
    max_level: float


@kernel(inline=True)
def phi_value(phi: CompiledPenalty, level: float) -> float:
    """Return phi(level), leaving out a ball's indicator."""
    return call(phi.value, level)


@kernel(inline=True)
def phi_slope(phi: CompiledPenalty, level: float) -> float:
    """Return phi'(level), leaving out a ball's indicator."""
    return call(phi.slope, level)


@kernel(inline=True)
def phi_conjugate(phi: CompiledPenalty, nu: float) -> float:
    """Return phi*(nu) for nu >= 0."""
    return call(phi.conjugate, nu)


@kernel(inline=True)
def phi_best_level(phi: CompiledPenalty, nu: float) -> float:
    """Return (phi*)'(nu), the level s that maximises nu s - phi(s)."""
    return call(phi.best_level, nu)


class CompiledSparsifier(NamedTuple):
    """gamma, shifted and extended along its tangent beyond the knee; see `Sparsifier`.

    Attributes
    ----------
    value, slope, inflection
        Those of the plain gamma.
    power : float
        p if the plain gamma is c^p, for which several methods have short cuts, and otherwise NaN.
    """

    value: MethodPointer
    slope: MethodPointer
    inflection: float
    power: float
    shift: float = 0.0
    knee: float = np.inf


@kernel(inline=True)
def is_lp(gamma: CompiledSparsifier) -> bool:
    """Whether gamma(c) = c^p, with neither shift nor knee."""
    return gamma.power > 0 and gamma.shift == 0 and gamma.knee == np.inf


@kernel
def gamma_value(gamma: CompiledSparsifier, c: float) -> float:
    """Return gamma(c)."""
    if c == 0:
        return 0.0
    value = call(gamma.value, min(c, gamma.knee) + gamma.shift)
    if gamma.shift > 0:
        value -= call(gamma.value, gamma.shift)
    if c > gamma.knee:
        value += (c - gamma.knee) * call(gamma.slope, gamma.knee + gamma.shift)
    return value


@kernel(inline=True)
def gamma_slope(gamma: CompiledSparsifier, c: float) -> float:
    """Return gamma'(c), from the right; it is infinite at zero for Lp and L0."""
    return call(gamma.slope, min(c, gamma.knee) + gamma.shift)


@kernel
def gamma_inverse(gamma: CompiledSparsifier, level: float) -> float:
    """Return the largest c with gamma(c) <= level, which is infinite if gamma stays below it.

    The answer may have any size, so it is first placed within ten decades, and then bisected.
    """
    smallest, largest = 1e-300, 1e300
    if gamma_value(gamma, largest) <= level:
        return np.inf
    low, high = 0.0, largest
    while high > smallest and gamma_value(gamma, high / 1e10) > level:
        high /= 1e10
    for _ in range(100):  # 34 halvings cross ten decades, and 53 more fix every digit
        middle = (low + high) / 2
        if gamma_value(gamma, middle) <= level:
            low = middle
        else:
            high = middle
    return low if high > smallest else 0.0


@kernel
def gamma_values(gamma: CompiledSparsifier, magnitudes: Array) -> Array:
    """Apply `gamma_value` to each entry of a vector."""
    values = np.zeros(magnitudes.size)
    for i, c in enumerate(magnitudes):
        if c != 0:
            values[i] = gamma_value(gamma, c)
    return values


@kernel
def gamma_slopes(gamma: CompiledSparsifier, magnitudes: Array) -> Array:
    """Apply `gamma_slope` to each entry of a vector."""
    slopes = np.full(magnitudes.size, gamma_slope(gamma, 0.0))
    for i, c in enumerate(magnitudes):
        if c != 0:
            slopes[i] = gamma_slope(gamma, c)
    return slopes


@kernel
def is_in_ball(gamma: CompiledSparsifier, x: Array, radius: float) -> bool:
    """Whether sum gamma(|x_i|) <= radius up to rounding, found without reading more than needed."""
    level = 0.0
    for entry in x:
        level += gamma_value(gamma, abs(entry))
        if level > radius * (1 + 1e-13):
            return False
    return True
