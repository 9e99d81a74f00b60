"""The hybrid Frank-Wolfe and gradient projection method."""

from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.problems.compiled import CompiledSparsifier, gamma_inverse, gamma_slope
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Batch
from gaugebench.solvers.nonconvex.family import BallSolver
from gaugebench.solvers.nonconvex.hybrid_steps import BOUNDARY, Settings, State, advance, start
from gaugebench.solvers.nonconvex.sparse_loss import AnyLoss, SparseLoss, on_supports
from gaugebench.solvers.shared.level_sets import natural_length


@dataclass(frozen=True)
class HybridFwGp(BallSolver):
    """Frank-Wolfe inside a nonconvex ball, gradient projection on its boundary.

    Every iterate is feasible, the objective never rises, and no smoothing is needed. From
    "Minimization over the nonconvex sparsity constraint using a hybrid first-order method",
    Algorithms 1 and 2, with Remark 2.4 for sparsifiers other than Lp.

    Parameters
    ----------
    step_size : float, optional
        The gradient projection step (beta). By default 1 / L. A step that proves too long is
        halved.
    line_search : bool
        Also let that step grow, as the curvature on a small support may be far below L. It
        always does if L is unknown and no step is given.
    stop_tol : float
        Stop once a step promises less than this share of the gradient's size at the origin.
    """

    name = "hybrid-fw-gp"
    default_max_iter = 1_000_000

    step_size: float | None = None
    line_search: bool = False
    stop_tol: float = 1e-14

    def __post_init__(self) -> None:
        checks.nonnegative("stop_tol", self.stop_tol)
        checks.one_of("line_search", self.line_search, (False, True))
        if self.step_size is not None:
            checks.positive("step_size", self.step_size)

    def unsupported(self, problem: Problem) -> str | None:
        counts = problem.sparsifier is not None and problem.sparsifier.counts_nonzeros
        return super().unsupported(problem) or ("needs a continuous sparsifier" if counts else None)

    def descend(
        self, loss: Loss, gamma: CompiledSparsifier, radius: float, x: Array
    ) -> Generator[Batch, int, None]:
        slope = float(np.abs(loss.gradient(loss.origin())).max())
        curvature = loss.lipschitz or (slope or 1.0) / natural_length(loss)
        searches = self.line_search or (self.step_size is None and loss.lipschitz is None)
        reach = gamma_inverse(gamma, radius * (1 - 1e-15))
        # Frank-Wolfe steps never reach the boundary of an l1 ball, but its linearisation is exact.
        straight = gamma_slope(gamma, reach) >= 0.99 * gamma_slope(gamma, 0.0)
        boundary = np.inf if straight else BOUNDARY * radius
        relaxation = 0.9 if searches else 1.0
        settings = Settings(gamma, radius, reach, boundary, self.stop_tol * slope, relaxation)

        model = on_supports(loss)
        begin, run = (start, advance) if isinstance(model, AnyLoss) else (_start, _advance)
        state = begin(model, gamma, x, curvature, 1 / (self.step_size or 1 / curvature))
        size = 1
        while True:
            state, done = run(model, settings, state, size)
            stopped = done < size
            size = yield Batch(partial(_dense, state, x.size), done + stopped)
            if stopped:
                return


def _dense(state: State, size: int) -> Array:
    x = np.zeros(size)
    x[state.support] = state.values
    return x


@kernel
def _start(loss: SparseLoss, gamma: CompiledSparsifier, x: Array, fw: float, gp: float) -> State:
    return start(loss, gamma, x, fw, gp)


@kernel
def _advance(loss: SparseLoss, settings: Settings, state: State, count: int) -> tuple[State, int]:
    return advance(loss, settings, state, count)
