import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.datasets import real
from tests.realdata import require
from tests.solvers.working_set.cases import (
    ATOMS,
    PENALTIES,
    lasso,
    loss_of,
    reference_optimum,
    regression,
)

KINDS = ["squares", "logistic"]


def solved(problem, tol=1e-12, **options):
    result = gb.solve(problem, "working-set", tol=tol, **options)
    assert result.status == "converged", result.certificate
    return result


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize("atoms", ATOMS)
@pytest.mark.parametrize("kind", KINDS)
def test_convex_optima_match_cvxpy(kind, atoms, penalty):
    problem = gb.Problem(loss_of(kind, *regression()), penalty, ATOMS[atoms])
    assert solved(problem).objective == pytest.approx(reference_optimum(problem), rel=1e-6)


@pytest.mark.parametrize("start", [0.0, 1.0])
@pytest.mark.parametrize("sparsifier", [None, gb.MCP()], ids=repr)
@pytest.mark.parametrize("nonnegative", [False, True])
def test_a_ball_of_radius_zero_leaves_the_fit_to_the_free_columns(nonnegative, sparsifier, start):
    A, b = regression(n=600)
    is_free = np.arange(600) % 100 == 99
    atoms = gb.L1(np.where(is_free, 0.0, 1.0), nonnegative=nonnegative)
    expected = np.zeros(600)
    expected[is_free] = (nnls if nonnegative else np.linalg.lstsq)(A[:, is_free], b)[0]
    problem = gb.Problem(gb.LeastSquares(A, b), gb.Ball(0), atoms, sparsifier)
    result = solved(problem, x0=np.full(600, start))
    np.testing.assert_allclose(result.x, expected, rtol=1e-5)


@pytest.mark.parametrize("atoms", ["l1", "groups"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_ball_of_radius_zero_without_free_columns_holds_zero_alone(kind, atoms):
    problem = gb.Problem(loss_of(kind, *regression()), gb.Ball(0), ATOMS[atoms])
    assert not solved(problem, x0=np.ones(60)).x.any()


@pytest.mark.parametrize("sparsifier", [gb.LogSum(0.5), gb.SCAD(0.7), gb.MCP(0.7)], ids=repr)
@pytest.mark.parametrize("penalty", [gb.Linear(0.1), gb.Power(0.1, 2), gb.Ball(1.0)], ids=repr)
@pytest.mark.parametrize("atoms", ["weighted", "groups"])
@pytest.mark.parametrize("kind", KINDS)
def test_reweighting_descends_to_a_stationary_point(kind, atoms, penalty, sparsifier):
    problem = gb.Problem(loss_of(kind, *regression(m=120)), penalty, ATOMS[atoms], sparsifier)
    result = solved(problem, tol=1e-9)
    assert result.x.any()
    assert result.kept is None
    assert (np.diff(result.trace["objective"]) <= 1e-11).all()


def test_mcp_on_an_orthogonal_design_is_firm_thresholding():
    y = np.array([0.4, -1.5, 2.5, -4.0, 0.0])
    problem = gb.Problem(gb.LeastSquares(np.eye(5), y), gb.Linear(1), sparsifier=gb.MCP(1, 3))
    assert solved(problem).x == pytest.approx([0, -0.75, 2.25, -4, 0], abs=1e-10)


def wide_indices(A):
    matrix = sparse.csr_array(A)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


STORAGES = {
    "columns": np.asfortranarray,
    "strided": lambda A: np.repeat(A, 2, axis=1)[:, ::2],
    "csr": sparse.csr_matrix,
    "csc": sparse.csc_array,
    "coo": sparse.coo_array,
    "int64 indices": wide_indices,
    "float32": lambda A: A.astype(np.float32),
    "integers": lambda A: A.astype(np.int8),
    "sparse integers": lambda A: sparse.csc_array(A.astype(np.int16)),
    "operator": aslinearoperator,
}


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("shape", "density"), [((60, 400), 0.1), ((600, 30), 0.1), ((600, 30), 1)])
def test_storage_does_not_change_the_optimum(shape, density, kind, storage):
    A, b = regression(1, *shape)
    A = np.round(4 * A) * (np.random.default_rng(0).random(shape) < density)
    plain = lasso(A, b, kind=kind)
    result = solved(lasso(STORAGES[storage](A), b, kind=kind))
    assert plain.certify(result.x).confirms(1e-11)


def awkward(name, A):
    if name == "duplicate":
        return np.hstack([A, A, -A[:, :9]])
    if name == "zero":
        return A * (np.arange(A.shape[1]) % 3 > 0)
    if name == "nearly equal":
        return A[:, :1] + 0.02 * A
    return A * np.logspace(-6, 6, A.shape[1])


@pytest.mark.parametrize("columns", ["duplicate", "zero", "nearly equal", "badly scaled"])
@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_awkward_columns_reach_1e_12(seed, kind, grouped, columns):
    A, b = regression(seed)
    rng = np.random.default_rng(seed)
    problem = lasso(awkward(columns, A), b, kind=kind)
    if grouped:
        groups = gb.Groups(rng.permutation(problem.shape[0]).reshape(-1, 3))
        problem = gb.Problem(problem.loss, problem.penalty, groups)
    solved(problem)
    solved(problem, x0=1e-3 * rng.standard_normal(problem.shape))


@pytest.mark.parametrize("fraction", [1e-3, 1e-5])
def test_a_support_as_large_as_the_rows(fraction):
    result = solved(lasso(*regression(n=300), fraction), tol=1e-9)
    assert np.count_nonzero(result.x) <= 40


@pytest.mark.parametrize(("of_A", "of_b"), [(1e8, 1), (1, 1e-8), (1e-8, 1e8)])
def test_scale_changes_nothing(of_A, of_b):
    A, b = regression()
    plain, scaled = solved(lasso(A, b)), solved(lasso(of_A * A, of_b * b))
    assert scaled.x * of_A / of_b == pytest.approx(plain.x, abs=1e-9)


def test_a_ball_that_is_not_reached_gives_least_squares():
    A, b = regression(m=80, n=20)
    result = solved(gb.Problem(gb.LeastSquares(A, b), gb.Ball(50)), tol=1e-10)
    assert result.x == pytest.approx(np.linalg.lstsq(A, b)[0])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dataset", ["dorothea", "mnist"])
def test_real_data_reach_1e_12(dataset, kind):
    require(dataset)
    split = real.dorothea() if dataset == "dorothea" else real.mnist_pair()
    solved(lasso(split.train, split.train_labels, 0.01, kind))
