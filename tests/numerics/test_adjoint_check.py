"""A wrong adjoint is named, and a right one passes at any scale and precision."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import gaugebench as gb
from gaugebench.numerics.operators import as_operator

rng = np.random.default_rng(0)
A = rng.standard_normal((30, 20))
COMPLEX = A + 1j * rng.standard_normal(A.shape)
LONG_COLUMN = A * np.r_[1e9, np.ones(19)]
LAST_DOUBLED = np.r_[np.ones(19), 2]


def pair(forward, backward, dtype=None):
    """Return the operator that multiplies by these two matrices, in the arithmetic of ``dtype``."""
    dtype = dtype or forward.dtype
    products = (lambda v, M=M: M.astype(dtype) @ v.astype(dtype) for M in (forward, backward))
    return LinearOperator(forward.shape, *products, dtype=forward.dtype)


WRONG = {
    "factor": pair(A, 1.001 * A.T),
    "factor in single precision": pair(A, 1.001 * A.T, np.float32),
    "factor at a tiny scale": pair(1e-200 * A, 2e-200 * A.T),
    "factor at a huge scale": pair(1e200 * A, 2e200 * A.T),
    "zero": pair(A, 0 * A.T),
    "not transposed": pair(A[:20], A[:20]),
    "not conjugated": pair(COMPLEX, COMPLEX.T),
    "beside a long column": pair(LONG_COLUMN, (LONG_COLUMN * LAST_DOUBLED).T),
    "beside a long row": pair(LONG_COLUMN.T, LONG_COLUMN * LAST_DOUBLED),
    "too short": pair(A, A.T[1:]),
    "NaN": pair(A, np.nan * A.T),
    "affine": LinearOperator(A.shape, lambda x: A @ x + 1, A.T.dot, dtype=float),
}


@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_adjoint_is_refused(fault):
    with pytest.raises(ValueError, match="adjoint of A is wrong"):
        as_operator("A", WRONG[fault])


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda M: gb.Logistic(M, A[0] > 0), "A"),
        (gb.PhaseLift, "F"),
        (gb.Dictionary, "matrix"),
        (lambda M: gb.Transformed(gb.L1(), M), "operator"),
        (gb.Trace, "weight"),
    ],
)
def test_the_error_names_the_operator(build, name):
    with pytest.raises(ValueError, match=f"adjoint of {name} is wrong"):
        build(WRONG["not transposed"])
    with pytest.raises(ValueError, match=f"adjoint of {name} is missing"):
        build(LinearOperator((20, 20), A[:20].dot, dtype=float))
    with pytest.raises(ValueError, match=f"matvec of {name}, of shape"):
        build(LinearOperator((20, 20), A.dot, A.T.dot, dtype=float))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", [np.float32, np.complex64, float, complex])
def test_a_right_adjoint_passes_at_any_scale(dtype):
    for seed in range(50):
        rng = np.random.default_rng(seed)
        m, n = rng.choice([1, 2, 7, 300], 2)
        real, imaginary = rng.standard_normal((2, m, n)) * (rng.random(n) < 0.8)
        matrix = real + 1j * imaginary if np.dtype(dtype).kind == "c" else real
        matrix = matrix * 10 ** rng.uniform(-9, 9, n) * 10 ** rng.uniform(-6, 6, (m, 1))
        assert as_operator("A", pair(matrix, matrix.conj().T, dtype)).n_rows == m


@pytest.mark.parametrize(("dtype", "offset"), [(float, 1.7e9), (np.float32, 100)])
def test_cancellation_is_no_wrong_adjoint(dtype, offset):
    matrix = np.c_[A, np.zeros(30)] + offset
    means = np.tile(matrix.mean(axis=0), (30, 1))
    centred = pair(matrix, matrix.T, dtype) - pair(means, means.T, dtype)
    assert as_operator("A", centred).shape == (21,)


def test_a_transpose_serves_as_the_adjoint():
    class Transposable(LinearOperator):
        def _matvec(self, x):
            return COMPLEX @ x

        def _transpose(self):
            return pair(COMPLEX.T, COMPLEX.conj())

    operator = as_operator("A", Transposable(None, A.shape))
    np.testing.assert_allclose(operator.adjoint(COMPLEX[:, 0]), COMPLEX.conj().T @ COMPLEX[:, 0])
