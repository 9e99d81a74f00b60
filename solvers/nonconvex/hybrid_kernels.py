"""The inner loops of the hybrid method, in the order in which an iteration calls them."""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.problems.compiled import CompiledSparsifier, gamma_value, is_lp
from gaugebench.solvers.nonconvex.hybrid_state import BOUNDARY, State
from gaugebench.solvers.shared.level_sets import linearise


class Segment(NamedTuple):
    """From x to the vertex s = sign * vertex_norm * e_vertex, on the support of the two.

    Its direction is d = (s - x) / vertex_norm, so the paper's step is ours over vertex_norm. This
    d cannot overflow, and is a coordinate direction when a bounded gamma leaves no vertices.
    """

    support: Array
    x: Array
    gradient: Array
    vertex: int  # a position in the support
    sign: float
    vertex_norm: float


@kernel
def segment_to_best_vertex(state: State, index: int, slope: float, vertex_norm: float) -> Segment:
    """Return the segment, given the index and value of the steepest entry off the support."""
    size = state.support.size
    vertex = size
    steepest = abs(slope)
    for k in range(size):
        if abs(state.gradient[k]) >= steepest:
            vertex = k
            steepest = abs(state.gradient[k])
    if vertex < size:
        sign = -np.sign(state.gradient[vertex])
        return Segment(state.support, state.x, state.gradient, vertex, sign, vertex_norm)

    # The vertex brings a new entry, which goes last.
    support = np.full(size + 1, index)
    x = np.zeros(size + 1)
    gradient = np.full(size + 1, slope)
    for k in range(size):
        support[k] = state.support[k]
        x[k] = state.x[k]
        gradient[k] = state.gradient[k]
    return Segment(support, x, gradient, vertex, -np.sign(slope), vertex_norm)


@kernel(reorder=True)
def gap_and_length(segment: Segment) -> tuple[float, float]:
    """Return -<gradient, d> and ||d||^2."""
    _, x, gradient, vertex, sign, vertex_norm = segment
    scale = 1 / vertex_norm
    gap = squared_length = 0.0
    for k in range(x.size):
        direction = (sign if k == vertex else 0.0) - x[k] * scale
        gap -= gradient[k] * direction
        squared_length += direction**2
    return gap, squared_length


@kernel
def stay_inside(
    gamma: CompiledSparsifier, radius: float, segment: Segment, level: float, step: float
) -> tuple[float, float]:
    """Shorten a step that leaves the ball, so that it ends just inside; return it and the level.

    It aims for a slack between 1/4 and 3/4 of `BOUNDARY`, which no rounding takes off the boundary.
    The bisection is geometric, since for small p the answer may be 1e-100 of the first step.
    """
    ceiling = radius * (1 - BOUNDARY / 4)
    reached = _level_along(gamma, segment, level, step)
    if reached <= ceiling:
        return step, reached
    inside, outside = 0.0, step
    inside_level = level
    for _ in range(100):
        # Until a point inside is known, each trial squares the share of the step that is left.
        trial = np.sqrt(inside) * np.sqrt(outside) if inside > 0 else outside * (outside / step) / 4
        reached = _level_along(gamma, segment, level, trial)
        if reached > ceiling:
            outside = trial
        else:
            inside = trial
            inside_level = reached
            if ceiling - reached <= BOUNDARY / 2 * radius:
                break
    return inside, inside_level


@kernel(inline=True)
def _level_along(gamma: CompiledSparsifier, segment: Segment, level: float, step: float) -> float:
    """Return the level of x + step d, given that of x. Homogeneity spares lp a pass over x."""
    shrink = 1 - step / segment.vertex_norm
    if shrink < 1 and not is_lp(gamma):
        return linearise(gamma, point_along(segment, step))[0]
    entry = segment.x[segment.vertex]
    others = level - gamma_value(gamma, abs(entry))
    if shrink < 1:
        others *= shrink**gamma.power
    return others + gamma_value(gamma, abs(shrink * entry + segment.sign * step))


@kernel
def point_along(segment: Segment, step: float) -> Array:
    """Return x + step d."""
    x = (1 - step / segment.vertex_norm) * segment.x
    x[segment.vertex] += segment.sign * step
    return x


@kernel
def gradient_step(state: State, step_size: float, radius: float) -> tuple[Array, Array, float]:
    """Return an orthant's signs, the gradient step times them, and the weighted l1 ball's radius.

    The orthant is x's, and downhill where x is zero. The radius is radius - level + <w, |x|>.
    """
    x = state.x
    signs = np.empty(x.size)
    u = np.empty(x.size)
    budget = radius * (1 - 1e-15 * np.sqrt(x.size)) - state.level  # with room for rounding
    for k in range(x.size):
        signs[k] = np.sign(x[k] if x[k] != 0 else -state.gradient[k])
        u[k] = signs[k] * (x[k] - step_size * state.gradient[k])
        if x[k] != 0:
            budget += state.weights[k] * abs(x[k])
    return signs, u, budget


@kernel
def restore_signs(x: Array, signs: Array, previous: Array) -> float:
    """Multiply x by the signs, in place; return its largest change from the previous point."""
    move = 0.0
    for k in range(x.size):
        x[k] *= signs[k]
        move = max(move, abs(x[k] - previous[k]))
    return move


@kernel(reorder=True)
def curvature_needed(
    x: Array, value: float, gradient: Array, new_x: Array, new_value: float, new_gradient: Array
) -> float:
    """Return the least M for which the quadratic model at x lies above f at the new point.

    If nothing has moved, the answer is minus infinity.
    """
    linear_term = gradient_change = squared_length = 0.0
    moved = False
    for k in range(x.size):
        change = new_x[k] - x[k]
        linear_term += gradient[k] * change
        gradient_change += (new_gradient[k] - gradient[k]) * change
        squared_length += change**2
        moved |= change != 0
    if squared_length == 0:  # the square of a tiny move underflows
        return 0.0 if moved else -np.inf
    remainder = new_value - value - linear_term
    if abs(remainder) < 1e-8 * abs(value):  # rounding hides it, but the gradients still tell
        return gradient_change / squared_length
    return 2 * remainder / squared_length
