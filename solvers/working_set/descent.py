"""Block coordinate descent with Anderson acceleration."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import add_column, column_dot
from gaugebench.numerics.jit import kernel
from gaugebench.solvers.working_set.blocks import segment_norm
from gaugebench.solvers.working_set.quadratic import Quadratic, model_value

_MEMORY = 5  # sweeps of the support from which a point is extrapolated
SWEEPS_PER_ROUND = _MEMORY + 1
_MAX_PROX_STEPS = 50
# Lehmer's random numbers, which repeat from run to run and take no time to compile.
_MULTIPLIER, _MODULUS = 48271, 2**31 - 1


@kernel
def descend(
    q: Quadratic,
    curvatures: Array,
    thresholds: Array,
    x: Array,
    image: Array,
    goal: float,
    rounds: int,
    shuffles: bool,
) -> float:
    """Lower q(x) + sum_b thresholds_b ||x_b|| in place; return the latest violation.

    A round sweeps every block, then the nonzero ones a few times, and then extrapolates. If it
    ``shuffles``, each round takes the nonzero ones in a new order.
    """
    starts = q.blocks.starts
    everything = np.arange(thresholds.size)
    support = np.empty(thresholds.size, np.int64)
    points = np.empty((_MEMORY + 1, x.size))
    images = np.empty((_MEMORY + 1, image.size))
    violation = np.inf
    state = 1
    for _ in range(rounds):
        violation = _sweep(q, curvatures, thresholds, everything, x, image)
        if not violation > goal:
            break
        size = 0
        for b in everything:
            if segment_norm(x, starts[b], starts[b + 1]) > 0:
                state = (_MULTIPLIER * state) % _MODULUS
                place = state % (size + 1) if shuffles else size  # Fisher and Yates, inside out
                support[size] = support[place]
                support[place] = b
                size += 1
        for k in range(_MEMORY + 1):
            if k > 0:
                _sweep(q, curvatures, thresholds, support[:size], x, image)
            _copy(x, points[k])
            _copy(image, images[k])
        mixture = _anderson_weights(points)
        _mix(mixture, points)
        _mix(mixture, images)
        if model_value(q, thresholds, points[0], images[0]) < model_value(q, thresholds, x, image):
            _copy(points[0], x)
            _copy(images[0], image)
    return violation


@kernel
def _sweep(
    q: Quadratic, curvatures: Array, thresholds: Array, blocks: Array, x: Array, image: Array
) -> float:
    """Take a proximal gradient step in each block; return the largest violation met.

    With the diagonal D of ``curvatures``, block b moves to the y that minimises
    <y, D y> / 2 - <c, y> + t ||y||, where c = D x_b - grad_b q(x) and t is its threshold.
    """
    # Handing q to a helper inside the loop would cost more in reference counts than the work.
    columns, is_gram, scale, anchor, gradient, partition, ridge, means, slots = q
    starts, _, inverse_norms, nonnegative = partition
    linear_terms = np.empty(x.size)  # c
    worst = 0.0
    for b in blocks:
        start, stop = starts[b], starts[b + 1]
        threshold = thresholds[b]
        square = 0.0
        for j in range(start, stop):
            if is_gram:
                product = image[j]
            else:
                product = column_dot(columns, j, image) - means[j] * image[slots[j]]
            partial = gradient[j] + scale * product + ridge * (x[j] - anchor[j])
            term = curvatures[j] * x[j] - partial
            linear_terms[j] = term
            square += term * term
        is_group = stop > start + 1
        pull = term if nonnegative else abs(term)
        excess = (np.sqrt(square) if is_group else pull) - threshold
        norm = 0.0
        if is_group and excess > 0:
            norm = _prox_norm(linear_terms[start:stop], curvatures[start:stop], threshold, excess)
        for j in range(start, stop):
            if not excess > 0 or linear_terms[j] == 0:
                value = 0.0
            elif is_group:
                value = linear_terms[j] * norm / (curvatures[j] * norm + threshold)
            else:  # soft thresholding
                value = np.copysign(excess, term) / curvatures[j]
            if value != x[j]:
                add_column(columns, j, value - x[j], image)
                image[slots[j]] += (value - x[j]) * means[j]
                worst = max(worst, abs(value - x[j]) * curvatures[j] * inverse_norms[b])
                x[j] = value
    return worst


@kernel
def _prox_norm(linear_terms: Array, curvatures: Array, threshold: float, excess: float) -> float:
    """Return s = ||y|| for the y that minimises sum_j (D_j y_j^2 / 2 - c_j y_j) + t ||y||.

    Then y_j = c_j s / (D_j s + t), so s makes the vector c / (D s + t) a unit vector. The inverse
    of its length is concave in s, and Newton's method climbs to the root from below.
    """
    largest_curvature = 0.0
    for j in range(curvatures.size):
        largest_curvature = max(largest_curvature, curvatures[j])
    norm = excess / largest_curvature  # a lower bound, as the excess is ||c|| - t
    if threshold == 0:  # then y does not depend on s
        return norm
    for _ in range(_MAX_PROX_STEPS):
        square = slope = 0.0
        for j in range(curvatures.size):
            denominator = curvatures[j] * norm + threshold
            square += (linear_terms[j] / denominator) ** 2
            slope += (linear_terms[j] / denominator) ** 2 * curvatures[j] / denominator
        step = square * (np.sqrt(square) - 1) / slope
        norm += max(step, 0.0)
        if not step > 1e-9 * norm:  # convergence is quadratic, so the next step would be rounding
            break
    return norm


@kernel(reorder=True)
def _anderson_weights(points: Array) -> Array:
    """Return the weights, of sum 1, that make the shortest mix of the steps between points."""
    system = np.empty((_MEMORY, _MEMORY))
    weights = np.ones(_MEMORY)
    for a in range(_MEMORY):
        for b in range(a + 1):
            total = 0.0
            for j in range(points.shape[1]):
                total += (points[a + 1, j] - points[a, j]) * (points[b + 1, j] - points[b, j])
            system[a, b] = system[b, a] = total
        system[a, a] *= 1 + 1e-10  # a ridge, as successive steps are nearly parallel
    for a in range(_MEMORY):  # Gauss-Jordan; a breakdown gives NaN, which the caller turns down
        for b in range(_MEMORY):
            if b != a:
                factor = system[b, a] / system[a, a]
                weights[b] -= factor * weights[a]
                for c in range(_MEMORY):
                    system[b, c] -= factor * system[a, c]
    total = 0.0
    for a in range(_MEMORY):
        weights[a] /= system[a, a]
        total += weights[a]
    for a in range(_MEMORY):
        weights[a] /= total
    return weights


@kernel
def _mix(weights: Array, rows: Array) -> None:
    """Overwrite the first row with the affine combination of the others."""
    for j in range(rows.shape[1]):
        shift = 0.0
        for k in range(_MEMORY - 1):
            shift += weights[k] * (rows[k + 1, j] - rows[_MEMORY, j])
        rows[0, j] = rows[_MEMORY, j] + shift


@kernel
def _copy(source: Array, target: Array) -> None:
    """Copy by a loop: slice assignment would cost seconds of compilation."""
    for i in range(source.size):
        target[i] = source[i]
