"""The two steps of the hybrid method, on the support of the iterate.

Functions that evaluate the loss are formulas: compiled when the loss is, and Python otherwise.
"""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import formula, kernel
from gaugebench.problems.compiled import CompiledSparsifier, gamma_slope, gamma_value, is_lp
from gaugebench.problems.prox.l1_ball import project_magnitudes
from gaugebench.solvers.nonconvex.sparse_loss import SparseLoss
from gaugebench.solvers.shared.level_sets import linearise

BOUNDARY = (
    1e-10  # a slack below this share of the radius counts as none; at 1e-16 the method stalls
)


class Settings(NamedTuple):
    """What stays fixed in a run.

    Attributes
    ----------
    reach : float
        The distance to a vertex, gamma^-1(radius).
    boundary : float
        The slack up to which a step is a gradient projection.
    least_slope : float
        A step that promises less ends the run.
    relaxation : float
        The factor by which each gradient projection first lowers its curvature estimate.
    """

    gamma: CompiledSparsifier
    radius: float
    reach: float
    boundary: float
    least_slope: float
    relaxation: float


class State(NamedTuple):
    """The iterate with f and its gradient on the support, and the two curvature estimates.

    ``slopes`` holds gamma' on the support, and is up to date only on the boundary.
    """

    support: Array
    values: Array
    value: float
    gradient: Array
    level: float
    slopes: Array
    fw_curvature: float
    gp_curvature: float


@formula
def start(
    loss: SparseLoss, gamma: CompiledSparsifier, x: Array, fw_curvature: float, gp_curvature: float
) -> State:
    """Return the state at x.

    Where gamma'(0) is finite, a zero entry may have to enter on the boundary too, so the
    "support" is then every coordinate.
    """
    support = np.flatnonzero(x) if gamma_slope(gamma, 0.0) == np.inf else np.arange(x.size)
    value, gradient = loss.evaluate_on(support, x[support])
    level, slopes = linearise(gamma, x[support])
    return State(support, x[support], value, gradient, level, slopes, fw_curvature, gp_curvature)


@formula
def advance(loss: SparseLoss, settings: Settings, state: State, count: int) -> tuple[State, int]:
    """Take up to ``count`` steps; fewer mean that the method's own rule has stopped it."""
    for done in range(count):
        if settings.radius - state.level > settings.boundary:
            moved, state = _frank_wolfe(loss, settings, state)
        else:
            moved, state = _gradient_projection(loss, settings, state)
        if not moved:
            return state, done
    return state, count


@formula
def _frank_wolfe(loss: SparseLoss, settings: Settings, state: State) -> tuple[bool, State]:
    """Move towards the best vertex s, and stop on the boundary if the step would cross it.

    The direction is (s - x) / reach. That cannot overflow, and it remains a coordinate direction
    when a bounded gamma leaves the set without vertices.
    """
    index, slope = loss.steepest_off(state.support, state.values)
    support, x, gradient, vertex = _with_vertex(state, index, slope)
    sign = -np.sign(gradient[vertex]) if support.size else 0.0
    gap, squared_length = _gap_and_length(x, gradient, vertex, sign, settings.reach)
    if gap <= settings.least_slope:
        return False, state
    curvature = 0.9 * state.fw_curvature
    while curvature < np.inf:
        step = min(gap / (curvature * squared_length), settings.reach)
        step, level = _stay_inside(settings, x, state.level, vertex, sign, step)
        values = _towards(x, vertex, sign, step, settings.reach)
        value, new_gradient = loss.evaluate_on(support, values)
        met = _curvature_met(x, state.value, gradient, values, value, new_gradient)
        if met <= curvature * (1 + 1e-6):
            slopes = state.slopes
            if settings.radius - level <= 2 * settings.boundary:
                level, slopes = linearise(settings.gamma, values)
            new = support, values, value, new_gradient, level, slopes
            return met > -np.inf, State(*new, curvature, state.gp_curvature)
        curvature = max(met, 1.1 * curvature) if met < 2 * curvature else 2 * curvature
    return False, state


@formula
def _gradient_projection(loss: SparseLoss, settings: Settings, state: State) -> tuple[bool, State]:
    """Take a gradient step, and project it onto the ball linearised at x, within x's orthant."""
    curvature = settings.relaxation * state.gp_curvature
    while curvature < np.inf:
        values, move = _projected_step(settings, state, 1 / curvature)
        value, gradient = loss.evaluate_on(state.support, values)
        met = _curvature_met(state.values, state.value, state.gradient, values, value, gradient)
        if met <= curvature * (1 + 1e-6):
            support, values, gradient = _pruned(settings.gamma, state.support, values, gradient)
            level, slopes = linearise(settings.gamma, values)
            # Dropping a tiny entry is a tiny move, but it may free a large share of the radius.
            moved = curvature * move > settings.least_slope or level < state.level * (1 - BOUNDARY)
            new = support, values, value, gradient, level, slopes
            return moved, State(*new, state.fw_curvature, curvature)
        curvature *= 2
    return False, state


