"""Newton steps on the support, where the penalty is smooth."""

from collections.abc import Iterator

import numpy as np

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.numerics.panels import cholesky
from gaugebench.solvers.working_set.blocks import segment_norm
from gaugebench.solvers.working_set.costs import LONGEST_CALL

# Duplicate columns, or more columns than rows, make the Hessian singular. This share of its
# diagonal, for each unknown, outweighs what rounding can take from its least eigenvalue.
_RIDGE = 1e-14
_MAX_HALVINGS = 20  # of the plain Newton step


def newton_points(
    hessian: Array,
    gradient: Array,
    x: Array,
    starts: Array,
    thresholds: Array,
    nonnegative: bool = False,
    damping: float = 0.0,
) -> Iterator[Array]:
    """Yield points to try in place of x, none of whose blocks is zero, the boldest first.

    ``hessian`` and ``gradient`` are those of the quadratic, and are overwritten. Under l1 the
    first point minimises the model on a face of x's orthant. A group's norm is not quadratic, so
    the plain Newton step follows, at ever shorter lengths.

    A norm has no curvature along x_b, so with more groups than the data determine, that step is
    far too long. ``damping`` lends it that share of the curvature across x_b. At one, the step is
    that of reweighted least squares, which always descends.
    """
    _add_penalty(hessian, gradient, x, starts, thresholds, damping)
    np.fill_diagonal(hessian, hessian.diagonal() * (1 + _RIDGE * x.size))
    factor = cholesky(hessian)
    if factor is None:
        return
    rhs = _forward_substitute(factor, gradient)
    step = np.empty(x.size)
    _back_substitute(factor, rhs, step)
    floor = 0.0 if nonnegative else -np.inf
    stops_at_zero = (thresholds > 0) | nonnegative
    boldest = x.copy()
    crossings_per_call = 1 + int(LONGEST_CALL / (x.size**2 * np.diff(starts).max()))
    for _ in range(0, thresholds.size + 1, crossings_per_call):
        if _active_set_path(factor, rhs, boldest, starts, stops_at_zero, crossings_per_call):
            break
        deadline.check()
    yield np.maximum(boldest, floor)
    for halvings in range(_MAX_HALVINGS):
        yield np.maximum(x - step / 2**halvings, floor)


@kernel
def _add_penalty(
    hessian: Array, gradient: Array, x: Array, starts: Array, thresholds: Array, damping: float
) -> None:
    """Add the derivatives of t ||x_b||: undamped, t u and t (I - u u') / ||x_b|| for a unit u."""
    for b in range(thresholds.size):
        norm = segment_norm(x, starts[b], starts[b + 1])
        for i in range(starts[b], starts[b + 1]):
            gradient[i] += thresholds[b] * (x[i] / norm)
            for j in range(i, starts[b + 1]):
                radial = (1 - damping) * (x[i] / norm) * (x[j] / norm)
                hessian[i, j] += thresholds[b] * ((i == j) - radial) / norm


@kernel
def _active_set_path(
    factor: Array, rhs: Array, x: Array, starts: Array, stops_at_zero: Array, most_crossings: int
) -> bool:
    """Follow the Newton step until a block crosses zero, fix it there, and go on without it.

    A group crosses zero when it becomes orthogonal to where it was. ``factor`` is the upper
    triangular R with R'R = H, and R'rhs is the gradient. Each block that leaves is cut out of both.
    x moves in place. Return whether it has arrived; if not, another call goes on from there.
    """
    step = np.empty(x.size)
    for _ in range(min(most_crossings, stops_at_zero.size + 1)):
        _back_substitute(factor, rhs, step)
        share = 1.0  # of the step, up to the first crossing
        leaving = -1
        for b in range(stops_at_zero.size):
            square = inward = 0.0
            for j in range(starts[b], starts[b + 1]):
                square += x[j] * x[j]
                inward += x[j] * step[j]
            if stops_at_zero[b] and square < share * inward:
                share = square / inward
                leaving = b
        for j in range(x.size):
            x[j] -= share * step[j]
            rhs[j] *= 1 - share
        if leaving < 0:
            return True
        for j in range(starts[leaving], starts[leaving + 1]):
            for i in range(j + 1):
                rhs[i] -= factor[i, j] * x[j]
            x[j] = 0.0
            _delete_unknown(factor, rhs, j)
    return False


@kernel(reorder=True)
def _forward_substitute(factor: Array, vector: Array) -> Array:
    """Overwrite ``vector`` with the solution y of R'y = vector."""
    for i in range(vector.size):
        value = vector[i] / factor[i, i]
        vector[i] = value
        row = factor[i, i + 1 :]
        rest = vector[i + 1 :]
        for j in range(rest.size):
            rest[j] -= value * row[j]
    return vector


@kernel(reorder=True)
def _back_substitute(factor: Array, vector: Array, solution: Array) -> None:
    """Solve R solution = vector."""
    for i in range(vector.size - 1, -1, -1):
        row = factor[i, i + 1 :]
        known = solution[i + 1 :]
        total = 0.0
        for j in range(known.size):
            total += row[j] * known[j]
        solution[i] = (vector[i] - total) / factor[i, i]


@kernel(reorder=True)
def _delete_unknown(factor: Array, rhs: Array, k: int) -> None:
    """Clear row k of [R, rhs] by Givens rotations, so that later steps leave x_k alone."""
    for i in range(k + 1, rhs.size):
        if factor[k, i] != 0:
            radius = np.sqrt(factor[i, i] ** 2 + factor[k, i] ** 2)
            cos, sin = factor[i, i] / radius, factor[k, i] / radius
            row, deleted = factor[i, i:], factor[k, i:]
            for j in range(row.size):
                row[j], deleted[j] = (
                    cos * row[j] + sin * deleted[j],
                    cos * deleted[j] - sin * row[j],
                )
            rhs[i], rhs[k] = cos * rhs[i] + sin * rhs[k], cos * rhs[k] - sin * rhs[i]
            deleted[0] = 0.0
    rhs[k] = 0.0
    for i in range(k):
        factor[i, k] = 0.0
