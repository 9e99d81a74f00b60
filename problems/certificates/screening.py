"""Gap-safe screening: which atoms a duality gap proves absent from every solution.

For f(x) = h(Ax) with h'' <= c the dual is 1/c-strongly concave, so a gap confines the optimal
dual point u* to a ball around any feasible u. An atom's score <a, -A*u> then moves by at most
||Aa|| times the radius, and only atoms whose optimal score is the highest can be in use.
The formulas take scalars in kernels and arrays in NumPy code.
"""

from typing import Any

import numpy as np

from gaugebench.numerics.jit import formula

_ROUNDING = 1e-12  # the most error in a gap, relative to the terms that it is summed from


@formula
def dual_radius(curvature: float, gap: float, size: float, at_gradient: bool) -> float:
    """Return a bound on ||u - u*||, with a margin for rounding.

    ``size`` is the magnitude of the terms that the gap was summed from, at least f(0). Any
    feasible u gives sqrt(2 c gap). If u is h'(Ax) itself, not rescaled, the primal and the dual
    suboptimality are each at least ||u - u*||^2 / 2c, which gives sqrt(c gap).
    """
    padded_gap = np.maximum(gap, 0.0) + _ROUNDING * size
    factor = 1.0 if at_gradient else 2.0
    return np.sqrt(factor * curvature * padded_gap)


@formula
def is_ruled_out(score: Any, image_norm: Any, radius: float, threshold: float) -> Any:
    """Whether an atom's optimal score must stay below ``threshold``, a floor on the highest one.

    With a `Linear` penalty the threshold is its weight. A NaN or an overflow rules nothing out.
    """
    return (score + image_norm * radius < threshold) & (threshold < np.inf)


@formula
def is_far_from_exposed(score: Any, support: float, largest_norm: float, radius: float) -> Any:
    """The rule of Sun and Bach (2020, Theorem 2): sigma(z) - <a, z> > 2 sqrt(L gap).

    It holds for any penalty. L is the curvature times the square of the largest ||Aa||.
    """
    return is_ruled_out(score, largest_norm, radius, support - largest_norm * radius)
