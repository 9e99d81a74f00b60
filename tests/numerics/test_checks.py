"""Numbers of every type, in every storage, are worked on in double precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb

PATTERN = np.tri(4) + np.tri(4).T - np.eye(4) > 0
PATTERN[0, 1:] = PATTERN[1:, 0] = False  # positive semidefinite, and exact in every type
b = np.array([1.0, -2.0, 0.5, 3.0])
TYPES = [
    bool,
    np.int8,
    np.uint64,
    np.float16,
    np.float32,
    np.longdouble,
    np.complex64,
    np.clongdouble,
]
FORMATS = ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"]
needs_long_doubles = pytest.mark.skipif(np.finfo(np.longdouble).maxexp <= 1024, reason="none here")


def storages(matrix):
    yield matrix
    if matrix.dtype != np.float16:  # which SciPy's sparse formats do not take
        for name in FORMATS:
            yield getattr(sparse, f"{name}_array")(matrix)
            yield getattr(sparse, f"{name}_matrix")(matrix)


def answers(matrix):
    x = b / 7
    found = [gb.LeastSquares(matrix, b).gradient(x), gb.Trace(matrix).weight]
    found += [gb.Dictionary(matrix).analyse(x), gb.Transformed(gb.L1(), matrix).expose(x)]
    found += [gb.PhaseLift(matrix).apply(np.outer(x, x))]
    if matrix.dtype.kind != "c":
        found += [gb.Logistic(matrix, b > 0).gradient(x), gb.Cauchy(matrix, b).gradient(x)]
    return found


@pytest.mark.parametrize("dtype", TYPES)
def test_every_type_in_every_storage(dtype):
    given = PATTERN.astype(dtype)
    double = PATTERN.astype(complex if given.dtype.kind == "c" else float)
    expected = answers(double)
    for matrix in *storages(given), aslinearoperator(given):
        for got, right in zip(answers(matrix), expected, strict=True):
            assert got.dtype == right.dtype
            assert_allclose(got, right, atol=1e-15)
    for matrix in storages(given):
        loss = gb.ObservedEntries(matrix)
        assert (loss.dtype, loss.value(np.zeros((4, 4)))) == (double.dtype, PATTERN.sum() / 2)


@pytest.mark.parametrize("dtype", TYPES)
def test_a_start_and_a_smooth_loss_of_any_type(dtype):
    loss = gb.Smooth(lambda x: np.vdot(x - b, x - b).real / 2, lambda x: x - b, 4, dtype=dtype)
    result = gb.solve(gb.Problem(loss, gb.Linear(1)), "ista", x0=np.ones(4, dtype))
    assert result.x.dtype.char in "dD"
    assert_allclose(result.x, [0, -1, 0, 2], atol=1e-6)


def test_entries_stored_twice_add_up_in_double_precision():
    twice = sparse.coo_array((np.int8([100, 100]), ([0, 0], [0, 0])))
    assert_array_equal(gb.ObservedEntries(twice).targets, [200])
    assert twice.nnz == 2


@needs_long_doubles
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", [np.longdouble, np.clongdouble])
def test_a_long_double_that_overflows_is_refused(dtype):
    huge = PATTERN.astype(dtype) * np.longdouble("1e400")
    for matrix in storages(huge):
        for build in gb.ObservedEntries, gb.Dictionary, gb.Trace, lambda M: gb.LeastSquares(M, b):
            with pytest.raises(ValueError, match="too large for double precision"):
                build(matrix)
    with pytest.raises(ValueError, match="overflows double precision"):
        gb.LeastSquares(aslinearoperator(huge), b)


def test_an_integer_that_overflows_is_refused():
    for build in gb.Linear, lambda value: gb.SquaredDistance([1, value]):
        with pytest.raises(ValueError, match="too large for double precision"):
            build(10**400)
