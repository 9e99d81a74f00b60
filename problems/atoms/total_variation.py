"""Steps, whose gauge is the total variation of a vector."""

from typing import Any, NamedTuple

import numpy as np

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.problems.atoms.blocks import Blocks


class TotalVariation(Blocks):
    """Unit steps up and down, with gauge sum_i |x_(i+1) - x_i| on real vectors.

    Block i is the step between entries i and i + 1, shifted to have mean zero. The constant
    vector is a free direction (Fan et al., 2020, Example 4.6).
    """

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        if len(shape) != 1 or shape[0] < 2 or dtype.kind == "c":
            raise ValueError(
                f"TotalVariation needs a real vector of two entries or more, "
                f"but x has shape {shape} and type {dtype}"
            )

    def analyse(self, z: Gradient) -> Array:
        self.check(z.shape, z.dtype)
        return np.cumsum(z.mean() - z[:-1])

    def synthesise(self, y: Array, shape: tuple[int, ...]) -> Array:
        x = np.concatenate(([0.0], np.cumsum(y)))
        return x - x.mean()

    def latent(self, x: Point) -> Array:
        x = dense(x)
        self.check(x.shape, x.dtype)
        return np.diff(x)

    def free_directions(self, shape: tuple[int, ...]) -> Array:
        return np.full((1, *shape), shape[0] ** -0.5)

    @property
    def has_prox(self) -> bool:
        return True

    def prox(self, v: Array, weight: float) -> Array:
        if weight == 0:
            return v.astype(float)
        mean = v.mean()
        if weight >= self.support(v):
            return np.full(v.size, mean)
        return mean + _denoise(v - mean, float(weight))

    def project(self, v: Array, radius: float) -> Array:
        """The prox's gauge is convex and piecewise linear in its weight: follow it by Newton."""
        weight, previous_rate = 0.0, np.inf
        while True:
            deadline.check()
            x = self.prox(v, weight)
            level, _, normal = plateaus(x)
            rate = float(normal @ normal)
            if not (level > radius and rate < previous_rate):  # else it is on a new piece
                break
            weight, previous_rate = weight + (level - radius) / rate, rate
        return x.mean() + (x - x.mean()) * (radius / level) if level > radius else x


class Plateaus(NamedTuple):
    """A vector's total variation, and the ``lengths`` of its runs of equal entries.

    ``normal`` is the gradient of the total variation along the runs' unit vectors.
    """

    level: float
    lengths: Array
    normal: Array


def plateaus(x: Array) -> Plateaus:
    """Find the runs of equal entries."""
    steps = np.diff(x)
    jumps = np.flatnonzero(steps != 0)
    lengths = np.diff(jumps, prepend=-1, append=steps.size)
    signs = np.sign(steps[jumps])
    normal = -np.diff(signs, prepend=0, append=0) / np.sqrt(lengths)
    return Plateaus(float(signs @ steps[jumps]), lengths, normal)


@kernel
def _denoise(v: Array, weight: float) -> Array:
    """Return the prox in linear time, by dynamic programming.

    The least cost of the entries so far has a piecewise linear derivative in the last entry.
    Each new entry clips that derivative to [-weight, weight] and adds x - v_i. Its knots are
    held in a double-ended queue, with the change of slope at each.
    """
    n = v.size
    knots, slope_changes = np.empty(2 * n), np.empty(2 * n)
    first, last = n, n - 1  # the ends of the queue, which starts empty
    lows, highs = np.empty(n), np.empty(n)
    for i in range(n):
        previous_clip = weight if i > 0 else 0.0
        clip = weight if i < n - 1 else 0.0  # the last entry is where the derivative vanishes
        # From the left, find where the derivative, slope * x + offset, reaches -clip.
        slope, offset = 1.0, -v[i] - previous_clip
        while first <= last and slope * knots[first] + offset < -clip:
            slope += slope_changes[first]
            offset -= slope_changes[first] * knots[first]
            first += 1
        lows[i] = (-clip - offset) / slope
        low_slope = slope
        # From the right, find where it reaches +clip.
        slope, offset = 1.0, -v[i] + previous_clip
        while first <= last and slope * knots[last] + offset > clip:
            slope -= slope_changes[last]
            offset += slope_changes[last] * knots[last]
            last -= 1
        highs[i] = (clip - offset) / slope
        first -= 1
        last += 1
        knots[first], slope_changes[first] = lows[i], low_slope
        knots[last], slope_changes[last] = highs[i], -slope
    x = lows  # going back, x_i is x_(i+1) clipped to [lows_i, highs_i]
    for i in range(n - 2, -1, -1):
        x[i] = min(max(x[i + 1], lows[i]), highs[i])
    return x
