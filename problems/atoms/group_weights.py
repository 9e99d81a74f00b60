"""The decomposition that attains the latent norm of overlapping groups, as a weight a group.

Given weights w >= 0, let zeta_i be the total weight of the groups that hold coordinate i, so that
zeta = incidence @ w. Group G takes the share w_G / zeta_i of x_i. The shares add up to x for any
w with zeta_i > 0 on its support, so an error in w can only raise the gauge. ``sizes`` is |x|,
scaled to have largest entry one.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import dense

LP_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}

_DENSE_WORK = 1e7  # a Hessian of fewer multiplications than this is formed from dense arrays
_SPARSE_FILL = 0.01  # a Hessian with a smaller share of nonzeros is factored as a sparse matrix
_MOST_STEPS = 100
_GAP = 1e-13  # the relative duality gap at which the interior point method stops
_CENTRING = 0.1  # each step aims at this share of the current complementarity
_TO_BOUNDARY = 0.99  # and goes at most this share of the way to a zero weight or slack


def weights_for_inf_norm(incidence: sparse.csr_array, sizes: Array) -> Array:
    """Minimise sum w subject to zeta >= sizes. The least value is the latent inf-norm."""
    from scipy.optimize import linprog  # slow to load, and a first Lasso imports this module

    cost = np.ones(incidence.shape[1])
    weights = np.maximum(linprog(cost, -incidence, -sizes, options=LP_OPTIONS).x, 0)
    # The LP ignores entries below its tolerance, so each one's heaviest group makes up the rest.
    for i in np.flatnonzero(incidence @ weights < sizes * (1 - 1e-14)):
        groups = incidence.indices[incidence.indptr[i] : incidence.indptr[i + 1]]
        heaviest = groups[np.argmax(weights[groups])]
        weights[heaviest] += max(sizes[i] - weights[groups].sum(), 0)
    return weights


def weights_for_2_norm(incidence: Any, sizes: Array) -> Array:
    """Minimise sum sizes^2 / zeta + sum w. The least value is twice the latent 2-norm.

    The weights are the multipliers of: maximise <sizes, z> subject to ||z_G|| <= 1 for every
    group. A primal-dual interior point method solves it in about twenty steps.
    """
    n_coordinates, n_groups = incidence.shape
    if n_coordinates * n_groups**2 <= _DENSE_WORK:
        incidence = incidence.toarray()
    weights = np.ones(n_groups)
    slacks = np.ones(n_groups)
    z = np.zeros(n_coordinates)
    best, upper = weights, np.inf
    for _ in range(_MOST_STEPS):
        deadline.check()
        value = _sum_of_norms(incidence, sizes, weights)
        if value < upper:
            best, upper = weights, value
        dual_norm = np.sqrt((z**2 @ incidence).max())  # <sizes, z> over this is a lower bound
        if sizes @ z > (1 - _GAP) * upper * dual_norm:
            break
        if weights @ slacks < 1e-17 * upper:  # rounding allows no further progress
            break
        weights, slacks, z = _newton_step(incidence, sizes, weights, slacks, z)
    # An interior point leaves a trace of weight, far below the slack, on each unused group.
    pruned = np.where(best > 1e-6 * slacks, best, 0)
    left_out = incidence @ pruned == 0
    needed = left_out @ incidence > 0
    pruned[needed] = best[needed]
    return pruned if _sum_of_norms(incidence, sizes, pruned) <= upper * (1 + _GAP) else best


def _sum_of_norms(incidence: Any, sizes: Array, weights: Array) -> float:
    """Return sum_G ||y_G|| for the decomposition that the weights give."""
    zeta = incidence @ weights
    return float(weights @ np.sqrt((sizes / zeta) ** 2 @ incidence))


def _newton_step(
    incidence: Any, sizes: Array, weights: Array, slacks: Array, z: Array
) -> tuple[Array, Array, Array]:
    """Move towards zeta z = sizes, (1 - ||z_G||^2) / 2 = slack_G and weight_G slack_G = mu."""
    zeta = incidence @ weights
    mu = _CENTRING * (weights @ slacks) / weights.size
    mismatch = sizes / zeta - z
    hessian = (incidence.T * (z**2 / zeta)) @ incidence
    diagonal = slacks / weights + 1e-14 * hessian.diagonal()  # repeated groups make it singular
    rhs = ((z**2 / 2 + z * mismatch) @ incidence - 0.5) + mu / weights
    if sparse.issparse(hessian) and hessian.nnz < _SPARSE_FILL * weights.size**2:
        d_weights = spsolve(sparse.csc_array(hessian + sparse.diags_array(diagonal)), rhs)
    else:
        d_weights = np.linalg.solve(dense(hessian) + np.diag(diagonal), rhs)
    d_slacks = (mu - slacks * d_weights) / weights - slacks
    d_z = mismatch - z * (incidence @ d_weights) / zeta
    step = _TO_BOUNDARY / max(
        _TO_BOUNDARY, (-d_weights / weights).max(), (-d_slacks / slacks).max()
    )
    return weights + step * d_weights, slacks + step * d_slacks, z + step * d_z
