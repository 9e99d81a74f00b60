"""Matrix completion by SciPy's L-BFGS on the factors, as one would write it in an afternoon."""

from time import perf_counter

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, minimize
from scipy.sparse.linalg import svds


class FactoredCompletion:
    """||observed part of U V^T - B||^2 / 2 + weight (||U||^2 + ||V||^2) / 2, at a given rank."""

    def __init__(self, observed: sparse.csr_array, weight: float, rank: int) -> None:
        self.observed, self.weight, self.rank = observed, weight, rank
        self.rows, self.columns = observed.tocoo().coords
        self.errors = observed.copy()  # at the last point evaluated

    def evaluate(self, flat: np.ndarray) -> tuple[float, np.ndarray]:
        factors = flat.reshape(-1, self.rank)
        U, V = factors[: self.observed.shape[0]], factors[self.observed.shape[0] :]
        fitted = np.einsum("ek,ek->e", U.take(self.rows, axis=0), V.take(self.columns, axis=0))
        self.errors.data = fitted - self.observed.data
        value = (self.errors.data @ self.errors.data + self.weight * (flat @ flat)) / 2
        gradient = np.vstack([self.errors @ V, self.errors.T @ U]) + self.weight * factors
        return value, gradient.ravel()

    def relative_gap(self, flat: np.ndarray) -> float:
        value, _ = self.evaluate(flat)
        (largest,) = svds(self.errors, 1, ncv=60, tol=1e-4, return_singular_vectors=False, rng=0)
        y = -self.errors.data / max(largest / self.weight, 1.0)
        return 1 - (y @ self.observed.data - y @ y / 2) / value

    def seconds_to(self, tol: float) -> float:
        """Time a run from a small random start to the gap. Judging it is not counted."""
        pauses, gaps = [], [np.inf]

        def stop_at_gap(intermediate_result: OptimizeResult) -> None:
            paused_at = perf_counter()
            gaps.append(self.relative_gap(intermediate_result.x))
            pauses.append(perf_counter() - paused_at)
            if gaps[-1] <= tol:
                raise StopIteration

        start = np.random.default_rng(0).normal(0, 0.1, sum(self.observed.shape) * self.rank)
        only_our_stop = {"ftol": 0, "gtol": 0, "maxiter": 2_000}
        begun = perf_counter()
        minimize(
            self.evaluate, start, (), "L-BFGS-B", True, callback=stop_at_gap, options=only_our_stop
        )
        seconds = perf_counter() - begun - sum(pauses)
        if gaps[-1] > tol:
            raise RuntimeError(f"the baseline stopped at a gap of {gaps[-1]:.1e}")
        return seconds
