"""The prox of a penalty of the level, over all the parts of a lifting, with its Jacobian.

Each part is shrunk with a weight of its own. Newton's method finds those weights: the levels are
convex in them, so it converges from any start, and ends because they are piecewise linear.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.lifting import Lifting
from gaugebench.problems.penalties import Ball, Linear
from gaugebench.solvers.ssnal.shrinkage import Shrinkage, shrinkage

_MOST_NEWTON_STEPS = 100
_ROUNDING = 1e-15  # of a weight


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
        for count in range(_MOST_NEWTON_STEPS):
            rates, multipliers = self._rates, self._newton_step()
            if (np.abs(multipliers - self.multipliers) <= _ROUNDING * multipliers).all():
                return
            self._shrink(multipliers)
            if count > 0 and np.allclose(rates, self._rates, rtol=1e-12, atol=0):  # the same piece
                return

    def _newton_step(self) -> Array:
        """Return the multipliers that would be right if the levels were straight."""
        levels, rates, multipliers = self._levels, self._rates, self.multipliers
        if not rates.any():
            return multipliers
        if isinstance(self._penalty, Ball) and not self._takes_largest:
            return np.maximum(multipliers + (levels.sum() - self._penalty.radius) / rates.sum(), 0)
        falls = rates > 0
        heights = (levels + rates * multipliers)[falls]  # the levels at a multiplier of zero
        if isinstance(self._penalty, Ball):
            ceiling = self._penalty.radius
        else:
            ceiling = _common_level(heights, rates[falls], self._penalty.weight)
        multipliers = multipliers.copy()
        multipliers[falls] += (levels[falls] - ceiling) / rates[falls]
        return np.maximum(multipliers, 0)


def _common_level(heights: Array, rates: Array, weight: float) -> float:
    """Return the least s >= 0 at which the (heights - s)_+ / rates add up to at most the weight."""
    order = np.argsort(-heights)
    candidates = (np.cumsum((heights / rates)[order]) - weight) / np.cumsum(1 / rates[order])
    return max(float(candidates.max()), 0.0)
