"""Gap-safe screening: which atoms a duality gap proves absent from every solution.

For f(x) = h(Ax) with h'' <= c the dual is 1/c-strongly concave, so a gap confines the optimal
dual point u* to a ball around any feasible u. An atom's score <a, -A*u> then moves by at most its
*reach* ||Aa|| times the radius, and only atoms whose optimal score is the highest can be in use.
The formulas take scalars in kernels and arrays in NumPy code.
"""

from typing import Any

import numpy as np

from gaugebench.numerics.jit import formula

_ROUNDING = 1e-12


@formula
def dual_radius(curvature: float, gap: float, size: float, at_gradient: bool) -> float:
    """Return a bound on ||u - u*||, with a margin for rounding.

    ``size`` is the magnitude of the terms that the gap was summed from, at least f(0). Any
    feasible u gives sqrt(2 c gap). If u is h'(Ax) itself, not rescaled, the primal and the dual
    suboptimality each cover ||u - u*||^2 / 2c, which gives sqrt(c gap).
    """
    padded = np.maximum(gap, 0.0) + _ROUNDING * size
    return np.sqrt((1.0 if at_gradient else 2.0) * curvature * padded)


@formula
def is_ruled_out(score: Any, reach: Any, radius: float, bar: float) -> Any:
    """Whether an atom's optimal score must stay below ``bar``, a floor on the highest one.

    With a `Linear` penalty the bar is its weight. A NaN or an overflow rules nothing out.
    """
    return (score + reach * radius < bar) & (bar < np.inf)


@formula
def trails_leader(score: Any, support: float, longest_reach: float, radius: float) -> Any:
    """The rule of Sun and Bach (2020, Theorem 2): sigma(z) - <a, z> > 2 sqrt(L gap).

    It holds for any penalty. L is the curvature times the square of the longest reach.
    """
    return is_ruled_out(score, longest_reach, radius, support - longest_reach * radius)
