"""Linear models with an intercept, weights or a ridge, built around a chosen solution."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

import gaugebench as gb
from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.base import Loss

_ROWS = 60
_WEIGHTS = np.resize([0.5, 2, 1, 0, 1.5], _ROWS)


class _Expectile(gb.RowLoss):
    """A loss that no solver knows by name: squares that count double above the target."""

    curvature_bound = 2.0

    def row_value(self, t: Any, b: Any) -> Any:
        return np.where(t > b, 2, 1) * (t - b) ** 2 / 2

    def row_slope(self, t: Any, b: Any) -> Any:
        return np.where(t > b, 2, 1) * (t - b)

    def row_conjugate(self, u: Any, b: Any) -> Any:
        return u * b + u**2 / np.where(u > 0, 4, 2)


def linear_models(x: Array, z: Array) -> Iterator[tuple[str, Loss, gb.Atoms, Array]]:
    """Yield a name, a loss, atoms and the solution, from x and a subgradient z of its l1 norm."""
    rng = np.random.default_rng(3)
    # The columns are not centred, so that leaving out an intercept shows.
    matrix = (rng.standard_normal((_ROWS, x.size)) + 0.3) / np.sqrt(_ROWS)
    signal = 1.3 * matrix @ x
    b = 1 + signal + 0.1 * rng.standard_normal(_ROWS)
    counts = np.round(np.exp(b))
    every: dict[str, Any] = {"intercept": True, "weights": _WEIGHTS, "ridge": 0.002}
    models: dict[str, tuple[Any, Array, dict[str, Any]]] = {
        "an intercept": (gb.LeastSquares, b, {"intercept": True}),
        "row weights": (gb.LeastSquares, b, {"weights": _WEIGHTS}),
        "a ridge": (gb.LeastSquares, b, {"ridge": 0.1}),
        "logistic with an intercept": (gb.Logistic, b > 0.7, {"intercept": True}),
        "logistic with every keyword": (gb.Logistic, b > 0.7, every),
        "Huber": (gb.Huber, b, {"delta": 0.3, "intercept": True}),
        "Poisson": (gb.Poisson, counts, {"intercept": True}),
        "a loss of one's own": (_Expectile, b, every),
    }
    for name, (kind, targets, keywords) in models.items():
        planted = _planted(matrix, kind, targets, keywords, x, z)
        yield name, kind(planted, targets, **keywords), gb.L1(), x

    stored = sparse.csr_array(_planted(matrix, gb.LeastSquares, b, every, x, z))
    yield "a sparse matrix with every keyword", gb.LeastSquares(stored, b, **every), gb.L1(), x

    # Where x was negative, the gradient now pulls hard against the bound.
    positive, pull = np.maximum(x, 0), np.where(x < 0, -2, z)
    b = 1.3 * matrix @ positive + b - signal - 1
    planted = _planted(matrix, gb.LeastSquares, b, {}, positive, pull)
    yield "nonnegative atoms", gb.LeastSquares(planted, b), gb.L1(nonnegative=True), positive
    yield "a matrix of targets", *_multitask(matrix, x, z)


def _planted(
    matrix: Array, kind: Any, targets: Array, keywords: dict[str, Any], x: Array, z: Array
) -> Array:
    """Change A by rank one, and Ax not at all, so that minus the gradient is a multiple of z."""
    of_prediction = kind(np.eye(len(matrix)), targets, **{**keywords, "ridge": 0})
    residual = -of_prediction.gradient(matrix @ x)
    descent = -kind(matrix, targets, **keywords).gradient(x)
    missing = z * (descent @ x) / (z @ x) - descent
    return matrix + np.outer(residual, missing) / (residual @ residual)


def _multitask(matrix: Array, x: Array, z: Array) -> tuple[Loss, gb.Atoms, Array]:
    """Turn each entry of x and z into a row of two, and choose residuals with that gradient."""
    angles = np.arange(x.size)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    solution = x[:, None] * directions
    residuals = np.linalg.pinv((matrix - matrix.mean(axis=0)).T) @ (z[:, None] * directions) / 2
    loss = gb.LeastSquares(matrix, matrix @ solution + residuals + [1, -2], intercept=True)
    return loss, gb.Groups(np.arange(solution.size).reshape(solution.shape)), solution
