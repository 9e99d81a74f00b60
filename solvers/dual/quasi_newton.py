"""L-BFGS, one step at a time, for a function that may change a little between steps."""

from collections import deque
from collections.abc import Callable
from math import inf
from typing import Generic, Protocol, TypeVar

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import inner


class Evaluation(Protocol):
    """A positive function's value and gradient at y; an infinite value marks y as outside."""

    @property
    def y(self) -> Array: ...
    @property
    def value(self) -> float: ...
    @property
    def gradient(self) -> Array: ...


E = TypeVar("E", bound=Evaluation)


class Lbfgs(Generic[E]):
    """The last ``memory`` moves, and how the gradient turned in each."""

    def __init__(self, memory: int) -> None:
        self._past: deque[tuple[Array, Array]] = deque(maxlen=memory)

    def step(self, evaluate: Callable[[Array], E], here: E) -> E | None:
        """Return a better point, or None if rounding leaves none to be found."""
        there = _search(evaluate, here, self._direction(here))
        if there is not None:
            move, turn = there.y - here.y, there.gradient - here.gradient
            if inner(move, turn) > 0:
                self._past.append((move, turn))
        return there

    def _direction(self, here: E) -> Array:
        direction, shares, past = -here.gradient, [], self._past
        if not past:
            return direction * (inner(here.y, here.y) / here.value)
        for move, turn in reversed(past):
            shares.append(inner(move, direction) / inner(move, turn))
            direction = direction - shares[-1] * turn
        move, turn = past[-1]
        direction = direction * (inner(move, turn) / inner(turn, turn))
        for move, turn in past:
            direction += (shares.pop() - inner(turn, direction) / inner(move, turn)) * move
        return direction


def _search(evaluate: Callable[[Array], E], here: E, direction: Array) -> E | None:
    """Bisect for a Wolfe step. Where rounding hides the fall in value, the slope decides."""
    slope, low, high, step = inner(here.gradient, direction), 0.0, inf, 1.0
    for _ in range(50):
        if not slope < 0 or step * np.linalg.norm(direction) < 1e-15 * np.linalg.norm(here.y):
            break
        there = evaluate(here.y + step * direction)
        rise, new_slope = there.value - here.value, inner(there.gradient, direction)
        hidden = abs(rise) <= 1e-13 * here.value
        if not (new_slope <= -0.9 * slope if hidden else rise <= 1e-4 * step * slope):
            high = step
        elif new_slope < 0.9 * slope:
            low = step
        else:
            return there
        step = 2 * low if high == inf else (low + high) / 2
    return None
