"""Proximal gradient steps for least squares, which become conjugate gradients on a fixed support.

A step takes one product with A and one with its adjoint. From a *base* y, it goes to

    x = prox(y + length * A*(b - Ay) + beta * last move),

where beta makes the new move conjugate to the last. The next base is the least point on the line
through y and x, with the penalty replaced by its tangent at x. That is exact for as long as no
sign changes. A base need be neither sparse nor feasible, so the iterate is x.
"""

from math import inf, sqrt
from typing import NamedTuple, Self

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Operator
from gaugebench.numerics.points import dense, inner
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.certificates.certificate import relative

_MOST_TRIALS = 30  # of one step, each half as long as the last
_SHORTEST_SHARE = 0.1  # of a move, which the base follows even if the line's least point is behind
_MOST_GROWTH = 1.3  # of the length in one step: where a gauge is curved, its tangent overshoots
_NEAR_MISS = 0.7  # of the last step's multiplier: an entry that scores less stays zero for now


class Fit(NamedTuple):
    """x, b - Ax and A*(b - Ax), or a change in them. All are affine, so sums take no product."""

    x: Array
    residual: Array
    correlations: Array

    def minus(self, other: Self) -> "Fit":
        """Return the change from another fit to this one."""
        return Fit(*map(np.subtract, self, other))

    def plus(self, change: Self, share: float = 1.0) -> "Fit":
        """Return the fit after a share of a change."""
        return Fit(*(mine + share * step for mine, step in zip(self, change, strict=True)))


class ConjugateSteps:
    """Descends ||b - Ax||^2 / 2 + weight * gauge(x) within a ball. All three may change on the way.

    Attributes
    ----------
    fit : Fit
        The iterate.
    gauge, top_score : float
        Its gauge, and the highest score of an atom against its correlations.
    base : Fit
        Where the next step starts.
    fall : float
        A lower bound on what the last step has taken off the objective.
    """

    fit: Fit

    def __init__(self, A: Operator, b: Array, atoms: Atoms, x: Array) -> None:
        self._A, self._b, self._atoms = A, b, atoms
        self._move_to(x, b - A.apply(x) if x.any() else b)
        self.base, self.fall = self.fit, inf
        self._move: Fit | None = None
        # The gauge's multiplier in the last step: the weight, or more on the ball's boundary.
        self._multiplier = self.top_score / 2  # a guess, which keeps the first step sparse
        # One over the mean squared length of a column, if the residual were noise.
        _, r, z = self.fit
        self._length = relative(inner(r, r) / r.size, inner(z, z) / z.size) if z.any() else 1.0

    def step(self, weight: float, radius: float = inf) -> bool:
        """Take a step that does not raise the objective. Return whether there is one."""
        for _ in range(_MOST_TRIALS):
            x, subgradient = self._propose(weight, radius)
            residual = self._b - self._A.apply(x)
            change, image = x - self.fit.x, self.fit.residual - residual
            # Unlike a difference of objectives, this bound does not drown in their rounding.
            self.fall = inner(self.fit.correlations - subgradient, change) - inner(image, image) / 2
            if self.fall >= 0:
                self._move_to(x, residual)
                self._search_line(subgradient)
                return True
            if self._move is None:
                self._length /= 2
            self.base, self._move = self.fit, None
        return False

    def shift_targets(self, change: Fit) -> None:
        """Add the residual of a change to b."""
        self._b = self._b + change.residual
        self.fit, self.base = self.fit.plus(change), self.base.plus(change)

    def _propose(self, weight: float, radius: float) -> tuple[Array, Array]:
        """Return the next x, and the subgradient of the penalty there that the prox shows."""
        places, atoms = self._near_support(max(weight, _NEAR_MISS * self._multiplier))
        y, length = self.base.x[places], self._length

        def prox(v: Array) -> Array:
            x = atoms.prox(v, length * weight)
            return x if atoms.gauge(x) <= radius else atoms.project(v, radius)

        v = y + length * self.base.correlations[places]
        x = prox(v)
        if (last := self._move) is not None:  # Hestenes and Stiefel's beta, on the support
            is_used = x != 0
            overlap = inner(is_used * (x - y), last.correlations[places])
            beta = max(overlap, 0.0) / inner(last.residual, last.residual)
            v += beta * is_used * last.x[places]
            x = prox(v)
        subgradient = (v - x) / length
        self._multiplier = atoms.penalised_support(subgradient)
        whole_x, whole_subgradient = np.zeros((2, *self.base.x.shape), x.dtype)
        whole_x[places], whole_subgradient[places] = x, subgradient
        return whole_x, whole_subgradient

    def _near_support(self, least_score: float) -> tuple[tuple[Array | slice, ...], Atoms]:
        """Return the entries that a step may move, and the atoms on them.

        A prox of all the entries of `L1` would cost as much as a fast transform.
        """
        atoms, (y, _, z) = self._atoms, self.base
        if type(atoms) is not L1:
            return (slice(None),), atoms
        floors = least_score if atoms.weights is None else least_score * atoms.weights
        places = np.nonzero((y != 0) | (np.abs(atoms.allowed_part(z)) >= floors))
        if places[0].size == 0:
            return (slice(None),), atoms
        weights = None if atoms.weights is None else atoms.weights[places]
        return places, L1(weights, nonnegative=atoms.nonnegative)

    def _move_to(self, x: Array, residual: Array) -> None:
        self.fit = Fit(x, residual, dense(self._A.adjoint(residual)))
        self.gauge = self._atoms.gauge(x)
        self.top_score = self._atoms.penalised_support(self.fit.correlations)

    def _search_line(self, subgradient: Array) -> None:
        """Move the base towards the iterate, and let the next step's length follow half way."""
        move = self.fit.minus(self.base)
        curvature = inner(move.residual, move.residual)
        if curvature == 0:
            self.base, self._move = self.fit, None
            return
        slope = inner(self.base.correlations - subgradient, move.x)
        share = max(slope / curvature, _SHORTEST_SHARE)
        self.base, self._move = self.base.plus(move, share), move
        self._length *= min(sqrt(share), _MOST_GROWTH)
