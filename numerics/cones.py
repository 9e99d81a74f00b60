"""Cones given by rays of length one, which are stacked on the first axis."""

from contextlib import suppress

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Operator
from gaugebench.numerics.subspaces import along

_ROUNDING = 1e-13


def unit_rays(rays: list[Array], unit: float) -> Array | None:
    """Scale rays to length one and stack them, or return None if there are none.

    What is only rounding beside ``unit``, the rays' typical length, is left out.
    """
    lengths = [np.linalg.norm(ray) for ray in rays]
    pairs = zip(rays, lengths, strict=True)
    kept = [ray / length for ray, length in pairs if length > _ROUNDING * unit]
    return np.array(kept) if kept else None


def with_image(operator: Operator, rays: Array | None) -> list[Array]:
    """Return the rays that A does not send to zero, where cancellation would leave rounding."""
    if rays is None:
        return []
    random = np.random.default_rng(0).standard_normal(rays.shape[1:])

    def has_image(ray: Array) -> bool:
        without_cancellation = np.linalg.norm(operator.apply_sparse(random * ray))
        return bool(np.linalg.norm(operator.apply_sparse(ray)) > _ROUNDING * without_cancellation)

    return list(filter(has_image, rays))


def nearest_in_cone(directions: Array | None, rays: Array | None, x: Array) -> Array:
    """Project x onto the sums of real rays, with weights >= 0, and of orthonormal directions."""
    in_subspace = along(directions, x)
    if rays is not None and directions is not None:
        rays = unit_rays([ray - along(directions, ray) for ray in rays], 1.0)
    if rays is None:
        return in_subspace
    rest = (x - in_subspace).ravel()
    size = np.abs(rest).max()
    if not 0 < size < np.inf:
        return x.copy()
    columns = rays.reshape(len(rays), -1).T
    weights = nonnegative_fit(columns, rest / size)
    return in_subspace + size * (columns @ weights).reshape(x.shape)


def nonnegative_fit(columns: Array, target: Array) -> Array:
    """Return the weights >= 0 with which columns, none of them zero, come nearest to a target."""
    from scipy.optimize import lsq_linear, nnls  # slow to load, and a first Lasso imports this

    lengths = np.linalg.norm(columns, axis=0)
    most_steps = 30 * lengths.size
    with suppress(RuntimeError):  # it ran out of steps
        weights, _ = nnls(columns, target, maxiter=most_steps)
        gains = (target - columns @ weights) @ columns / lengths
        violations = np.where(weights > 0, np.abs(gains), gains)
        if violations.max() <= _ROUNDING * (np.linalg.norm(target) + weights @ lengths):
            return weights
    # SciPy's nnls can go wrong where many gains are zero, as on a face of the polar cone.
    fit = lsq_linear(columns / lengths, target, (0, np.inf), "bvls", tol=1e-15, max_iter=most_steps)
    return np.maximum(fit.x, 0) / lengths
