"""Newton steps on the support, where the penalty is smooth."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dpotrf

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.solvers.working_set.blocks import length

# Duplicate columns, or more columns than rows, make the Hessian singular. This share of its
# diagonal, for each unknown, outweighs what rounding can take from its least eigenvalue.
_RIDGE = 1e-14


def newton_points(
    hessian: Array, gradient: Array, x: Array, starts: Array, thresholds: Array
) -> Iterator[Array]:
    """Yield points to try in place of x, none of whose blocks is zero, the boldest first.

    ``hessian`` and ``gradient`` are those of the quadratic, and are overwritten. Under l1 the
    first point minimises the model on a face of x's orthant. A group's norm is not quadratic, so
    the plain Newton step follows, at ever shorter lengths.
    """
    _add_penalty(hessian, gradient, x, starts, thresholds)
    np.fill_diagonal(hessian, hessian.diagonal() * (1 + _RIDGE * x.size))
    factor, failed = dpotrf(hessian.T, lower=True, clean=False, overwrite_a=True)
    if failed:
        return
    pull, step = _forward(factor.T, gradient), np.empty(x.size)
    _backward(factor.T, pull, step)
    yield _follow(factor.T, pull, x.copy(), starts, thresholds)
    yield from (x - step / 2**halvings for halvings in range(20))


@kernel
def _add_penalty(
    hessian: Array, gradient: Array, x: Array, starts: Array, thresholds: Array
) -> None:
    """Add the derivatives of t ||x_b||, which are t u and t (I - u u') / ||x_b|| for a unit u."""
    for b in range(thresholds.size):
        size = length(x, starts[b], starts[b + 1])
        for i in range(starts[b], starts[b + 1]):
            gradient[i] += thresholds[b] * (x[i] / size)
            for j in range(i, starts[b + 1]):
                hessian[i, j] += thresholds[b] * ((i == j) - (x[i] / size) * (x[j] / size)) / size


@kernel
def _follow(factor: Array, pull: Array, x: Array, starts: Array, thresholds: Array) -> Array:
    """Step until a block turns back on itself, set it to zero, and go on without it.

    ``factor`` is the upper triangular R with R'R = H, and R'pull is the gradient. Each block
    that leaves is cut out of both.
    """
    step = np.empty(x.size)
    for _ in range(thresholds.size + 1):
        _backward(factor, pull, step)
        share, leaving = 1.0, -1
        for b in range(thresholds.size):
            square, inward = 0.0, 0.0
            for j in range(starts[b], starts[b + 1]):
                square += x[j] * x[j]
                inward += x[j] * step[j]
            if thresholds[b] > 0 and square < share * inward:
                share, leaving = square / inward, b
        for j in range(x.size):
            x[j] -= share * step[j]
            pull[j] *= 1 - share
        if leaving < 0:
            break
        for j in range(starts[leaving], starts[leaving + 1]):
            for i in range(j + 1):
                pull[i] -= factor[i, j] * x[j]
            x[j] = 0.0
            _delete(factor, pull, j)
    return x


@kernel(reorder=True)
def _forward(factor: Array, vector: Array) -> Array:
    """Overwrite ``vector`` with the solution y of R'y = vector."""
    for i in range(vector.size):
        vector[i] = value = vector[i] / factor[i, i]
        row, rest = factor[i, i + 1 :], vector[i + 1 :]
        for j in range(rest.size):
            rest[j] -= value * row[j]
    return vector


@kernel(reorder=True)
def _backward(factor: Array, vector: Array, solution: Array) -> None:
    """Solve R solution = vector."""
    for i in range(vector.size - 1, -1, -1):
        row, known, total = factor[i, i + 1 :], solution[i + 1 :], 0.0
        for j in range(known.size):
            total += row[j] * known[j]
        solution[i] = (vector[i] - total) / factor[i, i]


@kernel(reorder=True)
def _delete(factor: Array, pull: Array, k: int) -> None:
    """Rotate row k of [R, pull] into the rows below, so that later steps leave x_k alone."""
    for i in range(k + 1, pull.size):
        if factor[k, i] != 0:
            radius = np.sqrt(factor[i, i] ** 2 + factor[k, i] ** 2)
            cos, sin = factor[i, i] / radius, factor[k, i] / radius
            row, spare = factor[i, i:], factor[k, i:]
            for j in range(row.size):
                row[j], spare[j] = cos * row[j] + sin * spare[j], cos * spare[j] - sin * row[j]
            pull[i], pull[k] = cos * pull[i] + sin * pull[k], cos * pull[k] - sin * pull[i]
            spare[0] = 0.0
    pull[k] = 0.0
    for i in range(k):
        factor[i, k] = 0.0
