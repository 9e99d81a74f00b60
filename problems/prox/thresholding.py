"""The scalar prox of a sparsifier: the global minimiser of (c - a)^2 / 2 + m gamma(c), a >= 0.

A positive minimiser solves c + m gamma'(c) = a. Every gamma' here is concave up to some point and
convex beyond it, so only the smallest and the largest solution can be minima, and zero is the
third candidate. This gives hard and half thresholding and the rules of SCAD and MCP alike.
"""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.problems.compiled import CompiledSparsifier, gamma_slope, gamma_value, is_lp
from gaugebench.problems.prox.lp_prox import lp_prox


@kernel
def threshold(gamma: CompiledSparsifier, sizes: Array, multipliers: Array) -> Array:
    """Return the prox at each of ``sizes``, each with its own multiplier."""
    plain_lp = is_lp(gamma) and gamma.power < 1
    prox = np.empty(sizes.size)
    for i, a in enumerate(sizes):
        if a == 0 or multipliers[i] == 0:
            prox[i] = a
        elif plain_lp:
            prox[i] = lp_prox(a, multipliers[i], gamma.power)
        else:
            prox[i] = _best_candidate(gamma, a, multipliers[i])
    return prox


@kernel
def _best_candidate(gamma: CompiledSparsifier, a: float, multiplier: float) -> float:
    """Return the best of zero, the smallest solution and the largest."""
    inflection = min(max(gamma.inflection - gamma.shift, 0.0), gamma.knee, a)  # that of gamma'
    best = 0.0
    lowest = 0.0  # the objective, less its value at zero
    for start in (0.0, a):
        c = _nearest_root(gamma, a, multiplier, start, inflection)
        value = c * (c / 2 - a) + multiplier * gamma_value(gamma, c)
        if value < lowest:
            best, lowest = c, value
    return best


@kernel
def _nearest_root(
    gamma: CompiledSparsifier, a: float, multiplier: float, start: float, limit: float
) -> float:
    """Return the first solution on the way from ``start`` to ``limit``, or else ``limit``.

    Secant steps never pass it: the equation's left side is concave on the way up, and convex on
    the way down.
    """
    low, high = min(start, limit), max(start, limit)
    c = start
    secant_slope = 1.0
    residual = c - a + multiplier * gamma_slope(gamma, c)
    for _ in range(200):
        if abs(residual) <= 1e-15 * a:
            break
        step = residual / secant_slope
        if secant_slope <= 0 or not low < c - step < high:
            return limit
        c -= step
        previous = residual
        residual = c - a + multiplier * gamma_slope(gamma, c)
        secant_slope = (previous - residual) / step
    return c
