"""Blocks of consecutive coordinates: the groups, or under l1 the coordinates one by one."""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel


class Partition(NamedTuple):
    """Block b holds the coordinates ``starts[b]:starts[b + 1]``, and has the gauge w_b ||x_b||.

    ``inverse_norms`` is 1 / ||A_b||. Every violation is multiplied by it, so that columns of any
    scale compare and share one rounding error. If ``nonnegative``, blocks are single coordinates
    that may not fall below zero.
    """

    starts: Array
    weights: Array
    inverse_norms: Array
    nonnegative: bool

    def take(self, blocks: Array) -> tuple["Partition", Array]:
        """Return the partition of some blocks, and the coordinates that it covers."""
        firsts = self.starts[blocks]
        sizes = self.starts[blocks + 1] - firsts
        starts = np.concatenate(([0], np.cumsum(sizes)))
        coordinates = np.repeat(firsts - starts[:-1], sizes) + np.arange(starts[-1])
        part = Partition(starts, self.weights[blocks], self.inverse_norms[blocks], self.nonnegative)
        return part, coordinates


@kernel(inline=True)
def segment_norm(x: Array, start: int, stop: int) -> float:
    """Return the Euclidean norm of ``x[start:stop]``."""
    if stop == start + 1:
        return abs(x[start])
    total = 0.0
    for j in range(start, stop):
        total += x[j] * x[j]
    return np.sqrt(total)


@kernel
def block_norms(x: Array, starts: Array) -> Array:
    """Return the Euclidean norm of each block of x."""
    norms = np.empty(starts.size - 1)
    for b in range(norms.size):
        norms[b] = segment_norm(x, starts[b], starts[b + 1])
    return norms


@kernel
def largest_violation(blocks: Partition, thresholds: Array, x: Array, gradient: Array) -> float:
    """Return the largest dist(-gradient_b, thresholds_b * subdifferential of ||x_b||) / ||A_b||."""
    starts = blocks.starts
    worst = 0.0
    for b in range(thresholds.size):
        norm = segment_norm(x, starts[b], starts[b + 1])
        if norm == 0 and blocks.nonnegative:
            distance = -gradient[starts[b]] - thresholds[b]
        elif norm == 0:
            distance = segment_norm(gradient, starts[b], starts[b + 1]) - thresholds[b]
        else:
            total = 0.0
            for j in range(starts[b], starts[b + 1]):
                total += (gradient[j] + thresholds[b] * (x[j] / norm)) ** 2
            distance = np.sqrt(total)
        worst = max(worst, distance * blocks.inverse_norms[b])
    return worst
