"""The default solver on two problems of 500 x 5,000, by the wall time of the whole call."""

import numpy as np

import gaugebench as gb

from .families import cell, sparse
from .families.instance import LINEAR, NOISY
from .measure import ratio


class BasisPursuitDenoising:
    """spgl1's time to come within 1e-6, over ours to prove it. Target: 3."""

    unit = "ratio"

    def setup(self) -> None:
        self.instance = sparse.l1(np.random.default_rng(0), 1)
        self.result = cell.solve(self.instance, NOISY)

    def track_speedup_over_spgl1(self) -> float:
        theirs = min(cell.peer_time(self.instance, NOISY, self.result).seconds for _ in range(3))
        return theirs / cell.wall_time(self.instance, NOISY)[1]


class OverlappingWindows:
    """The time to copy each window's columns and solve disjoint groups, over ours. Target: 1."""

    unit = "ratio"

    def setup(self) -> None:
        self.problem = sparse.overlapping(np.random.default_rng(0), 1).pose(LINEAR)
        self._by_hand()
        self._as_posed()

    def _by_hand(self) -> None:
        gb.solve(sparse.copied_apart(self.problem), "working-set", tol=1e-6)

    def _as_posed(self) -> None:
        given = self.problem
        loss, atoms = gb.LeastSquares(given.loss.A.matrix, given.loss.b), given.atoms.groups
        gb.solve(gb.Problem(loss, given.penalty, gb.Groups(atoms)), tol=1e-6)

    def track_speedup_over_copying(self) -> float:
        return ratio(self._by_hand, self._as_posed)
