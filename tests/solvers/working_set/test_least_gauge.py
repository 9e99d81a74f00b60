"""`MinimumGauge`, by a search for the weight."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import gaugebench as gb
from tests.problems.atoms.catalogue import minimise
from tests.solvers.working_set.cases import ATOMS, regression

A, B = regression()
WINDOWS = gb.Groups([range(k, k + 10) for k in range(0, 55, 5)])
ALL_ATOMS = ATOMS | {"nonnegative": gb.L1(nonnegative=True), "windows": WINDOWS}


def solved(problem, **options):
    result = gb.solve(problem, "working-set", **options)
    assert result.status == "converged", result.certificate
    return result


def model(atoms):
    """Return x and its gauge in cvxpy."""
    if isinstance(atoms, gb.L1):
        x = cp.Variable(60, nonneg=atoms.nonnegative)
        return x, atoms.flat_weights(60) @ cp.abs(x)
    pieces = [(group, cp.Variable(group.size)) for group in atoms.groups if group.size]
    x = sum(np.eye(60)[:, group] @ piece for group, piece in pieces)
    return x, sum(cp.norm(piece) for _, piece in pieces)


@pytest.mark.parametrize("noise", [0, 1e-9, 1e-3, 0.3])
@pytest.mark.parametrize("name", ALL_ATOMS)
def test_least_squares_matches_cvxpy(name, noise):
    b = A[:, :30] @ np.random.default_rng(0).random(30) ** 4
    sigma = noise * np.linalg.norm(b)
    x, gauge = model(ALL_ATOMS[name])
    best = minimise(gauge, [cp.norm(A @ x - b) <= sigma if noise > 1e-6 else A @ x == b])
    result = solved(gb.MinimumGauge(gb.LeastSquares(A, b, 3), 1.5 * sigma**2, ALL_ATOMS[name]))
    assert result.objective == pytest.approx(best, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("atoms", ["l1", "partly free", "windows"])
@pytest.mark.parametrize(
    "loss",
    [
        gb.Logistic(A, B > 0, intercept=True),
        gb.Huber(A, B),
        gb.Poisson(A / 5, np.round(np.abs(B))),
        gb.LeastSquares(sparse.csc_array(A * (A > 0)), B, intercept=True, weights=1 + B**2),
    ],
    ids=lambda loss: type(loss).__name__,
)
def test_the_level_of_a_penalised_solution_gives_that_solution_back(loss, atoms):
    weight = 0.1 * np.abs(loss.gradient(np.zeros(60))).max()
    x = gb.solve(gb.Problem(loss, gb.Linear(weight), ALL_ATOMS[atoms])).x
    problem = gb.MinimumGauge(loss, loss.value(x), ALL_ATOMS[atoms])
    assert solved(problem).objective == pytest.approx(problem.objective(x), rel=1e-5)


@pytest.mark.parametrize("level", [0, 3])
def test_a_matrix_of_targets_shares_its_rows(level):
    targets, X = np.c_[B, A[:, 2] - B], cp.Variable((60, 2))
    fits = cp.sum_squares(A @ X - targets) <= 2 * level if level else targets == A @ X
    best = minimise(cp.sum(cp.norm(X, axis=1)), [fits])
    rows = gb.Groups(np.arange(120).reshape(60, 2))
    result = solved(gb.MinimumGauge(gb.LeastSquares(A, targets), level, rows))
    assert result.objective == pytest.approx(best, rel=1e-6)


def test_a_ridge_has_its_rows_in_the_dual_point():
    x = cp.Variable(60)
    best = minimise(cp.norm1(x), [cp.sum_squares(A @ x - B) + 2 * cp.sum_squares(x) <= 20])
    result = solved(gb.MinimumGauge(gb.LeastSquares(A, B, ridge=2), 10))
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert result.dual.shape == (100,)


@pytest.mark.parametrize("n_nonzero", [5, 17, 40])  # below, near and beyond the threshold
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_basis_pursuit_matches_a_linear_program(n_nonzero, scale):
    rng = np.random.default_rng(n_nonzero)
    A = rng.standard_normal((60, 300))
    b = A[:, :n_nonzero] @ rng.standard_normal(n_nonzero)
    best = linprog(np.ones(600), A_eq=np.hstack([A, -A]), b_eq=b)
    result = solved(gb.MinimumGauge(gb.LeastSquares(A / scale, b * scale), 0), tol=1e-9)
    assert result.objective / scale**2 == pytest.approx(best.fun, rel=1e-8)
    assert np.count_nonzero(result.x) <= 60
    assert len(result.trace) <= 4  # its own estimate spares the judging


@pytest.mark.parametrize("level", [0, 2, 1e6])
def test_any_start_gives_the_same_gauge(level):
    problem = gb.MinimumGauge(gb.LeastSquares(A, B), level)
    cold = solved(problem)
    for start in np.ones(60), np.linalg.pinv(A) @ B, 1.01 * cold.x:
        assert solved(problem, x0=start).objective == pytest.approx(cold.objective, rel=1e-7)


@pytest.mark.parametrize("level", [0, 0.02])
def test_a_short_column_enters_long_after_the_loss_has_stopped_falling(level):
    result = solved(gb.MinimumGauge(gb.LeastSquares(np.diag([1, 1e-7]), [1, 1]), level))
    np.testing.assert_allclose(result.x, [1, 1e7 * (1 - np.sqrt(2 * level))], rtol=1e-6)


def test_a_noise_level_just_above_the_least_loss_is_met():
    column = A[:, :1]
    noise = 1e-8 * B
    solved(gb.MinimumGauge(gb.LeastSquares(column, 3 * column[:, 0] + noise), noise @ noise / 2))


def test_separable_classes_and_a_level_of_zero_end():
    result = gb.solve(gb.MinimumGauge(gb.Logistic(A, B > 0), 0), "working-set", tol=0)
    assert result.status == "stalled"
    assert result.certificate.infeasibility < 1e-12


@pytest.mark.parametrize("share", [0, 0.01, 0.9])
def test_a_large_offset_that_a_free_column_fits_changes_nothing(share):
    columns, atoms = np.c_[A, np.ones(40)], gb.L1(np.arange(61) < 60)
    level = share * 40 * B.var() / 2
    plain, offset = (
        solved(gb.MinimumGauge(gb.LeastSquares(columns, b), level, atoms), tol=1e-6)
        for b in (B, B + 1e5)
    )
    assert offset.objective == pytest.approx(plain.objective, rel=1e-5)


def test_free_coordinates_that_fit_alone_cost_nothing():
    atoms = gb.L1(np.arange(60) >= 4)
    assert solved(gb.MinimumGauge(gb.LeastSquares(A, B), 10, atoms)).objective == 0


@pytest.mark.parametrize("columns", [A[:, :5], np.zeros((40, 5))])
def test_a_level_that_nothing_meets_ends_at_the_best_fit(columns):
    loss = gb.LeastSquares(columns, B)
    result = gb.solve(gb.MinimumGauge(loss, 1e-4), "working-set")
    assert result.status == "stalled"
    assert loss.value(result.x) == pytest.approx(loss.value(np.linalg.pinv(columns) @ B), rel=1e-6)


def test_an_unreachable_tolerance_ends_at_the_best_point():
    result = gb.solve(gb.MinimumGauge(gb.LeastSquares(A, B), 0), "working-set", tol=0)
    assert result.status == "stalled"
    assert result.certificate.confirms(1e-10)


def test_the_option_of_level_set_still_selects_it():
    assert gb.solve(gb.MinimumGauge(gb.LeastSquares(A, B), 2), inner="fista").solver == "level-set"
