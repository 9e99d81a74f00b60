"""The two moves that change the rank: atoms come in, and atoms go out."""

from collections.abc import Iterator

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
    balanced = form.restart(factorisation.balanced(factorisation.point(state.factors)), state)
    idle = list(_idle_atoms(form, balanced))
    if not idle:
        return balanced
    while True:  # that was an estimate, and for one atom at a time
        kept = np.ascontiguousarray(np.delete(balanced.factors, idle, axis=1))
        pruned = form.restart(kept, balanced)
        if not idle or _is_no_worse(pruned, balanced):
            return pruned
        idle = idle[: len(idle) // 2]


def _idle_atoms(form: Form, state: State) -> Iterator[int]:
    """Try the atoms from the likeliest to be idle, until dropping one costs more than it saves."""
    savings = column_inners(state.factors, state.residuals) / 2  # to first order
    squares = squared_lengths(state.factors)  # the cost is of second order in these
    curvature = form.curvature(state)
    for k in np.argsort(-savings / squares / squares)[: np.count_nonzero(savings > 0)]:
        image = form.factorisation.predict(state.factors[:, [k]])
        if curvature * inner(image, image) / 2 > savings[k]:
            return
        yield k


def _is_no_worse(new: State, old: State) -> bool:
    return new.value <= old.value + _ROUNDING * abs(old.value)
