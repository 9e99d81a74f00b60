"""A quadratic model of the loss, whose Hessian comes from columns B or from their Gram matrix."""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns, add_column, column_dot
from gaugebench.numerics.jit import kernel
from gaugebench.solvers.working_set.blocks import Partition, segment_norm


class Quadratic(NamedTuple):
    """q(x) = <gradient, d> + <d, H d> / 2 for d = x - anchor.

    The Hessian is H = scale * (B'B - M'M) + ridge I, and ``columns`` holds B or the matrix in
    brackets. M is what an intercept takes out of columns that are not centred, so as to stay
    sparse. It has a row for each intercept, and in column j the one entry ``means[j]``.

    A point travels with its *image*: the stored matrix times d, and then M d, to which coordinate
    j adds at ``slots[j]``. Moving a coordinate costs a column either way; a partial derivative
    costs another with B, and nothing with the Gram matrix.
    """

    columns: Columns
    is_gram: bool
    scale: float
    anchor: Array
    gradient: Array
    blocks: Partition
    ridge: float
    means: Array
    slots: Array


@kernel
def _hessian_entry(q: Quadratic, j: int, image: Array) -> float:
    """Return entry j of H d without the ridge, from the image of d."""
    if q.is_gram:
        return q.scale * image[j]
    return q.scale * (column_dot(q.columns, j, image) - q.means[j] * image[q.slots[j]])


@kernel
def _add_to_image(q: Quadratic, j: int, change: float, image: Array) -> None:
    add_column(q.columns, j, change, image)
    image[q.slots[j]] += change * q.means[j]


@kernel
def partials(q: Quadratic, coordinates: Array, x: Array, image: Array) -> Array:
    """Return some partial derivatives of q."""
    values = np.empty(coordinates.size)
    for i, j in enumerate(coordinates):
        values[i] = q.gradient[j] + _hessian_entry(q, j, image) + q.ridge * (x[j] - q.anchor[j])
    return values


@kernel
def move(q: Quadratic, coordinates: Array, values: Array, x: Array, image: Array) -> None:
    """Set some coordinates of x, and keep its image in step."""
    for i, j in enumerate(coordinates):
        _add_to_image(q, j, values[i] - x[j], image)
        x[j] = values[i]


@kernel
def model_value(q: Quadratic, thresholds: Array, x: Array, image: Array) -> float:
    """Return q(x) + sum_b thresholds_b ||x_b||, less its value at the anchor; inf if x is barred.

    Every term is formed from d, so that rounding shrinks with the step. For the norms this uses
    ||x|| - ||a|| = <x + a, x - a> / (||x|| + ||a||).
    """
    starts = q.blocks.starts
    anchor = q.anchor
    total = 0.0
    for b in range(thresholds.size):
        start, stop = starts[b], starts[b + 1]
        norm_sum = segment_norm(x, start, stop) + segment_norm(anchor, start, stop)
        if q.blocks.nonnegative and x[start] < 0:
            return np.inf
        if norm_sum > 0:
            for j in range(start, stop):
                slope = q.gradient[j] + thresholds[b] * ((x[j] + anchor[j]) / norm_sum)
                total += (slope + q.ridge / 2 * (x[j] - anchor[j])) * (x[j] - anchor[j])
    for i in range(q.columns.n_rows, image.size):
        total -= q.scale / 2 * image[i] ** 2
    for i in range(q.columns.n_rows):
        total += q.scale / 2 * image[i] * (x[i] - anchor[i] if q.is_gram else image[i])
    return total


@kernel
def diagonal_bound(q: Quadratic, diagonal: Array, image: Array) -> Array:
    """Return a diagonal D that is at least H on each block, whatever the scale of its columns.

    D_i sums |H_ij| sqrt(H_ii / H_jj) over the block, which is Gershgorin's bound once H is scaled
    to a unit diagonal. ``image`` is zero, and serves as scratch space.
    """
    starts = q.blocks.starts
    bound = diagonal.copy()
    for b in range(starts.size - 1):
        for i in range(starts[b] + 1, starts[b + 1]):
            _add_to_image(q, i, 1.0, image)
            for j in range(starts[b], i):
                coupling = abs(_hessian_entry(q, j, image))
                if coupling > 0 and diagonal[i] > 0 and diagonal[j] > 0:
                    bound[i] += coupling * np.sqrt(diagonal[i] / diagonal[j])
                    bound[j] += coupling * np.sqrt(diagonal[j] / diagonal[i])
            _add_to_image(q, i, -1.0, image)
    return bound
