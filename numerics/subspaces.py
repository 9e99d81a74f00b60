"""Subspaces given by orthonormal directions, which are stacked on the first axis."""

import numpy as np

from gaugebench.numerics.checks import Array


def along(directions: Array | None, x: Array) -> Array:
    """Return the part of x along orthonormal directions."""
    if directions is None:
        return np.zeros_like(x)
    flat = directions.reshape(len(directions), -1)
    return ((flat.conj() @ x.ravel()) @ flat).reshape(x.shape)


def orthonormal(directions: list[Array], unit: float) -> Array | None:
    """Return a stacked orthonormal basis of the directions' span, or None if it is zero.

    What is only rounding beside ``unit``, the directions' typical length, is left out.
    """
    if not directions:
        return None
    _, values, basis = np.linalg.svd([d.ravel() for d in directions], full_matrices=False)
    basis = basis[values > 1e-13 * unit]
    return basis.reshape(-1, *directions[0].shape) if len(basis) else None
