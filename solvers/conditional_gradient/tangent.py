"""The convex problem that RP-CGM puts in place of the true one (Sun and Bach, 2022, equation 4).

At x, the concave level r(x) = sum gamma(c_a) is replaced by its tangent r0 + sum w_a c_a, with
slopes w_a = gamma'(c_a). Without a sparsifier, w = 1 and r0 = 0. Throughout, z = -grad f(x), and
nu is the highest score <a, z> / w_a of an atom a.
"""

from typing import NamedTuple

from gaugebench.numerics.jit import kernel
from gaugebench.problems.compiled import CompiledPenalty, phi_best_level, phi_conjugate, phi_value


class Tangent(NamedTuple):
    """The tangent at x: ``level`` is r(x), ``linear`` is sum w_a c_a, and r0 = level - linear."""

    level: float
    linear: float


@kernel(inline=True)
def vertex_length(phi: CompiledPenalty, tangent: Tangent, nu: float) -> float:
    """Return the xi >= 0 that maximises nu xi - phi(r0 + xi); the paper omits the clip at zero."""
    r0 = tangent.level - tangent.linear
    return max(phi_best_level(phi, nu) - r0, 0.0)


@kernel(inline=True)
def tangent_gap(
    phi: CompiledPenalty, tangent: Tangent, nu: float, z_dot_x: float
) -> tuple[float, float]:
    """Return the duality gap at x, and the size of its terms, which sets its rounding error.

    The gap is phi(r(x)) + [nu xi - phi(r0 + xi)] - <z, x>, with the xi of `vertex_length`.
    """
    r0 = tangent.level - tangent.linear
    if phi_best_level(phi, nu) > r0:
        conjugate = phi_conjugate(phi, nu) - nu * r0
    else:
        conjugate = -phi_value(phi, r0)
    penalty = phi_value(phi, tangent.level)
    return penalty + conjugate - z_dot_x, penalty + abs(conjugate) + abs(z_dot_x)