@kernel
def _with_vertex(state: State, index: int, slope: float) -> tuple[Array, Array, Array, int]:
    """Return support, values and gradient with the steepest coordinate in them, and its place."""
    size, vertex, steepest = state.support.size, state.support.size, abs(slope)
    for k in range(size):
        if abs(state.gradient[k]) >= steepest:
            vertex, steepest = k, abs(state.gradient[k])
    if vertex < size:
        return state.support, state.values, state.gradient, vertex
    support, values, gradient = (
        np.full(size + 1, index),
        np.zeros(size + 1),
        np.full(size + 1, slope),
    )
    for k in range(size):
        support[k], values[k], gradient[k] = state.support[k], state.values[k], state.gradient[k]
    return support, values, gradient, vertex


@kernel(reorder=True)
def _gap_and_length(
    x: Array, gradient: Array, vertex: int, sign: float, reach: float
) -> tuple[float, float]:
    """Return -<gradient, d> and ||d||^2 for the direction d = sign e_vertex - x / reach."""
    gap, squared_length, shrink = 0.0, 0.0, 1 / reach
    for k in range(x.size):
        direction = (sign if k == vertex else 0.0) - x[k] * shrink
        gap -= gradient[k] * direction
        squared_length += direction**2
    return gap, squared_length


@kernel
def _towards(x: Array, vertex: int, sign: float, step: float, reach: float) -> Array:
    values = (1 - step / reach) * x
    values[vertex] += sign * step
    return values


@kernel
def _level_along(
    settings: Settings, x: Array, level: float, vertex: int, sign: float, step: float
) -> float:
    """Return the level after a step. Homogeneity spares lp the pass over the support."""
    gamma, shrink = settings.gamma, 1 - step / settings.reach
    if shrink < 1 and not is_lp(gamma):
        return linearise(gamma, _towards(x, vertex, sign, step, settings.reach))[0]
    others = level - gamma_value(gamma, abs(x[vertex]))
    if shrink < 1:
        others *= shrink**gamma.power
    return others + gamma_value(gamma, abs(shrink * x[vertex] + sign * step))


@kernel
def _stay_inside(
    settings: Settings, x: Array, level: float, vertex: int, sign: float, step: float
) -> tuple[float, float]:
    """Shorten a step that leaves the ball, so that it ends just inside; return it and the level.

    The bisection is geometric, since for small p the answer may be 1e-100 of the first step.
    """
    ceiling = settings.radius * (1 - BOUNDARY / 4)
    reached = _level_along(settings, x, level, vertex, sign, step)
    if reached <= ceiling:
        return step, reached
    inside, outside, inside_level = 0.0, step, level
    for _ in range(100):
        trial = np.sqrt(inside) * np.sqrt(outside) if inside > 0 else outside * (outside / step) / 4
        reached = _level_along(settings, x, level, vertex, sign, trial)
        if reached > ceiling:
            outside = trial
        else:
            inside, inside_level = trial, reached
            if ceiling - reached <= BOUNDARY / 2 * settings.radius:
                break
    return inside, inside_level


@kernel
def _projected_step(settings: Settings, state: State, step_size: float) -> tuple[Array, float]:
    """Return the new values, and the largest change among them."""
    x = state.values
    signs, targets = np.empty(x.size), np.empty(x.size)
    budget = settings.radius * (1 - 1e-15 * np.sqrt(x.size)) - state.level  # room for rounding
    for k in range(x.size):
        signs[k] = np.sign(x[k] if x[k] != 0 else -state.gradient[k])
        targets[k] = signs[k] * (x[k] - step_size * state.gradient[k])
        if x[k] != 0:
            budget += state.slopes[k] * abs(x[k])
    values, move = project_magnitudes(targets, state.slopes, budget), 0.0
    for k in range(x.size):
        values[k] *= signs[k]
        move = max(move, abs(values[k] - x[k]))
    return values, move


@kernel
def _pruned(
    gamma: CompiledSparsifier, support: Array, values: Array, gradient: Array
) -> tuple[Array, Array, Array]:
    if gamma_slope(gamma, 0.0) < np.inf or np.count_nonzero(values) == values.size:
        return support, values, gradient
    kept = np.flatnonzero(values)
    return support[kept], values[kept], gradient[kept]


@kernel(reorder=True)
def _curvature_met(
    x: Array, value: float, gradient: Array, new_x: Array, new_value: float, new_gradient: Array
) -> float:
    """Return the least M for which the quadratic model at x lies above f at the new point.

    When rounding hides the change in f, the change in the gradient tells instead. If nothing
    has moved, the answer is minus infinity.
    """
    linear, turn, squared_length, moved = 0.0, 0.0, 0.0, False
    for k in range(x.size):
        change = new_x[k] - x[k]
        linear += gradient[k] * change
        turn += (new_gradient[k] - gradient[k]) * change
        squared_length += change**2
        moved |= change != 0
    if squared_length == 0:
        return 0.0 if moved else -np.inf
    remainder = new_value - value - linear
    return (turn if abs(remainder) < 1e-8 * abs(value) else 2 * remainder) / squared_length
