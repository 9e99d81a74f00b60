"""The hybrid Frank-Wolfe and gradient projection method.

`_iteration` is the paper's Algorithm 1 and `_frank_wolfe_step` its Algorithm 2. Vectors hold only
their entries on the support. Both are compiled if the loss is, and run as Python otherwise.
"""

from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import formula, kernel
from gaugebench.problems.compiled import CompiledSparsifier
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.problem import Problem
from gaugebench.problems.prox.l1_ball import project_magnitudes
from gaugebench.solvers.base import Batch
from gaugebench.solvers.nonconvex.family import BallSolver
from gaugebench.solvers.nonconvex.hybrid_kernels import (
    Segment,
    curvature_needed,
    gap_and_length,
    gradient_step,
    point_along,
    restore_signs,
    segment_to_best_vertex,
    stay_inside,
)
from gaugebench.solvers.nonconvex.hybrid_state import (
    Settings,
    State,
    after_frank_wolfe,
    after_projection,
    set_up,
)
from gaugebench.solvers.nonconvex.sparse_loss import AnyLoss, SparseLoss, dense, on_supports

_ROUNDING = 1 + 1e-6  # a curvature that is exact, as for a quadratic, must pass the decrease tests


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
        if reason := super().unsupported(problem):
            return reason
        if problem.sparsifier is not None and problem.sparsifier.counts_nonzeros:
            return "needs a continuous sparsifier"
        return None

    def descend(
        self, loss: Loss, gamma: CompiledSparsifier, radius: float, x: Array
    ) -> Generator[Batch, int, None]:
        model = on_supports(loss)
        settings, state = set_up(
            loss, model, gamma, radius, x, self.step_size, self.line_search, self.stop_tol
        )
        return _in_batches(model, settings, state, x.size)


@formula
def _iteration(loss: SparseLoss, settings: Settings, state: State) -> tuple[State, bool]:
    """Do one iteration of Algorithm 1; return the next state, and whether to stop."""
    # Line 3: x is inside the ball, so take a Frank-Wolfe step.
    if settings.radius - state.level > settings.boundary_slack:
        # Line 4: the vertex s lies along the gradient's largest entry (Theorem 2.1).
        index, slope = loss.steepest_off(state.support, state.x)
        segment = segment_to_best_vertex(state, index, slope, settings.vertex_norm)
        # Lines 5 and 6: the direction d from x to s, and the gap -<gradient, d>.
        gap, squared_length = gap_and_length(segment)
        # Line 7: no vertex promises descent.
        if gap <= settings.stop_slope:
            return state, True
        # Line 9: move along d, as far as Algorithm 2 says.
        return _frank_wolfe_step(loss, settings, state, segment, gap, squared_length)

    # Line 11: x is on the boundary, so take a gradient projection step.
    curvature = settings.relaxation * state.gp_curvature  # 1 / beta
    while curvature < np.inf:
        # Lines 12 to 14: u = x - beta gradient in x's orthant, and the ball (11) linearised at x.
        signs, u, budget = gradient_step(state, 1 / curvature, settings.radius)
        # Line 15: project u onto that weighted l1 ball.
        x = project_magnitudes(u, state.weights, budget)
        move = restore_signs(x, signs, state.x)
        # The paper's beta is fixed, below 1 / L. Ours is halved until the bound (10) holds.
        value, gradient = loss.evaluate_on(state.support, x)
        needed = curvature_needed(state.x, state.value, state.gradient, x, value, gradient)
        if needed <= curvature * _ROUNDING:
            return after_projection(settings, state, x, value, gradient, curvature, move)
        curvature *= 2
    return state, True


@formula
def _frank_wolfe_step(
    loss: SparseLoss,
    settings: Settings,
    state: State,
    segment: Segment,
    gap: float,
    squared_length: float,
) -> tuple[State, bool]:
    """Move along the segment by Algorithm 2; return the next state, and whether to stop."""
    curvature = 0.9 * state.fw_curvature  # the local estimate M of L, which may fall a little
    while curvature < np.inf:
        # Lines 4 and 7: minimise the quadratic model (12), going no further than the vertex.
        step = min(gap / (curvature * squared_length), segment.vertex_norm)
        # Lines 10 to 13: if that leaves the ball, bisect for the boundary (13). The paper does so
        # after its loop; done here, f is evaluated only at points that may be kept.
        step, level = stay_inside(settings.gamma, settings.radius, segment, state.level, step)
        x = point_along(segment, step)
        # Line 5: the decrease is sufficient if the model lies above f at the new point.
        value, gradient = loss.evaluate_on(segment.support, x)
        needed = curvature_needed(segment.x, state.value, segment.gradient, x, value, gradient)
        if needed <= curvature * _ROUNDING:
            new = after_frank_wolfe(
                settings, state, segment.support, x, value, gradient, level, curvature
            )
            return new, needed == -np.inf  # the step was too short to change x
        # Line 6: raise M towards what was needed, by a factor between 1.1 and 2.
        curvature = max(needed, 1.1 * curvature) if needed < 2 * curvature else 2 * curvature
    return state, True


def _in_batches(
    loss: SparseLoss, settings: Settings, state: State, n_entries: int
) -> Generator[Batch, int, None]:
    """Do as many iterations at a time as the driver allows."""
    iterate = _iterate if isinstance(loss, AnyLoss) else _iterate_compiled
    batch_size = 1
    stopped = False
    while not stopped:
        state, n_iter, stopped = iterate(loss, settings, state, batch_size)
        batch_size = yield Batch(partial(dense, state.support, state.x, n_entries), n_iter)


@formula
def _iterate(
    loss: SparseLoss, settings: Settings, state: State, count: int
) -> tuple[State, int, bool]:
    for n_iter in range(1, count + 1):
        state, stopped = _iteration(loss, settings, state)
        if stopped:
            return state, n_iter, True
    return state, count, False


@kernel
def _iterate_compiled(
    loss: SparseLoss, settings: Settings, state: State, count: int
) -> tuple[State, int, bool]:
    return _iterate(loss, settings, state, count)
