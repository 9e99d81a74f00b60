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
    kept = np.empty(sizes.size)
    for i, a in enumerate(sizes):
        if a == 0 or multipliers[i] == 0:
            kept[i] = a
        elif plain_lp:
            kept[i] = lp_prox(a, multipliers[i], gamma.power)
        else:
            kept[i] = _best_candidate(gamma, a, multipliers[i])
    return kept


@kernel
def _best_candidate(gamma: CompiledSparsifier, a: float, multiplier: float) -> float:
    bend = min(_inflection(gamma), a)
    best, lowest = 0.0, 0.0  # the objective, less its value at zero
    for start in (0.0, a):
        c = _nearest_root(gamma, a, multiplier, start, bend)
        value = c * (c / 2 - a) + multiplier * gamma_value(gamma, c)
        if value < lowest:
            best, lowest = c, value
    return best


@kernel
def _inflection(gamma: CompiledSparsifier) -> float:
    """Return the point where gamma' turns from concave to convex."""
    return min(max(gamma.inflection - gamma.shift, 0.0), gamma.knee)


@kernel
def _nearest_root(
    gamma: CompiledSparsifier, a: float, multiplier: float, start: float, limit: float
) -> float:
    """Return the first solution on the way from ``start`` to ``limit``, or else ``limit``.

    Secant steps never pass it: the equation's left side is concave on the way up, and convex on
    the way down.
    """
    low, high = min(start, limit), max(start, limit)
    c, rise = start, 1.0
    excess = c - a + multiplier * gamma_slope(gamma, c)
    for _ in range(200):
        if abs(excess) <= 1e-15 * a:
            break
        step = excess / rise
        if rise <= 0 or not low < c - step < high:
            return limit
        c, previous = c - step, excess
        excess = c - a + multiplier * gamma_slope(gamma, c)
        rise = (previous - excess) / step
    return c
