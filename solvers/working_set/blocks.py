"""Blocks of consecutive coordinates: the groups, or under l1 the coordinates one by one."""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel


class Partition(NamedTuple):
    """Block b holds the coordinates ``starts[b]:starts[b + 1]``, and has the gauge w_b ||x_b||.

    ``units`` is 1 / ||A_b||. It turns a gradient into the length of a residual, in which
    columns of any scale compare and share one rounding error.
    """

    starts: Array
    weights: Array
    units: Array

    def take(self, blocks: Array) -> tuple["Partition", Array]:
        """Return the partition of some blocks, and the coordinates that it covers."""
        firsts = self.starts[blocks]
        sizes = self.starts[blocks + 1] - firsts
        starts = np.concatenate(([0], np.cumsum(sizes)))
        coordinates = np.repeat(firsts - starts[:-1], sizes) + np.arange(starts[-1])
        return Partition(starts, self.weights[blocks], self.units[blocks]), coordinates


@kernel(inline=True)
def length(x: Array, start: int, stop: int) -> float:
    """Return the Euclidean norm of ``x[start:stop]``."""
    if stop == start + 1:
        return abs(x[start])
    total = 0.0
    for j in range(start, stop):
        total += x[j] * x[j]
    return np.sqrt(total)


@kernel
def lengths(x: Array, starts: Array) -> Array:
    """Return the Euclidean norm of each block of x."""
    sizes = np.empty(starts.size - 1)
    for b in range(sizes.size):
        sizes[b] = length(x, starts[b], starts[b + 1])
    return sizes


@kernel
def largest_violation(blocks: Partition, thresholds: Array, x: Array, gradient: Array) -> float:
    """Return the most that gradient_b + thresholds_b * d||x_b|| misses zero by, in b's unit."""
    starts, worst = blocks.starts, 0.0
    for b in range(thresholds.size):
        size = length(x, starts[b], starts[b + 1])
        if size == 0:
            distance = length(gradient, starts[b], starts[b + 1]) - thresholds[b]
        else:
            total = 0.0
            for j in range(starts[b], starts[b + 1]):
                total += (gradient[j] + thresholds[b] * (x[j] / size)) ** 2
            distance = np.sqrt(total)
        worst = max(worst, distance * blocks.units[b])
    return worst
