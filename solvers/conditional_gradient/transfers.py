"""Pairwise steps among a few atoms, on a quadratic model of the loss and the penalty itself.

The origin counts as an atom whose score is the price phi'(level). Mass taken from it raises the
level, which is how a step that was made for balls serves penalties too.
"""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.problems.compiled import CompiledPenalty, phi_slope

_REDUCTION = 1e-2  # the steps end when the spread of the scores has fallen by this factor


@kernel
def transfer(
    hessian: Array, scores: Array, masses: Array, phi: CompiledPenalty, max_steps: int
) -> tuple[Array, bool]:
    """Return a change of the masses, and whether it cut the spread of scores to a hundredth.

    The change is summed on its own, so that it stays accurate when it is tiny. ``scores`` is
    updated in place.
    """
    change = np.zeros(masses.size)
    level = masses.sum()
    target = 0.0
    for _ in range(max_steps):
        best, worst = _extremes(scores, masses, change)
        lowest = np.inf if worst < 0 else scores[worst]
        price = phi_slope(phi, level)
        room = phi.max_level - level
        gain_by_adding = scores[best] - price if room > 0 else -np.inf
        gain_by_removing = price - lowest
        spread = max(scores[best] - lowest, gain_by_adding, gain_by_removing)
        if not spread > target:
            return change, True
        if spread == gain_by_adding:
            mass = _origin_step(phi, level, 1.0, scores[best], hessian[best, best], room)
            level += mass
            _add(hessian, scores, change, best, mass)
        elif spread == gain_by_removing:
            held = masses[worst] + change[worst]
            mass = _origin_step(phi, level, -1.0, lowest, hessian[worst, worst], held)
            level = max(level - mass, 0.0)
            _remove(hessian, scores, masses, change, worst, mass)
        else:
            away, mass = _away_atom(hessian, scores, masses, change, best)
            _remove(hessian, scores, masses, change, away, mass)
            _add(hessian, scores, change, best, mass)
        # The first step sets the target, unless it only tops a ball up by a rounding error.
        if target == 0 and mass > 1e-12 * level:
            target = _REDUCTION * spread
    return change, False


@kernel
def _extremes(scores: Array, masses: Array, change: Array) -> tuple[int, int]:
    """Return the best atom, and the worst that holds mass or -1."""
    best, worst = 0, -1
    lowest = np.inf
    for i in range(scores.size):
        if scores[i] > scores[best]:
            best = i
        if scores[i] < lowest and masses[i] + change[i] > 0:
            worst, lowest = i, scores[i]
    return best, worst


@kernel
def _away_atom(
    hessian: Array, scores: Array, masses: Array, change: Array, best: int
) -> tuple[int, float]:
    """Return the atom whose mass would gain most per unit of distance, and how much to move.

    Choosing by curvature, as in Fan, Chen and Lin's solver for support vector machines, lets
    nearly parallel atoms trade mass in one step.
    """
    away = best
    largest_gain = mass = 0.0
    for i in range(scores.size):
        slope = scores[best] - scores[i]
        held = masses[i] + change[i]
        if slope > 0 and held > 0:
            diagonal = hessian[best, best] + hessian[i, i]
            curvature = max(diagonal - 2 * hessian[best, i], 1e-15 * diagonal)  # above rounding
            gain = slope * (slope / curvature)
            if gain > largest_gain:
                away, largest_gain = i, gain
                mass = min(slope / curvature, held)
    return away, mass


@kernel
def _origin_step(
    phi: CompiledPenalty, level: float, sign: float, score: float, curvature: float, limit: float
) -> float:
    """Return the mass to add (sign 1) or remove (sign -1), within a factor two of the best."""
    gain = sign * (score - phi_slope(phi, level))
    mass = min(gain / curvature, limit) if curvature > 0 else limit
    if mass == np.inf:
        mass = level if level > 0 else 1.0
    while mass > 0:
        new_price = phi_slope(phi, max(level + sign * mass, 0.0))
        remaining_gain = sign * (score - new_price) - curvature * mass
        if remaining_gain >= -1e-3 * gain:  # an overshoot this small is not worth a halving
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
