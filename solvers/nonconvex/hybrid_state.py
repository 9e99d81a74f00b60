"""The hybrid method's bookkeeping: what stays fixed in a run, and what each iteration hands on."""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import formula, kernel
from gaugebench.problems.compiled import CompiledSparsifier, gamma_inverse, gamma_slope
from gaugebench.problems.losses.base import Loss
from gaugebench.solvers.nonconvex.sparse_loss import AnyLoss, SparseLoss
from gaugebench.solvers.shared.level_sets import linearise, natural_length

# A slack below this share of the radius counts as none. At 1e-16 the method stalls.
BOUNDARY = 1e-10


class Settings(NamedTuple):
    """What stays fixed in a run."""

    gamma: CompiledSparsifier
    radius: float
    vertex_norm: float  # gamma^-1(radius); infinite if gamma stays below the radius
    boundary_slack: float  # x is on the boundary if radius - level is at most this
    stop_slope: float  # a step that promises less ends the run
    relaxation: float  # the factor by which each gradient projection first lowers 1 / beta


class State(NamedTuple):
    """The iterate and what is known there. Vectors hold their entries on the support."""

    support: Array
    x: Array
    value: float
    gradient: Array
    level: float  # sum gamma(|x_i|)
    weights: Array  # gamma'(|x_i|), up to date only on the boundary
    fw_curvature: float  # M
    gp_curvature: float  # 1 / beta


def set_up(
    loss: Loss,
    model: SparseLoss,
    gamma: CompiledSparsifier,
    radius: float,
    x0: Array,
    step_size: float | None,
    line_search: bool,
    stop_tol: float,
) -> tuple[Settings, State]:
    """Return the settings and the first state, for the options of `HybridFwGp`."""
    slope = float(np.abs(loss.gradient(loss.origin())).max())
    curvature = loss.lipschitz
    if not curvature:  # any guess will do, as both kinds of step backtrack
        curvature = (slope if slope != 0 else 1.0) / natural_length(loss)
    if step_size is None:
        step_size = 1 / curvature
        line_search = line_search or loss.lipschitz is None

    vertex_norm = gamma_inverse(gamma, radius * (1 - 1e-15))  # inside, in spite of rounding
    # Frank-Wolfe steps never reach the boundary of an l1 ball, but its linearisation is exact.
    like_l1 = gamma_slope(gamma, vertex_norm) >= 0.99 * gamma_slope(gamma, 0.0)
    boundary_slack = np.inf if like_l1 else BOUNDARY * radius
    relaxation = 0.9 if line_search else 1.0
    settings = Settings(gamma, radius, vertex_norm, boundary_slack, stop_tol * slope, relaxation)

    support = np.arange(x0.size) if _zeros_can_enter(gamma) else np.flatnonzero(x0)
    x = x0[support]
    evaluate = AnyLoss.evaluate_on if isinstance(model, AnyLoss) else _evaluate_compiled
    value, gradient = evaluate(model, support, x)  # type: ignore[arg-type]
    level, weights = linearise(gamma, x)
    return settings, State(support, x, value, gradient, level, weights, curvature, 1 / step_size)


@formula
def after_frank_wolfe(
    settings: Settings,
    state: State,
    support: Array,
    x: Array,
    value: float,
    gradient: Array,
    level: float,
    curvature: float,
) -> State:
    """Return the next state. Its weights cost a pass, so they wait until the boundary is near."""
    weights = state.weights
    if settings.radius - level <= 2 * settings.boundary_slack:
        level, weights = linearise(settings.gamma, x)
    return State(support, x, value, gradient, level, weights, curvature, state.gp_curvature)


@kernel
def after_projection(
    settings: Settings,
    state: State,
    x: Array,
    value: float,
    gradient: Array,
    curvature: float,
    move: float,
) -> tuple[State, bool]:
    """Return the next state, without the entries that became zero, and whether to stop."""
    support = state.support
    if not _zeros_can_enter(settings.gamma) and np.count_nonzero(x) < x.size:
        kept = np.flatnonzero(x)
        support, x, gradient = support[kept], x[kept], gradient[kept]
    level, weights = linearise(settings.gamma, x)
    # Dropping a tiny entry is a tiny move, but it may free a large share of the radius.
    goes_on = curvature * move > settings.stop_slope or level < state.level * (1 - BOUNDARY)
    new = State(support, x, value, gradient, level, weights, state.fw_curvature, curvature)
    return new, not goes_on


@kernel(inline=True)
def _zeros_can_enter(gamma: CompiledSparsifier) -> bool:
    """Whether a zero has a finite weight. If so, the "support" is every coordinate."""
    return gamma_slope(gamma, 0.0) < np.inf


@kernel
def _evaluate_compiled(loss: SparseLoss, support: Array, x: Array) -> tuple[float, Array]:
    return loss.evaluate_on(support, x)
