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
_CANCELLED = 1e-5  # of the same: a shorter one has lost digits, and is orthogonalised again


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
    overlaps = _overlaps(known, block)
    for depth in range(1, most_depth + 1):
        block = _orthonormal_rest(block, basis[:, :used], overlaps)
        if not block.size:
            break
        new = slice(used - first, used - first + block.shape[1])
        basis[:, used : used + block.shape[1]] = block
        used += block.shape[1]
        block = scores(block)
        overlaps = _overlaps(basis[:, :used], block)
        projection[: new.stop, new] = overlaps[first:]
        yield
        values, rotation = np.linalg.eigh(projection[: new.stop, : new.stop], UPLO="U")
        n_before, n_above = n_above, int((values[-count:] > threshold).sum())
        if depth >= _LEAST_DEPTH and n_above in (n_before, count):
            residual = block @ rotation[new, -1]  # only the last block's image leaves the space
            residual -= basis[:, :used] @ (residual.conj() @ basis[:, :used]).conj()
            if _MARGIN * np.linalg.norm(residual) <= abs(values[-1] - threshold):
                break
    return values[::-1][:count], basis[:, first:used] @ rotation[:, ::-1][:, :count]


def _overlaps(basis: Array, block: Array) -> Array:
    """Return basis^H block, without a conjugate copy of the basis."""
    return (block.conj().T @ basis).conj().T


def _orthonormal_rest(block: Array, basis: Array, overlaps: Array) -> Array:
    """Return orthonormal columns for the part of a block's span outside the basis.

    ``overlaps`` is basis^H block, which the caller has needed too.
    """
    peak = np.abs(block).max(initial=0.0)
    if not 0 < peak < np.inf:
        return block[:, :0]
    rest = (block - basis @ overlaps) / peak
    squared_length = np.linalg.norm(block / peak) ** 2
    rest, shortest = _orthonormal(rest, _DEPENDENT * squared_length)
    if shortest > _CANCELLED * squared_length:
        return rest
    # A unit column that now loses half its length was rounding.
    return _orthonormal(rest - basis @ _overlaps(basis, rest), 0.25)[0]


def _orthonormal(block: Array, least: float) -> tuple[Array, float]:
    """Scale the principal directions whose squared length exceeds ``least``; give the shortest."""
    squares, rotation = np.linalg.eigh(_overlaps(block, block))
    kept = squares > least
    return block @ (rotation[:, kept] / np.sqrt(squares[kept])), squares.min(initial=np.inf)
