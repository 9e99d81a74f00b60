"""The default solver on l1 and groups, where `working-set` does not apply."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import fft
from scipy.optimize import linprog
from scipy.sparse.linalg import LinearOperator

import gaugebench as gb
from gaugebench.solvers import registry
from tests.problems.atoms.catalogue import minimise

WINDOWS = np.add.outer(np.arange(0, 95, 5), np.arange(10))


def test_overlapping_cubes_under_ax_equal_b_match_a_linear_program():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((30, 100)), rng.standard_normal(30)
    entries, heights = np.eye(WINDOWS.size), np.repeat(np.eye(len(WINDOWS)), 10, axis=0)
    best = linprog(
        np.r_[np.zeros(WINDOWS.size), np.ones(len(WINDOWS))],
        np.block([[entries, -heights], [-entries, -heights]]),
        np.zeros(2 * WINDOWS.size),
        np.c_[A[:, WINDOWS.ravel()], np.zeros((30, len(WINDOWS)))],
        b,
        bounds=(None, None),
    )
    result = gb.solve(gb.MinimumGauge(gb.LeastSquares(A, b), 0, gb.Groups(WINDOWS, np.inf)))
    assert (result.solver, result.status) == ("ssnal", "converged")
    assert result.objective == pytest.approx(best.fun, rel=1e-7)


@pytest.mark.parametrize("penalty", [gb.Linear(1), gb.Ball(1)])
def test_cubes_go_to_ssnal_unless_an_option_is_fistas(penalty):
    loss = gb.LeastSquares(np.ones((3, 100)), np.ones(3))
    problem = gb.Problem(loss, penalty, gb.Groups(WINDOWS, np.inf))
    assert registry.best_for(problem).name == "ssnal"
    assert registry.best_for(problem, ["restart"]).name == "fista"


def test_overlapping_cubes_take_a_logistic_loss_in_every_form():
    rng = np.random.default_rng(0)
    A, signs = rng.standard_normal((30, 505)), rng.choice([-1.0, 1.0], 30)
    members = np.add.outer(np.arange(0, 500, 5), np.arange(10))
    pieces = cp.Variable(members.shape)
    margins = cp.multiply(signs, A[:, members.ravel()] @ cp.vec(pieces, order="C"))
    value, gauge = cp.mean(cp.logistic(-margins)), cp.sum(cp.max(cp.abs(pieces), axis=1))
    optimum = minimise(value + 0.4 * gauge, [])
    loss, atoms = gb.Logistic(A, signs > 0), gb.Groups(members, np.inf)
    for problem, solver, expected in [
        (gb.Problem(loss, gb.Linear(0.4), atoms), "lifted", optimum),
        (gb.Problem(loss, gb.Ball(float(gauge.value)), atoms), "lifted", value.value),
        (gb.MinimumGauge(loss, float(value.value), atoms), "level-set", gauge.value),
    ]:
        result = gb.solve(problem, tol=1e-6)
        assert (result.solver, result.status) == (solver, "converged")
        assert result.objective == pytest.approx(expected, rel=1e-5)


def test_a_large_partial_dct_recovers_its_signal():
    rng, size = np.random.default_rng(0), 2**13
    rows = np.sort(rng.choice(size, 600, replace=False))

    def adjoint(y):
        return fft.idct(np.bincount(rows, y.ravel(), size), norm="ortho")

    A = LinearOperator((600, size), lambda x: fft.dct(x.ravel(), norm="ortho")[rows], adjoint)
    x = np.bincount(rng.choice(size, 20), rng.standard_normal(20), size)
    loss = gb.LeastSquares(A, A @ x)
    np.testing.assert_allclose(gb.solve(gb.MinimumGauge(loss, 0)).x, x, atol=1e-7)
    ball = gb.Problem(loss, gb.Ball(1))
    assert registry.best_for(ball).name == "conjugate-ista"
    assert registry.best_for(ball, ["restart"]).name == "fista"
    assert registry.best_for(ball, ["step_size", "stop_tol"]).name == "hybrid-fw-gp"


@pytest.mark.parametrize("are_columns_even", [True, False])
def test_spgl1_takes_weights_in_either_way(are_columns_even):
    rng = np.random.default_rng(1)
    weights = 2 ** rng.uniform(-2, 2, 40)
    A = rng.standard_normal((20, 40)) * (1 if are_columns_even else weights)
    loss = gb.LeastSquares(A, A[:, :3].sum(axis=1) + 5, intercept=True)
    problem = gb.MinimumGauge(loss, 0.1, gb.L1(weights))
    theirs = gb.solve(problem, "spgl1", tol=1e-5, x0=np.ones(40))
    assert theirs.objective == pytest.approx(gb.solve(problem).objective, rel=1e-4)
