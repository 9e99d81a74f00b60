"""Two remedies for rounding in the least gauge under least squares.

The dual point is a residual. Nearly exact data leave it so short that the rounding of b blurs its
direction, the more so if columns differ in length or are nearly dependent.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.solvers.working_set.blocks import block_norms
from gaugebench.solvers.working_set.candidates import Candidates
from gaugebench.solvers.working_set.restricted import Restricted

_MOST_FACTORING_WORK = 1e9  # rows times atoms squared: about half a second
_MOST_ENTRIES = 1e7


def realigned(restricted: Restricted, y: Array, weight: float) -> Array | None:
    """Return the nearest point to y at which each atom of x scores the weight, if affordable."""
    subset, x = restricted.subset, restricted.x
    norms = block_norms(x, subset.blocks.starts)
    used = np.flatnonzero(norms)
    n_entries = y.size * used.size
    if not 0 < n_entries <= _MOST_ENTRIES or n_entries * used.size > _MOST_FACTORING_WORK:
        return None
    block_of = np.repeat(np.arange(norms.size), np.diff(subset.blocks.starts))
    images = np.array([subset.image(np.where(block_of == b, x / norms[b], 0.0)) for b in used])
    misses = weight * subset.blocks.weights[used] - images @ y
    lengths = np.linalg.norm(images, axis=1)
    lengths[lengths == 0] = 1
    return y + np.linalg.lstsq(images / lengths[:, None], misses / lengths)[0]


def bulk_of(latent: Array, candidates: Candidates, share: float) -> Array:
    """Shorten each block's image by that share of the longest one, or else to zero."""
    starts = candidates.blocks.starts
    lengths = block_norms(latent * candidates.design.norms[candidates.order], starts)
    cut = share * lengths.max()
    return latent * np.repeat(1 - cut / np.maximum(lengths, cut), np.diff(starts))


def remainder(problem: MinimumGauge, bulk: Point) -> MinimumGauge:
    """Return the problem of fitting what ``bulk`` leaves of the targets.

    If a solution's blocks are shortened, what they lose solves this problem, with the same dual
    point. Its targets are short, and so is their rounding.
    """
    assert isinstance(problem.loss, LeastSquares)
    loss, model = copy(problem.loss), problem.loss.linear_model
    fitted = model.data.apply(bulk).reshape(model.b.shape)
    loss._pose(replace(model, b=model.b - fitted), loss.scale)
    return replace(problem, loss=loss)
