"""The two moves that change the rank: atoms come in, and atoms go out."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import inner
from gaugebench.solvers.low_rank.factors import column_inners, squared_lengths
from gaugebench.solvers.low_rank.forms import Form, State

_MOST_BACKTRACKS = 20
_ROUNDING = 1e-13  # of the function's value


def with_atoms(form: Form, state: State, atoms: Array, gains: Array) -> State:
    """Add atoms in proportion to their gains over the weight, by a Newton step along that ray."""
    direction = atoms * np.sqrt(2 * gains)
    image = form.factorisation.predict(direction)
    step = np.divide(inner(gains, gains), form.curvature(state) * inner(image, image))
    del image  # it is as large as the data
    for _ in range(_MOST_BACKTRACKS):  # under a quadratic loss and `Linear`, the first is exact
        grown = form.restart(np.hstack([state.factors, np.sqrt(step) * direction]), state)
        if _is_no_worse(grown, state):
            return grown
        step /= 4
    return form.restart(state.factors, state)


def without_idle_atoms(form: Form, state: State) -> State:
    """Balance the factors, and drop each atom without which the function would be lower.

    L-BFGS would only shrink such an atom, and ever more slowly.
    """
    factorisation = form.factorisation
    factors = factorisation.balanced(factorisation.point(state.factors))
    coefficients = squared_lengths(factors) / 2
    scores = column_inners(factors, state.scores(factors)) / (2 * coefficients)
    savings = coefficients * (state.weight - scores)  # of dropping each, to first order
    curvature = form.curvature(state)
    idle = []  # largest first
    for k in np.flatnonzero(savings > 0):
        image = factorisation.predict(factors[:, [k]])
        if curvature * inner(image, image) / 2 <= savings[k]:
            idle.append(k)
    while True:  # that was an estimate, and for one atom at a time
        pruned = form.restart(np.ascontiguousarray(np.delete(factors, idle, axis=1)), state)
        if not idle or _is_no_worse(pruned, state):
            return pruned
        idle = idle[(len(idle) + 1) // 2 :]


def _is_no_worse(new: State, old: State) -> bool:
    return new.value <= old.value + _ROUNDING * abs(old.value)
