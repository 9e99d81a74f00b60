"""Each way to measure factors, against the operator on the matrix itself."""

import numpy as np
import pytest
from scipy import sparse

import gaugebench as gb
from gaugebench.numerics.points import dense
from gaugebench.solvers.low_rank.measurements import measurements


def gaussian(rng, shape, dtype):
    real = rng.standard_normal(shape)
    return real if dtype is float else real + 1j * rng.standard_normal(shape)


def loss_of(kind, rng, dtype, n_columns):
    A, B = gaussian(rng, (11, 6), dtype), gaussian(rng, (11, n_columns), dtype)
    if kind == "entries":
        seen = rng.random((6, n_columns)) < 0.5
        seen[2] = seen[:, 1] = False
        return gb.ObservedEntries(np.where(seen, B[:6], np.nan))
    if kind == "intensities":
        return gb.LeastSquares(gb.PhaseLift(A), rng.random(11))
    if kind == "weighted regression":
        return gb.LeastSquares(sparse.csc_array(A), B, intercept=True, weights=rng.random(11))
    return gb.LeastSquares(A, B, ridge=1.0 if kind == "ridge" else 0.0)


@pytest.mark.parametrize("rank", [0, 3, 8, 19])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    "kind", ["entries", "intensities", "regression", "weighted regression", "ridge"]
)
def test_the_products_are_those_of_the_whole_matrices(kind, dtype, rank):
    rng = np.random.default_rng(0)
    for n_columns in 4, 6:
        A = loss_of(kind, rng, dtype, n_columns).operator
        measured = measurements(A)
        U, V = (gaussian(rng, (side, rank), dtype) for side in A.shape)
        y = gaussian(rng, A.n_rows, dtype)
        z = dense(A.adjoint(y))
        np.testing.assert_allclose(measured.image(U, V), A.apply(U @ V.conj().T), atol=1e-11)
        z_right, zh_left = measured.both_products(y)(U, V)
        np.testing.assert_allclose(z_right, z @ V, atol=1e-11)
        np.testing.assert_allclose(zh_left, z.conj().T @ U, atol=1e-11)
    symmetric = measured.hermitian_product(y)(U)
    np.testing.assert_allclose(symmetric, (z + z.conj().T) @ U / 2, atol=1e-11)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("kind", ["entries", "regression", "weighted regression"])
def test_a_sensitivity_is_the_squared_image_of_a_unit_change(kind, dtype):
    rng = np.random.default_rng(0)
    A = loss_of(kind, rng, dtype, 4).operator
    U, V = (gaussian(rng, (side, 2), dtype) for side in A.shape)
    of_left, of_right = measurements(A).sensitivities(U, V)
    for i, unit in enumerate(np.eye(6)):
        image = A.apply(np.outer(unit, V[:, 1].conj()))
        assert of_left[i, 1] == pytest.approx(np.linalg.norm(image) ** 2)
    for j, unit in enumerate(np.eye(4)):
        image = A.apply(np.outer(U[:, 1], unit))
        assert of_right[j, 1] == pytest.approx(np.linalg.norm(image) ** 2)
