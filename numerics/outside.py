"""What a long vector holds outside a few places."""

import numpy as np

from gaugebench.numerics.checks import Array

_PIECE = 2**15  # entries whose copy stays in the cache, where a whole copy would fault pages in


def outside(sizes: Array, places: Array) -> tuple[float, float]:
    """Return the sum of squares and the largest of nonnegative sizes, but for ascending places."""
    squares = largest = 0.0
    for start in range(0, sizes.size, _PIECE):
        piece = sizes[start : start + _PIECE].copy()
        first, stop = np.searchsorted(places, [start, start + _PIECE])
        piece[places[first:stop] - start] = 0
        squares += float(piece @ piece)
        largest = max(largest, float(piece.max()))
    return squares, largest
