"""The prox of a penalty of the level, over all the parts of a lifting, with its Jacobian.

Each part is shrunk with a weight of its own. Newton's method finds those weights: the levels are
convex in them, so it converges from any start, and ends because they are piecewise linear.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.lifting import Lifting
from gaugebench.problems.penalties import Ball, Linear
from gaugebench.solvers.ssnal.shrinkage import Shrinkage, shrinkage

_MOST_NEWTON_STEPS = 100
_ROUNDING = 1e-15  # of a weight
_SAME_RATE = 1e-12


class _Lines(NamedTuple):
    """For each part, the level height - rate * multiplier."""

    heights: Array
    rates: Array


@dataclass(frozen=True)
class Face:
    """The Jacobian P (I - Q Q') P' of a prox.

    Attributes
    ----------
    blocks : list
        P', which is block diagonal with one block for each part.
    normals : array
        Q', whose orthonormal rows are the directions that a constraint on the levels forbids.
    """

    blocks: list[Any]
    normals: Array

    def tangent(self, moves: Array) -> Array:
        """Multiply a vector or a matrix by I - Q Q'."""
        return moves - self.normals.T @ (self.normals @ moves) if self.normals.size else moves


class Prox:
    """The minimiser of ||y - v||^2 / (2 step) + penalty(level(y)).

    ``guess`` is the ``multipliers`` of a prox nearby: the weights of the parts, over the step.
    """

    def __init__(
        self, lifting: Lifting, penalty: Linear | Ball, v: Array, step: float, guess: Array
    ) -> None:
        self._penalty = penalty
        self._takes_largest = lifting.takes_largest
        self._step = step
        self._costs = np.array([part.cost for part in lifting.parts])
        self._parts: list[Shrinkage] = [shrinkage(p.atoms, y) for p, y in lifting.pieces(v)]
        if isinstance(penalty, Linear) and not lifting.takes_largest:
            self._shrink(np.full(len(self._parts), penalty.weight))
        else:
            self._find_multipliers(guess)
        self.point = np.concatenate([part.point() for part in self._parts])

    @cached_property
    def face(self) -> Face:
        """The Jacobian."""
        blocks = [part.face() for part in self._parts]
        gradients = [
            cost * part.normal for cost, part in zip(self._costs, self._parts, strict=True)
        ]
        is_held = (self.multipliers > 0) & (self._rates > 0)
        sums = np.eye(is_held.size)[is_held]  # each row adds up the levels that must not change
        if isinstance(self._penalty, Linear):
            sums = np.diff(sums, axis=0) if self._takes_largest else sums[:0]
        elif not self._takes_largest and is_held.any():
            sums = sums.sum(axis=0, keepdims=True)
        normals = np.hstack(list(map(np.outer, sums.T, gradients)))
        return Face(blocks, np.linalg.qr(normals.T)[0].T if normals.size else normals)

    def _shrink(self, multipliers: Array) -> None:
        """Find each part's level, and the rate at which it falls as the multiplier rises."""
        deadline.check()
        self.multipliers = multipliers
        for part, weight in zip(self._parts, self._step * self._costs * multipliers, strict=True):
            part.shrink(weight)
        self._levels = self._costs * [part.level for part in self._parts]
        self._rates = self._step * self._costs**2 * [p.normal @ p.normal for p in self._parts]

    def _find_multipliers(self, guess: Array) -> None:
        self._shrink(guess)
        is_flat = self._rates == 0  # Newton's method cannot tell how far to go back
        if not self._takes_largest:
            is_flat[:] = is_flat.all()
        if guess[is_flat].any():
            self._shrink(np.where(is_flat, 0.0, guess))
        tangents = self._tangents(None)
        for count in range(_MOST_NEWTON_STEPS):
            multipliers = self._multipliers_on(tangents)
            if (np.abs(multipliers - self.multipliers) <= _ROUNDING * multipliers).all():
                return
            self._shrink(multipliers)
            previous, tangents = tangents, self._tangents(tangents)
            is_same_piece = np.abs(tangents.rates - previous.rates) <= _SAME_RATE * previous.rates
            if count > 0 and is_same_piece.all():
                return

    def _tangents(self, previous: _Lines | None) -> _Lines:
        """Return the levels' tangents. Under a maximum, a part that has vanished keeps its last."""
        lines = _Lines(self._levels + self._rates * self.multipliers, self._rates)
        if previous is None or not self._takes_largest:
            return lines
        return _Lines(*np.where(self._rates > 0, lines, previous))

    def _multipliers_on(self, lines: _Lines) -> Array:
        """Return the multipliers that would be right if the levels were these lines."""
        falls = lines.rates > 0
        if not falls.any():
            return self.multipliers
        heights, rates = lines.heights[falls], lines.rates[falls]
        if isinstance(self._penalty, Linear):
            ceiling = _common_level(heights, rates, self._penalty.weight)
        else:
            ceiling = self._penalty.radius
        if not self._takes_largest:
            return np.full(falls.size, max(heights.sum() - ceiling, 0) / rates.sum())
        multipliers = np.zeros(falls.size)
        multipliers[falls] = np.maximum(heights - ceiling, 0) / rates
        return multipliers


def _common_level(heights: Array, rates: Array, weight: float) -> float:
    """Return the least s >= 0 at which the (heights - s)_+ / rates add up to at most the weight."""
    order = np.argsort(-heights)
    candidates = (np.cumsum((heights / rates)[order]) - weight) / np.cumsum(1 / rates[order])
    return max(float(candidates.max()), 0.0)
