"""Fits adelie's path for `AdeliePath`. It runs in adelie's environment, without gaugebench."""

import sys
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse


def read_matrix() -> Any:
    """Return A, stored by column."""
    shape = tuple(np.fromfile("shape.bin").astype(int))
    if Path("A.bin").exists():
        return np.fromfile("A.bin").reshape(shape, order="F")
    places = [np.fromfile(f"A_{axis}.bin").astype(np.int32) - 1 for axis in ("rows", "columns")]
    return sparse.csc_matrix((np.fromfile("A_values.bin"), places), shape)


def fit(A: Any, b: Any, is_logistic: bool, weights: Any, tolerance: float) -> Any:
    """Return a sparse row of coefficients for each weight that was reached."""
    import adelie

    options = {"lmda_path": weights, "tol": tolerance, "early_exit": False, "progress_bar": False}
    n_rows, n_columns = A.shape
    if sparse.issparse(A):
        A = adelie.matrix.sparse(A)
    elif n_rows > n_columns and not is_logistic:
        gram = np.asfortranarray(A.T @ A / n_rows)
        return adelie.solver.gaussian_cov(gram, A.T @ b / n_rows, **options).betas
    family = adelie.glm.binomial((b + 1) / 2) if is_logistic else adelie.glm.gaussian(b)
    return adelie.grpnet(A, family, intercept=False, irls_tol=tolerance, **options).betas


def main() -> None:
    """Answer each effort that is asked for."""
    A, b, weights = read_matrix(), np.fromfile("b.bin"), np.fromfile("weights.bin")
    is_logistic = bool(np.fromfile("is_logistic.bin")[0])
    fit(A, b, is_logistic, weights[:2], 1.0)  # imports it, off the clock
    while True:
        tolerance = np.fromfile("tolerances.bin")[int(np.fromfile("effort.bin")[0])]
        started = perf_counter()
        betas = fit(A, b, is_logistic, weights, tolerance)
        seconds = perf_counter() - started
        if betas.shape[0] < weights.size:  # it ran out of iterations
            Path("stalled").touch()
        else:
            entries = betas.tocoo()
            np.array([entries.col, entries.row, entries.data], float).tofile("x.bin")
            np.array(seconds).tofile("seconds.bin")
        if not sys.stdin.readline():
            return


if __name__ == "__main__":
    main()
