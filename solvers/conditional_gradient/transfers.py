"""Pairwise steps among a few atoms, on a quadratic model of the loss and the penalty itself.

The origin counts as an atom whose score is the price phi'(level). Mass taken from it raises the
level, which is how a step that was made for balls serves penalties too.
"""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.problems.compiled import CompiledPenalty, phi_slope

_REDUCTION = 1e-2


@kernel
def transfer(
    hessian: Array, scores: Array, masses: Array, phi: CompiledPenalty, max_steps: int
) -> tuple[Array, bool]:
    """Return a change of the masses, and whether it cut the spread of scores to a hundredth.

    The change is summed on its own, so that it stays accurate when it is tiny. ``scores`` is
    updated in place.
    """
    change, level, enough = np.zeros(masses.size), masses.sum(), 0.0
    for _ in range(max_steps):
        best, worst = _extremes(scores, masses, change)
        lowest, price = np.inf if worst < 0 else scores[worst], phi_slope(phi, level)
        growth = scores[best] - price if level < phi.max_level else -np.inf
        spread = max(scores[best] - lowest, growth, price - lowest)
        if not spread > enough:
            return change, True
        if spread == growth:
            mass = _radial(
                phi, level, 1.0, scores[best], hessian[best, best], phi.max_level - level
            )
            level += mass
            _add(hessian, scores, change, best, mass)
        elif spread == price - lowest:
            held = masses[worst] + change[worst]
            mass = _radial(phi, level, -1.0, lowest, hessian[worst, worst], held)
            level = max(level - mass, 0.0)
            _remove(hessian, scores, masses, change, worst, mass)
        else:
            source, mass = _partner(hessian, scores, masses, change, best)
            _remove(hessian, scores, masses, change, source, mass)
            _add(hessian, scores, change, best, mass)
        if mass > 1e-12 * level:  # topping a ball up by a rounding error says nothing of progress
            enough = enough or _REDUCTION * spread
    return change, False


@kernel
def _extremes(scores: Array, masses: Array, change: Array) -> tuple[int, int]:
    """Return the best atom, and the worst that holds mass or -1."""
    best, worst, lowest = 0, -1, np.inf
    for i in range(scores.size):
        if scores[i] > scores[best]:
            best = i
        if scores[i] < lowest and masses[i] + change[i] > 0:
            worst, lowest = i, scores[i]
    return best, worst


@kernel
def _partner(
    hessian: Array, scores: Array, masses: Array, change: Array, best: int
) -> tuple[int, float]:
    """Return the atom whose mass would gain most per unit of distance, and how much to move.

    Choosing by curvature, as in Fan, Chen and Lin's solver for support vector machines, lets
    nearly parallel atoms trade mass in one step.
    """
    source, most, mass = best, 0.0, 0.0
    for i in range(scores.size):
        lead, held = scores[best] - scores[i], masses[i] + change[i]
        if lead > 0 and held > 0:
            lengths = hessian[best, best] + hessian[i, i]
            curvature = max(lengths - 2 * hessian[best, i], 1e-15 * lengths)
            gain = lead * (lead / curvature)
            if gain > most:
                source, most, mass = i, gain, min(lead / curvature, held)
    return source, mass


@kernel
def _radial(
    phi: CompiledPenalty, level: float, sign: float, score: float, curvature: float, limit: float
) -> float:
    """Return the mass to add (sign 1) or remove (sign -1), within a factor two of the best."""
    gain = sign * (score - phi_slope(phi, level))
    mass = min(gain / curvature, limit) if curvature > 0 else limit
    if mass == np.inf:
        mass = level or 1.0
    while mass > 0:
        left = sign * (score - phi_slope(phi, max(level + sign * mass, 0.0))) - curvature * mass
        if left >= -1e-3 * gain:
            break
        mass /= 2
    return mass


@kernel
def _add(hessian: Array, scores: Array, change: Array, atom: int, mass: float) -> None:
    change[atom] += mass
    for i in range(scores.size):
        scores[i] -= mass * hessian[atom, i]


@kernel
def _remove(
    hessian: Array, scores: Array, masses: Array, change: Array, atom: int, mass: float
) -> None:
    emptied = mass >= masses[atom] + change[atom]
    _add(hessian, scores, change, atom, -mass)
    if emptied:
        change[atom] = -masses[atom]
