"""A rough search for the atoms that the residual exposes and X lacks."""

from collections.abc import Generator

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.eigensolvers import Product

_LEAST_DEPTH = 4  # products, before which a small residual says little about the top eigenvalue
_MOST_VECTORS = 96  # in the basis
_DEPTH_IF_WIDE = 8  # allowed even if that makes more of them
_MARGIN = 2  # residuals by which the top Ritz value must clear the threshold
_DEPENDENT = 1e-12  # of the block's squared length: a shorter direction adds only rounding


def best_atoms(
    scores: Product, known: Array, start: Array, threshold: float
) -> Generator[None, None, tuple[Array, Array]]:
    """Return the best Ritz pairs of H in a block Krylov space, as many as ``start`` has columns.

    They come in falling order, and are orthogonal to the orthonormal columns of ``known``. The
    space grows until it is clear on which side of the threshold the top eigenvalue lies, and no
    more values are crossing it.

    The search yields after each product, so that a time limit can end it. ARPACK could not be
    paused, would refine what needs no accuracy, and takes one vector at a time.
    """
    count = start.shape[1]
    most_depth = max(_DEPTH_IF_WIDE, _MOST_VECTORS // count)
    basis = np.empty((len(start), known.shape[1] + most_depth * count), start.dtype, order="F")
    first = used = known.shape[1]
    basis[:, :first] = known
    projection = np.zeros((most_depth * count,) * 2, start.dtype)  # of H; its upper triangle
    values, rotation = np.zeros(0), projection[:0, :0]
    n_above = 0  # of the Ritz values that will be returned, above the threshold
    block = start
    for depth in range(1, most_depth + 1):
        block = _orthonormal_rest(block, basis[:, :used])
        if not block.size:
            break
        new = slice(used - first, used - first + block.shape[1])
        basis[:, used : used + block.shape[1]] = block
        used += block.shape[1]
        block = scores(block)
        projection[: new.stop, new] = basis[:, first:used].conj().T @ block
        yield
        values, rotation = np.linalg.eigh(projection[: new.stop, : new.stop], UPLO="U")
        n_before, n_above = n_above, int((values[-count:] > threshold).sum())
        if depth >= _LEAST_DEPTH and n_above in (n_before, count):
            residual = block @ rotation[new, -1]  # only the last block's image leaves the space
            residual -= basis[:, :used] @ (residual.conj() @ basis[:, :used]).conj()
            if _MARGIN * np.linalg.norm(residual) <= abs(values[-1] - threshold):
                break
    return values[::-1][:count], basis[:, first:used] @ rotation[:, ::-1][:, :count]


def _orthonormal_rest(block: Array, basis: Array) -> Array:
    """Return orthonormal columns for the part of a block's span that is outside the basis."""
    peak = np.abs(block).max(initial=0.0)
    if not 0 < peak < np.inf:
        return block[:, :0]
    block = block / peak
    least = _DEPENDENT * np.vdot(block, block).real
    for _ in range(2):  # the second pass removes what rounding leaves of the first
        block = block - basis @ (basis.conj().T @ block)
        squares, rotation = np.linalg.eigh(block.conj().T @ block)
        block = block @ (rotation[:, squares > least] / np.sqrt(squares[squares > least]))
        least = 0.25  # a unit column that now loses half its length was rounding
    return block
