"""L-BFGS, one step at a time, for a function that may change a little between steps."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Generic, TypeVar

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import inner

_DECREASE, _CURVATURE = 1e-4, 0.9  # the usual constants of Wolfe's two conditions


@dataclass(frozen=True)
class Evaluation:
    """A positive function's value and gradient at y; an infinite value marks y as outside."""

    y: Array
    value: float
    gradient: Array


E = TypeVar("E", bound=Evaluation)


class Lbfgs(Generic[E]):
    """The last ``memory`` pairs of a step s and the change g in the gradient along it.

    ``precondition`` multiplies by an estimate of the inverse Hessian, which the pairs then correct.
    """

    def __init__(self, memory: int, precondition: Callable[[Array], Array] | None = None) -> None:
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=memory)  # s, g and <s, g>
        self._precondition = precondition

    def step(self, evaluate: Callable[[Array], E], current: E) -> E | None:
        """Return a better point, or None if rounding leaves none to be found."""
        better = _wolfe_search(evaluate, current, self._direction(current))
        if better is not None:
            s = better.y - current.y
            g = better.gradient - current.gradient
            if (overlap := inner(s, g)) > 0:
                self._pairs.append((s, g, overlap))
        return better

    def _direction(self, current: E) -> Array:
        """Return the quasi-Newton direction, by the two-loop recursion."""
        direction = -current.gradient
        if not self._pairs and self._precondition is None:  # a first step in the units of y
            return direction * (inner(current.y, current.y) / current.value)
        alphas = []
        for s, g, overlap in reversed(self._pairs):
            alphas.append(inner(s, direction) / overlap)
            direction -= alphas[-1] * g
        direction = self._preconditioned(direction)
        if self._pairs:
            s, g, overlap = self._pairs[-1]
            direction *= overlap / inner(g, self._preconditioned(g))
        for s, g, overlap in self._pairs:
            beta = inner(g, direction) / overlap
            direction += (alphas.pop() - beta) * s
        return direction

    def _preconditioned(self, gradient: Array) -> Array:
        return gradient if self._precondition is None else self._precondition(gradient)


def _wolfe_search(evaluate: Callable[[Array], E], current: E, direction: Array) -> E | None:
    """Bisect for a step that meets Wolfe's conditions."""
    slope = inner(current.gradient, direction)
    low, high = 0.0, inf
    step = 1.0
    for _ in range(50):  # about as many halvings as a float has bits
        if not slope < 0 or step * np.linalg.norm(direction) < 1e-15 * np.linalg.norm(current.y):
            break
        trial = evaluate(current.y + step * direction)
        change = trial.value - current.value
        trial_slope = inner(trial.gradient, direction)
        if abs(change) <= 1e-13 * current.value:  # rounding hides it, so the slope decides
            decreases = trial_slope <= -_CURVATURE * slope
        else:
            decreases = change <= _DECREASE * step * slope
        if not decreases:
            high = step
        elif trial_slope < _CURVATURE * slope:
            low = step
        else:
            return trial
        step = 2 * low if high == inf else (low + high) / 2
    return None
