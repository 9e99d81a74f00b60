"""P-CGM as one would first write it."""

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]


def bare_loop(A: Vector, b: Vector, weight: float, offset: float, n_iter: int) -> Vector:
    """Minimise ||Ax - b||^2 / 2m + weight ||x||_1^2 / 2, with no gap, check or record."""
    x = np.zeros(A.shape[1])
    for t in range(1, n_iter + 1):
        z = A.T @ (b - A @ x)
        best, step = np.abs(z).argmax(), 2 / (1 + t + offset)
        x *= 1 - step
        x[best] += step * z[best] / (weight * b.size)
    return x
