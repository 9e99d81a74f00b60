"""Whole paths: their time on designs of several kinds, and their memory."""

import tracemalloc
from typing import Any

import numpy as np
from scipy import sparse

import gaugebench as gb

from .measure import ratio, sized
from .private import planted

_DESIGNS = ["independent", "correlated-wide", "correlated-tall", "text"]


def design_of(kind: str, more_features: int = 1) -> tuple[Any, np.ndarray]:
    """Return A and targets with 50 planted nonzeros, whose signal is three times the noise."""
    rng = np.random.default_rng(0)
    shapes = {
        "independent": (500, 5000),
        "correlated-wide": (300, 10_000),
        "correlated-tall": (8000, 500),
        "very-tall": (100_000, 100),
        "text": (5000, 20_000),
    }
    n_rows, size = sized(shapes[kind], (40, 60))
    size *= more_features
    if kind == "text":
        A = _word_counts(rng, n_rows, size, sized(100, 5) * more_features)
    else:
        A = rng.standard_normal((n_rows, size))
    if kind.startswith("correlated"):  # each column has a correlation of 0.9 with the next
        for j in range(1, size):
            A[:, j] = 0.9 * A[:, j - 1] + np.sqrt(1 - 0.9**2) * A[:, j]
    signal = A @ planted.sparse_vector(rng, size, 50)
    return A, signal + signal.std() / 3 * rng.standard_normal(n_rows)


def _word_counts(rng: np.random.Generator, n_texts: int, n_words: int, length: int) -> Any:
    """Return counts of words that follow Zipf's law, weighted by their rarity."""
    frequencies = 1 / (20 + np.arange(n_words))
    words = rng.choice(n_words, n_texts * length, p=frequencies / frequencies.sum())
    texts = np.repeat(np.arange(n_texts), length)
    rarities = np.log(frequencies.sum() / frequencies[words])
    return sparse.csc_array((rarities, (texts, words)), (n_texts, n_words))


def _problem(A: Any, b: np.ndarray, model: str, weight: float = 1.0) -> gb.Problem:
    if model == "logistic":
        return gb.Problem(gb.Logistic(A, b > np.median(b), intercept=True), gb.Linear(weight))
    ridge = 0.1 * float((A**2).sum()) / A.shape[1] if model == "elastic-net" else 0.0
    return gb.Problem(gb.LeastSquares(A, b, intercept=True, ridge=ridge), gb.Linear(weight))


def _path(A: Any, b: np.ndarray, model: str) -> Any:
    path = gb.path(_problem(A, b, model))
    if any(result.status != "converged" for result in path):
        raise RuntimeError(f"some point is not certified: {path}")
    return path


class Paths:
    """100 certified points with an intercept, the problem's construction included."""

    params = [_DESIGNS, ["lasso", "elastic-net", "logistic"]]
    param_names = ["design", "model"]
    timeout = 300

    def setup(self, design: str, model: str) -> None:
        self.A, self.b = design_of(design)
        self.last_weight = _path(self.A, self.b, model).weights[-1]

    def time_path(self, design: str, model: str) -> None:
        _path(self.A, self.b, model)

    def track_path_over_last_solve(self, design: str, model: str) -> float:
        """The whole path, in single solves from zero at its last weight."""
        return ratio(
            lambda: _path(self.A, self.b, model),
            lambda: gb.solve(_problem(self.A, self.b, model, self.last_weight), tol=1e-6),
            rounds=3,
        )

    track_path_over_last_solve.unit = "ratio"  # type: ignore[attr-defined]


class Memory:
    """What a Lasso path allocates, over the bytes of the data and of the path's nonzeros."""

    params = [["independent", "text"], [1, 10]]
    param_names = ["design", "times the features"]
    unit = "ratio"
    timeout = 300

    def setup(self, design: str, more_features: int) -> None:
        A, b = design_of(design, more_features)
        _path(A, b, "lasso")  # compiling takes memory too
        problem = _problem(A, b, "lasso")
        tracemalloc.start()
        path = gb.path(problem)
        self.held, self.peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        self.size = _bytes(A) + _bytes(path.coefficients)

    def track_peak(self, design: str, more_features: int) -> float:
        return self.peak / self.size

    def track_held(self, design: str, more_features: int) -> float:
        return self.held / self.size


def _bytes(matrix: Any) -> int:
    return matrix.data.nbytes + matrix.indices.nbytes if sparse.issparse(matrix) else matrix.nbytes
