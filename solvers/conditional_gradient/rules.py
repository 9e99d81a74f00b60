"""The formulas of one RP-CGM iteration, shared by the oracle loop and the compiled loop.

At x, the concave level sum gamma(c_a) is replaced by its tangent r0 + sum w_a c_a, with slopes
w_a = gamma'(c_a). Without a sparsifier w = 1 and r0 = 0, which is P-CGM; on a ball that is CGM.
"""

from typing import NamedTuple

from gaugebench.numerics.jit import formula
from gaugebench.problems.compiled import CompiledPenalty, phi_best_level, phi_conjugate, phi_value
from gaugebench.solvers.base import Screening

OFF, SAFE, HEURISTIC = range(3)
LABELS: tuple[Screening | None, ...] = (None, "safe", "heuristic")

REVIEW_PERIOD = 10
"""Heuristic screening scores every atom again this often, so that atoms can return."""

REFRESH_PERIOD = 100
"""Ax is recomputed this often, or the rounding left by huge early steps would bias the rest."""


class Options(NamedTuple):
    """A solver's options for the loops; ``screening`` is OFF, SAFE or HEURISTIC."""

    offset: float
    line_search: bool
    screening: int


class Tangent(NamedTuple):
    """The level at x, and the part sum w_a c_a of it that the tangent ascribes to the atoms."""

    level: float
    linear: float


@formula
def scheduled_step(t: int, offset: float) -> float:
    """Return theta at iteration t = 1, 2, ..."""
    return 2 / (1 + t + offset)


@formula
def is_review(t: int, screening: int) -> bool:
    """Whether iteration t sees every atom that may matter, so that its gap is the problem's."""
    return screening != HEURISTIC or t % REVIEW_PERIOD == 1


@formula
def vertex_length(phi: CompiledPenalty, tangent: Tangent, support: float) -> float:
    """Return the xi >= 0 that maximises xi * support - phi(r0 + xi)."""
    level = phi_best_level(phi, support)
    return max(level - (tangent.level - tangent.linear), 0.0)


@formula
def tangent_gap(
    phi: CompiledPenalty, tangent: Tangent, support: float, pull: float
) -> tuple[float, float]:
    """Return the duality gap of the tangent problem, and the size of its terms; pull is <z, x>."""
    offset = tangent.level - tangent.linear
    if phi_best_level(phi, support) > offset:
        gain = phi_conjugate(phi, support) - support * offset
    else:
        gain = -phi_value(phi, offset)
    penalty = phi_value(phi, tangent.level)
    return penalty + gain - pull, penalty + abs(gain) + abs(pull)
