"""IRBP as a solver. The method's steps are in `solvers/shared/irbp.py`, as lp-PGD uses them too."""

from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.compiled import CompiledSparsifier
from gaugebench.problems.losses.least_squares import SquaredDistance
from gaugebench.solvers.base import Batch
from gaugebench.solvers.nonconvex.family import Projector
from gaugebench.solvers.shared import irbp


@dataclass(frozen=True)
class Irbp(Projector):
    """Projection onto an lp ball through weighted l1 balls, with a vanishing smoothing.

    Each step linearises sum (x_i + e_i)^p at x and projects |y| onto the result. From Yang, Wang
    and Wang, JMLR 23(101), 2022. The smoothing e starts at 2 |x0| if x0 has no zero and that is
    feasible, and otherwise shares out the radius that x0 leaves unused.

    Parameters
    ----------
    stop_tol : float
        Stop when the residuals R_opt and R_fea have fallen by this factor.
    stop_iter : int
        Give up after this many iterations.
    """

    name = "irbp"

    stop_tol: float = irbp.STOP_TOL
    stop_iter: int = irbp.STOP_ITER

    def __post_init__(self) -> None:
        checks.nonnegative("stop_tol", self.stop_tol)
        checks.store(self, stop_iter=checks.count("stop_iter", self.stop_iter, 1))

    def descend(
        self, loss: SquaredDistance, gamma: CompiledSparsifier, radius: float, x: Array
    ) -> Generator[Batch, int, None]:
        setup, state, signed_unit = irbp.start(loss, gamma, radius, x, self.stop_tol)
        batch_size = 1
        while not state.stopped and state.n_iter < self.stop_iter:
            before = state.n_iter
            state = irbp.iterate(setup, state, min(batch_size, self.stop_iter - before))
            signed_x = partial(np.multiply, signed_unit, state.x)
            batch_size = yield Batch(signed_x, state.n_iter - before)
