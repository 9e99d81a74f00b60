import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gaugebench as gb
from gaugebench.solvers.path import path_weights

rng = np.random.default_rng(0)
A = rng.standard_normal((30, 50))
B = A[:, :3] @ [3, -2, 1] + rng.standard_normal(30)
LASSO = gb.Problem(gb.LeastSquares(A, B), gb.Linear(123))
TOP = np.abs(A.T @ B).max()


@pytest.fixture(scope="module")
def path():
    return gb.path(LASSO)


def test_the_default_weights_fall_from_the_least_that_gives_zero(path):
    assert_allclose(path.weights, TOP * np.logspace(0, -2, 100))
    assert len(path) == 100
    assert not path[0].x.any()
    assert path[1].x.any()


def test_each_point_is_certified_and_agrees_with_cvxpy(path):
    x, weight = cp.Variable(50), cp.Parameter(nonneg=True)
    reference = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - B) / 2 + weight * cp.norm1(x)))
    for weight.value, result in zip(path.weights[::11], path[::11], strict=True):
        assert result.status == "converged"
        assert replace(LASSO, penalty=gb.Linear(weight.value)).certify(result.x).confirms(1e-6)
        assert_allclose(result.objective, reference.solve(cp.CLARABEL), rtol=1e-6)


def test_the_table_and_the_coefficients_describe_the_results(path):
    points = np.column_stack([result.x for result in path])
    assert_array_equal(path.coefficients.toarray(), points)
    assert_array_equal(path.table["weight"], path.weights)
    assert_array_equal(path.table["nonzeros"], np.count_nonzero(points, axis=0))
    assert_array_equal(path.table["objective"], [result.objective for result in path])
    assert path[-1].trace["objective"].iloc[-1] == path[-1].objective


def test_a_path_keeps_no_dense_point_and_cannot_be_changed_through_one(path):
    size = len(pickle.dumps(path))
    for result in path:
        result.x[:] = 7
    assert len(pickle.dumps(path)) == size
    assert not path[0].x.any()


def test_the_figure_draws_each_coefficient_and_keeps_names_as_text(path):
    names = ["$a$", "_b", *map(str, range(48))]
    figure = path.figure(names)
    axes = figure.axes[0]
    assert_array_equal(axes.lines[0].get_data(), [path.weights, [r.x[0] for r in path]])
    n_curves = len(axes.lines) - 1 + len(axes.collections[0].get_segments())
    assert n_curves == path.coefficients.toarray().any(axis=1).sum()
    assert figure.legends[0].get_texts()[0].get_text() == r"\$a\$"
    with pytest.raises(ValueError, match="50 entries, but there are 2 names"):
        path.figure(names[:2])


def test_given_weights_are_sorted_and_any_solver_is_started_warm():
    starts = []

    class Spy(gb.Solver):
        name = "spy"

        def iterate(self, problem, x0):
            starts.append(x0.copy())
            yield gb.solve(problem, "fista", x0=x0).x

    path = gb.path(LASSO, [5, 20, 10], Spy)
    assert_array_equal(path.weights, [20, 10, 5])
    assert_array_equal(starts, [np.zeros(50), path[0].x, path[1].x])
    assert {result.solver for result in path} == {"spy"}


def test_a_matrix_of_targets_has_a_path_of_whole_rows():
    loss = gb.LeastSquares(A, np.column_stack([B, B + A[:, 3]]) + 4, intercept=True)
    problem = gb.Problem(loss, gb.Linear(1), gb.Groups(np.arange(100).reshape(50, 2)))
    path = gb.path(problem, [60, 20])
    alone = gb.solve(replace(problem, penalty=gb.Linear(20)))
    assert_allclose(path[1].x, alone.x, atol=1e-4)
    assert_allclose(path[1].intercept, alone.intercept, atol=1e-4)
    assert path.coefficients.shape == (100, 2)


def test_a_solver_cannot_claim_a_point():
    class Idle(gb.Solver):
        name = "idle"

        def iterate(self, problem, x0):
            yield x0

    assert list(gb.path(LASSO, [2 * TOP, 1], Idle).table["status"]) == ["converged", "stalled"]


@pytest.mark.parametrize(
    "problem",
    [
        replace(LASSO, atoms=gb.L1(np.arange(50.0))),
        replace(LASSO, atoms=gb.Groups(np.arange(50).reshape(10, 5))),
        replace(LASSO, sparsifier=gb.LogSum(0.5)),
        gb.Problem(gb.Logistic(A, B > 0), gb.Power(1, 1), gb.L1(np.arange(50.0))),
        gb.Problem(gb.SquaredDistance(A[:4, :5]), gb.Linear(1), gb.Nuclear()),
    ],
)
def test_the_first_weight_is_the_least_that_gives_zero(problem):
    first = path_weights(problem)[0]
    above, below = gb.path(problem, [1.001 * first, 0.99 * first], tol=1e-9)
    assert problem.level(above.x) == 0 < problem.level(below.x)


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"penalty": gb.Ball(1)}, {}, "penalty with a weight"),
        ({"penalty": gb.Power(1, 2)}, {}, "pass the weights"),
        ({"sparsifier": gb.Lp(0.5)}, {}, "pass the weights"),
        ({"loss": gb.LeastSquares(A, 0 * B)}, {}, "explain nothing"),
        ({}, {"weights": [1, -1]}, "must not be negative"),
        ({}, {"weights": [1, np.nan]}, "NaN"),
        ({}, {"weights": []}, "non-empty"),
        ({}, {"weights": 100}, "1-dimensional"),
        ({}, {"tol": -1}, "tol must not be negative"),
        ({}, {"solver": "lp-global"}, "does not support"),
    ],
)
def test_bad_input_is_named(changes, arguments, message):
    with pytest.raises(ValueError, match=message):
        gb.path(replace(LASSO, **changes), **arguments)
