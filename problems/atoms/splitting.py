"""Gauges that are a least value over an affine set, found by operator splitting."""

from collections.abc import Callable

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import inner
from gaugebench.problems.atoms.base import Atoms

Step = Callable[[Array], Array]

_MEMORY = 20
_MOST_STEPS = 5_000
_MOST_WORK = 2e7  # entries, over all steps


def least_preimage(atoms: Atoms, start: Array, onto_kernel: Step) -> Array:
    """Minimise the gauge over ``start`` plus a subspace, given the projection onto the subspace."""
    level, support = atoms.gauge(start), atoms.support(start)
    if level == 0:
        return start
    weight = inner(start, start) / level if level < np.inf else support
    found = douglas_rachford(
        lambda v: atoms.prox(v, weight), lambda v: start + onto_kernel(v - start), start
    )
    move = onto_kernel(found - start)
    # The end of the move may lie just outside the atoms' cone, so shorter ones are tried too.
    return min((start + (1 - cut) * move for cut in (0, 1e-9, 1e-6, 1e-3, 1)), key=atoms.gauge)


def douglas_rachford(prox: Step, project: Step, start: Array) -> Array:
    """Minimise a function over an affine set, with safeguarded Anderson acceleration.

    The answer is a value of ``prox``: in the function's domain, but only near the affine set.
    """

    def move(w: Array) -> tuple[Array, Array]:
        y = prox(w)
        return y, project(2 * y - w) - y

    w, (y, step) = start, move(start)
    changes: list[Array] = []
    turns: list[Array] = []
    for _ in range(int(np.clip(_MOST_WORK / start.size, 50, _MOST_STEPS))):
        if (length := np.linalg.norm(step)) <= 1e-13 * np.linalg.norm(w):
            break
        shift = step - _extrapolation(changes, turns, step)
        y, following = move(w + shift)
        if changes and np.linalg.norm(following) > length:
            shift, (y, following) = step, move(w + step)
        changes = [*changes[1 - _MEMORY :], (shift + following - step).ravel()]
        turns = [*turns[1 - _MEMORY :], (following - step).ravel()]
        w, step = w + shift, following
    return y


def _extrapolation(changes: list[Array], turns: list[Array], step: Array) -> Array:
    """Mix the past changes of the iterate in the way that would best cancel the step."""
    if not turns:
        return np.zeros_like(step)
    past = np.array(turns)
    gram = (past.conj() @ past.T).real
    gram += 1e-10 * (np.trace(gram) + inner(step, step)) * np.eye(len(gram))
    mixture = np.linalg.solve(gram, (past.conj() @ step.ravel()).real)
    return (mixture @ np.array(changes)).reshape(step.shape)
