"""The weights of the groups in a least latent decomposition.

Weights w >= 0 cover coordinate i by the total zeta_i of its groups' weights, and group G takes
the share w_G / zeta_i of x_i. Any weights that cover x thus decompose it exactly, so that the
error of the methods below can only raise the gauge.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import dense

LP_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def box_cover(incidence: sparse.csr_array, sizes: Array) -> Array:
    """Minimise sum w subject to zeta >= sizes, which gives the latent inf-norm."""
    from scipy.optimize import linprog  # slow to load, and a first Lasso imports this module

    cost = np.ones(incidence.shape[1])
    weights = np.maximum(linprog(cost, -incidence, -sizes, options=LP_OPTIONS).x, 0)
    totals = incidence @ weights
    for i in np.flatnonzero(totals < sizes * (1 - 1e-14)):  # below the LP's tolerance
        groups = incidence.indices[incidence.indptr[i] : incidence.indptr[i + 1]]
        weights[groups[np.argmax(weights[groups])]] += max(sizes[i] - weights[groups].sum(), 0)
    return weights


def round_cover(incidence: Any, sizes: Array) -> Array:
    """Minimise sum sizes^2 / zeta + sum w, which gives twice the latent 2-norm.

    The weights are the multipliers of: maximise <sizes, z> subject to ||z_G|| <= 1 for every
    group. A primal-dual interior point method solves it in about twenty steps.
    """
    if incidence.shape[0] * incidence.shape[1] ** 2 <= 1e7:
        incidence = incidence.toarray()
    count = incidence.shape[1]
    weights, slacks, z = np.ones(count), np.ones(count), np.zeros(sizes.size)
    best, upper = weights, np.inf
    for _ in range(100):
        if (value := _value(incidence, sizes, weights)) < upper:
            best, upper = weights, value
        if sizes @ z > (1 - 1e-13) * upper * np.sqrt((z**2 @ incidence).max()):
            break
        if weights @ slacks < 1e-17 * upper:
            break
        weights, slacks, z = _newton_step(incidence, sizes, weights, slacks, z)
    # An interior point leaves a trace of weight on the groups that the solution does not use.
    pruned = np.where(best > 1e-6 * slacks, best, 0)
    needed = (incidence @ pruned == 0) @ incidence > 0
    pruned[needed] = best[needed]
    return pruned if _value(incidence, sizes, pruned) <= upper * (1 + 1e-13) else best


def _value(incidence: Any, sizes: Array, weights: Array) -> float:
    return float(weights @ np.sqrt((sizes / (incidence @ weights)) ** 2 @ incidence))


def _newton_step(
    incidence: Any, sizes: Array, weights: Array, slacks: Array, z: Array
) -> tuple[Array, Array, Array]:
    """Move towards zeta z = sizes, (1 - ||z_G||^2) / 2 = slack_G and weight_G slack_G = centre."""
    totals, centre = incidence @ weights, 0.1 * (weights @ slacks) / weights.size
    mismatch = sizes / totals - z
    hessian = (incidence.T * (z**2 / totals)) @ incidence
    diagonal = slacks / weights + 1e-14 * hessian.diagonal()
    pull = ((z**2 / 2 + z * mismatch) @ incidence - 0.5) + centre / weights
    if sparse.issparse(hessian) and hessian.nnz < 0.01 * weights.size**2:
        d_weights = spsolve(sparse.csc_array(hessian + sparse.diags_array(diagonal)), pull)
    else:
        d_weights = np.linalg.solve(dense(hessian) + np.diag(diagonal), pull)
    d_slacks = (centre - slacks * d_weights) / weights - slacks
    d_z = mismatch - z * (incidence @ d_weights) / totals
    step = 0.99 / max(0.99, np.max(-d_weights / weights), np.max(-d_slacks / slacks))
    return weights + step * d_weights, slacks + step * d_slacks, z + step * d_z
