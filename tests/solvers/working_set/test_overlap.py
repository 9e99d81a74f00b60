"""Overlapping groups, whose latent vectors share the columns of A."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import gaugebench as gb
from gaugebench.problems.atoms.group_split import GroupSplit
from tests.solvers.conditional_gradient.reference import optimum
from tests.solvers.working_set.cases import PENALTIES, loss_of, regression

# With an empty group, a repeated one and a nested one. The last five columns are in none.
GROUPS = [[], [9, 0, 30], [9, 0, 30], [1, 2], *(range(k, k + 10) for k in range(0, 50, 5))]
WINDOWS = gb.Groups(GROUPS)


def reference_optimum(loss, penalty):
    pieces = [(list(group), cp.Variable(len(group))) for group in GROUPS if len(group)]
    prediction = sum(loss.operator.matrix[:, group] @ piece for group, piece in pieces)
    if isinstance(loss, gb.Logistic):
        value = cp.sum(cp.logistic(-cp.multiply(loss.targets, prediction)))
    else:
        value = cp.sum_squares(prediction - loss.targets) / 2
    return optimum(loss.scale * value, penalty, sum(cp.norm(piece) for _, piece in pieces), [])


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize("kind", ["squares", "logistic"])
def test_optima_match_cvxpy_and_hold_without_the_split(kind, penalty):
    problem = gb.Problem(loss_of(kind, *regression()), penalty, WINDOWS)
    result = gb.solve(problem, tol=1e-10)
    assert (result.solver, result.status) == ("working-set", "converged")
    expected = reference_optimum(problem.loss, penalty)
    assert result.objective == pytest.approx(expected, rel=1e-6, abs=1e-8)  # Clarabel's tolerance
    assert problem.certify(result.x).confirms(1e-9)


def test_a_sparse_model_with_an_intercept_is_solved_from_any_start():
    A, b = regression()
    loss = gb.LeastSquares(sparse.csc_array(A * (A > 0)), b, intercept=True, weights=1 + b**2)
    problem = gb.Problem(loss, gb.Ball(2), WINDOWS)
    cold = gb.solve(problem)
    for start in cold.point, 0.9 * cold.x, np.ones(60):
        warm = gb.solve(problem, x0=start)
        assert warm.status == "converged"
        assert warm.objective == pytest.approx(cold.objective, rel=1e-7)


def test_a_path_agrees_with_single_solves():
    loss = loss_of("squares", *regression())
    path = gb.path(gb.Problem(loss, gb.Linear(1), WINDOWS), [0.3, 0.1, 0.03])
    assert path[2].objective == pytest.approx(reference_optimum(loss, gb.Linear(0.03)), rel=1e-6)


def test_a_split_bounds_the_gauge_of_its_own_groups_alone():
    atoms = gb.Groups([[0, 1], [1, 2]])
    split = GroupSplit(atoms, np.array([0.0, 3.0, -2.0, 0.0]), (3,))
    np.testing.assert_array_equal(split.dense(), [0, 1, 0])
    assert atoms.gauge(split) == 5
    assert atoms.gauge(split.dense()) == pytest.approx(1)
    assert gb.Groups([[0, 2], [2, 1]]).gauge(split) == pytest.approx(1)
    assert gb.Groups([[0, 1], [1, 2]], np.inf).gauge(split) == pytest.approx(1)


@pytest.mark.parametrize("options", [{"restart": False}, {"backtracking": False}])
def test_the_options_of_fista_still_select_it(options):
    problem = gb.Problem(loss_of("squares", *regression()), gb.Linear(0.3), WINDOWS)
    assert gb.solve(problem, max_iter=2, **options).solver == "fista"


def test_what_couples_the_groups_is_refused():
    A, b = regression()
    with_ridge = gb.Problem(gb.LeastSquares(A, b, ridge=1), gb.Linear(1), WINDOWS)
    concave = gb.Problem(gb.LeastSquares(A, b), gb.Linear(1), WINDOWS, gb.MCP())
    for problem in with_ridge, concave:
        with pytest.raises(gb.UnsupportedProblem, match="do not overlap"):
            gb.solve(problem, "working-set")
