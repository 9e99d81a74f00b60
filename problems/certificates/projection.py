"""A short stand-in for a sparse point of a projection, on which it is cheap to judge."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.outside import outside
from gaugebench.numerics.points import inner


def on_support(y: Array, sizes: Array, x: Array) -> tuple[float, Array, Array]:
    """Return ||x - y||^2 / 2, and x and z = y - x on the support of x and on one entry more.

    ``sizes`` is |y|. Under unweighted l1 atoms all zeros of x have the same threshold, so the
    one with the largest |y_i| violates the first-order conditions the most, and stands for all.
    """
    support = np.flatnonzero(x != 0)
    dropped_squares, largest_dropped = outside(sizes, support)
    z = y[support] - x[support]
    value = (inner(z, z) + dropped_squares) / 2
    return value, np.append(x[support], 0), np.append(z, largest_dropped)
