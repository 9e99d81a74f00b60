"""Gauges that are a least value over an affine set, found by operator splitting."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import inner
from gaugebench.problems.atoms.base import Atoms

Step = Callable[[Array], Array]

_MEMORY = 20  # past steps that Anderson acceleration mixes
_LEAST_STEPS = 50
_MOST_STEPS = 5_000
_MOST_WORK = 2e7  # entries, over all steps


def least_preimage(atoms: Atoms, start: Array, onto_kernel: Step) -> Array:
    """Minimise the gauge over ``start`` plus a subspace, given the projection onto the subspace."""
    level = atoms.gauge(start)
    if level == 0:
        return start
    # With this weight, the prox moves a point by about ||start||.
    weight = inner(start, start) / level if level < np.inf else atoms.support(start)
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

    def prox_and_residual(w: Array) -> tuple[Array, Array]:
        """The plain iteration is w <- T(w) = w + residual."""
        y = prox(w)
        return y, project(2 * y - w) - y

    w = start
    y, residual = prox_and_residual(w)
    map_changes: deque[Array] = deque(maxlen=_MEMORY)  # of T(w), from each step to the next
    residual_changes: deque[Array] = deque(maxlen=_MEMORY)
    for _ in range(int(np.clip(_MOST_WORK / start.size, _LEAST_STEPS, _MOST_STEPS))):
        deadline.check()
        length = np.linalg.norm(residual)
        if length <= 1e-13 * np.linalg.norm(w):
            break
        step = residual - _anderson_correction(map_changes, residual_changes, residual)
        y, next_residual = prox_and_residual(w + step)
        if map_changes and np.linalg.norm(next_residual) > length:  # fall back on the plain step
            step = residual
            y, next_residual = prox_and_residual(w + step)
        map_changes.append((step + next_residual - residual).ravel())
        residual_changes.append((next_residual - residual).ravel())
        w = w + step
        residual = next_residual
    return y


def _anderson_correction(
    map_changes: Sequence[Array], residual_changes: Sequence[Array], residual: Array
) -> Array:
    """Fit the residual by its past changes, and return the same mixture of T's changes."""
    if not residual_changes:
        return np.zeros_like(residual)
    past = np.array(residual_changes)
    gram = (past.conj() @ past.T).real
    ridge = 1e-10 * (np.trace(gram) + inner(residual, residual))  # the changes are near dependent
    gram += ridge * np.eye(len(gram))
    mixture = np.linalg.solve(gram, (past.conj() @ residual.ravel()).real)
    return (mixture @ np.array(map_changes)).reshape(residual.shape)
