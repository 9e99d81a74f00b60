"""Primal conditional gradient for matrix completion, as one would write it with dense arrays."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds


def dense_primal_cg(observed: sparse.csr_array, radius: float, n_iter: int) -> np.ndarray:
    """Run Algorithm 6.2 of Fan et al. with exact line search; X, mask and gradient are dense."""
    targets = observed.toarray()
    mask, x = targets != 0, np.zeros(targets.shape)
    for _ in range(n_iter):
        z = targets - mask * x
        u, _, vt = svds(z, 1, tol=1e-5, rng=0)  # squared inside: the accuracy of Nuclear.expose
        move = (radius * u) @ vt - x
        seen = mask * move
        x += min(np.vdot(seen, z) / np.vdot(seen, seen), 1.0) * move
    return x
