import json

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import gaugebench as gb
from gaugebench._cli import main
from gaugebench.datasets.design import standardise

rng = np.random.default_rng(0)
A = (rng.standard_normal((40, 5)) + 1) * (rng.random((40, 5)) < 0.6) * [1, 10, 0.2, 1, 3]
B = A @ [1, 0.1, 0, 0, -0.5] + 5 + rng.standard_normal(40)
LABELS = np.where(np.quantile(B, 0.3) < B, 1.0, -1.0)


@pytest.fixture
def solve(tmp_path, capsys):
    def run(table, problem, *options):
        path = tmp_path / ("data.npz" if sparse.issparse(table) else "data.npy")
        (sparse.save_npz if sparse.issparse(table) else np.save)(path, table)
        assert main(["solve", str(path), "--problem", problem, "--json", *map(str, options)]) == 0
        answer = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
        assert answer["status"] == "converged"
        return answer

    return run


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.parametrize("flags", ["", "--intercept", "--standardise", "--intercept --standardise"])
@pytest.mark.parametrize("problem", ["lasso", "logistic"])
def test_regressions_agree_with_cvxpy_on_the_original_scale(solve, problem, flags, storage):
    table = storage(np.column_stack([A, B if problem == "lasso" else LABELS]))
    answer = solve(table, problem, "--tol", 1e-11, *flags.split())
    x, c = cp.Variable(5), cp.Variable()
    prediction = A @ x + c * ("--intercept" in flags)
    losses = {
        "lasso": cp.sum_squares(prediction - B) / 2,
        "logistic": cp.sum(cp.logistic(-cp.multiply(LABELS, prediction))) / 40,
    }
    scales = A.std(axis=0) if "--standardise" in flags else np.ones(5)
    objective = losses[problem] + answer["weight"] * (scales @ cp.abs(x))
    best = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    x.value, c.value = np.array(answer["x"]), answer["intercept"]
    assert_allclose([answer["objective"], objective.value], best, rtol=1e-6)


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.parametrize("problem", ["lasso", "logistic"])
def test_the_fraction_one_is_where_x_becomes_zero(solve, problem, storage):
    table = storage(np.column_stack([A, LABELS]))
    above, below = (solve(table, problem, "--intercept", "--fraction", f) for f in (1.01, 0.99))
    assert (np.count_nonzero(above["x"]), np.count_nonzero(below["x"])) == (0, 1)


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
def test_the_lp_ball_leaves_the_intercept_free(solve, storage):
    table = storage(np.column_stack([A, B]))
    answer = solve(table, "lp-ball", "--radius", 1.5, "--p", 0.7, "--intercept")
    residual = A @ answer["x"] + answer["intercept"] - B
    assert_allclose((np.abs(answer["x"]) ** 0.7).sum(), 1.5)
    assert_allclose([residual.mean(), residual @ residual / 2], [0, answer["objective"]], atol=1e-9)


@pytest.mark.parametrize("intercept", [False, True])
def test_sparse_data_is_never_made_dense(intercept):
    n = 200_000  # dense, it would take 320 GB
    design = standardise(sparse.eye_array(n), intercept)
    loss = gb.LeastSquares(design.matrix, np.ones(n), intercept=intercept)
    assert sparse.issparse(loss.A.matrix)
    assert loss.gradient(np.ones(n)).shape == (n,)


def test_a_constant_column_is_harmless(solve):
    table = np.column_stack([A, np.full(40, 0.1), B])
    plain = solve(np.delete(table, 5, 1), "lasso", "--intercept", "--standardise")
    padded = solve(table, "lasso", "--intercept", "--standardise")
    assert_allclose(padded["x"], [*plain["x"], 0], atol=1e-6)


def test_projection(solve):
    answer = solve(np.array([3, -1, 0.5]), "projection", "--radius", 2, "--p", 1)
    assert_allclose(answer["x"], [2, 0, 0], atol=1e-7)


def test_complex_data(solve):
    answer = solve(np.array([[1, 1j], [-1, 3j]]), "lasso", "--weight", 1, "--intercept")
    assert_allclose([answer["x"]["imag"][0], answer["intercept"]["imag"]], [-0.5, 2], atol=1e-4)


def test_matrix_completion_agrees_with_cvxpy(solve):
    grid = np.outer([1, 2, 3.0], [1, -1, 2, 0.5])
    seen = ~np.eye(3, 4, dtype=bool)
    answer = solve(np.where(seen, grid, np.nan), "matrix-completion", "--weight", 0.5)
    x = cp.Variable((3, 4))
    objective = cp.sum_squares(cp.multiply(seen, x - grid)) / 2 + 0.5 * cp.normNuc(x)
    assert_allclose(
        answer["objective"], cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL), 1e-6
    )
    assert np.shape(answer["x"]) == (3, 4)


def test_held_out_entries_are_not_fitted_and_their_error_is_reported(solve):
    """On a diagonal, an entry that is seen shrinks by the weight, and the others stay zero."""
    values = np.arange(1.0, 11)
    diagonal = sparse.coo_array((values, (range(10), range(10))))
    draws = set()
    for seed in 0, 0, 1:
        options = "--weight", 0.5, "--hold-out", 0.3, "--seed", seed
        answer = solve(diagonal, "matrix-completion", *options)
        is_held = np.abs(np.diag(answer["x"])) < 1e-6
        assert answer["held_out"] == is_held.sum() == 3
        assert_allclose(answer["held_out_rmse"], np.sqrt(np.mean(values[is_held] ** 2)), 1e-6)
        assert_allclose(answer["training_rmse"], 0.5, 1e-6)
        draws.add(tuple(is_held))
    assert len(draws) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("lasso --weight 1 --fraction 0.1", "only one of"),
        ("lasso --weight -1", "--weight must not be negative"),
        ("lasso --hold-out 0.1", "--hold-out does not apply to lasso"),
        ("matrix-completion --hold-out 10", "between 0 and 1"),
        ("matrix-completion --hold-out 0.01", "holds out none of the 6 entries"),
        ("matrix-completion --hold-out 0.99", "holds out all of the 6 entries"),
        ("matrix-completion --hold-out 0.5 --seed -1", "--seed must be"),
        ("lasso --p 0.5", "--p does not apply to lasso"),
        ("lasso --target price", "no column 'price'"),
        ("lasso --solver fist", "Did you mean 'fista'"),
        ("logistic", "exactly two classes"),
        ("lp-ball", "needs --radius"),
        ("projection --radius 1 --intercept", "--intercept does not apply"),
    ],
)
def test_bad_requests_are_explained(tmp_path, capsys, options, message):
    (tmp_path / "data.csv").write_text("a,b\n1,2\n3,4\n5,7\n")
    assert main(["solve", str(tmp_path / "data.csv"), "--json", "--problem", *options.split()]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert printed.out == ""
