import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import gaugebench as gb
from tests.problems.atoms.catalogue import CATALOGUE, minimise

rng = np.random.default_rng(0)
A = rng.standard_normal((20, 40))
PLANTED = np.r_[rng.standard_normal(3), np.zeros(37)]
B = A @ PLANTED + 0.1 * rng.standard_normal(20)
SQUARES = gb.LeastSquares(A, B, scale=3)


@pytest.mark.parametrize("name", CATALOGUE)
def test_level_set_agrees_with_cvxpy_on_every_atom_set(name):
    entry, x = CATALOGUE[name], CATALOGUE[name].variable()
    b = entry.point(np.random.default_rng(4))
    noise = 0.3 * np.linalg.norm(b)
    gauge, constraints = entry.model(x)
    best = minimise(gauge, [*constraints, cp.norm(cp.vec(x - b, "C")) <= noise])
    problem = gb.MinimumGauge(gb.SquaredDistance(b), noise**2 / 2, entry.atoms)
    if not entry.atoms.bounded:
        with pytest.raises(gb.UnsupportedProblem, match="bounded"):
            gb.solve(problem, "level-set")
        return
    result = gb.solve(problem, "level-set", max_iter=3_000)
    assert result.status == "converged"
    assert result.objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("inner", [None, "fista", "pairwise-cg"])
@pytest.mark.parametrize(
    ("loss", "value"),
    [
        (SQUARES, lambda x: 1.5 * cp.sum_squares(A @ x - B)),
        (gb.Logistic(A, B > 0), lambda x: cp.mean(cp.logistic(-cp.multiply(np.sign(B), A @ x)))),
        (
            gb.Smooth(lambda x: SQUARES.value(x) - 1, SQUARES.gradient, 40, convex=True),
            lambda x: 1.5 * cp.sum_squares(A @ x - B) - 1,
        ),
    ],
)
def test_level_set_takes_every_convex_loss(loss, value, inner):
    x = cp.Variable(40)
    result = gb.solve(gb.MinimumGauge(loss, 0.3), "level-set", inner=inner)
    assert result.status == "converged"
    assert result.objective == pytest.approx(minimise(cp.norm1(x), [value(x) <= 0.3]), rel=1e-6)


@pytest.mark.parametrize("inner", [None, "fista"])
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
@pytest.mark.parametrize("b", [A @ PLANTED, B])
def test_basis_pursuit_matches_a_linear_program(b, scale, inner):
    best = linprog(np.ones(80), A_eq=np.hstack([A, -A]), b_eq=b).fun
    problem = gb.MinimumGauge(gb.LeastSquares(A / scale, b * scale), 0)
    result = gb.solve(problem, "level-set", inner=inner)
    assert result.status == "converged"
    assert result.objective / scale**2 == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("level", [0, 0.5])
@pytest.mark.parametrize("free", [0, 3])
def test_no_point_and_no_offered_dual_lifts_the_bound_above_the_optimum(level, free):
    weights, x, rng = np.arange(40) >= free, cp.Variable(40), np.random.default_rng(1)
    best = minimise(weights @ cp.abs(x), [cp.norm(A @ x - B) <= np.sqrt(level / 1.5)])
    problem = gb.MinimumGauge(SQUARES, level, gb.L1(weights))
    duals = [None, B, -B, A[:, 0], np.zeros(20), np.ones(3), np.full(20, np.nan), B + 1j]
    for dual in duals + list(rng.standard_normal((20, 20))):
        point = x.value + 10 ** rng.uniform(-12, 0) * rng.standard_normal(40)
        assert 0 <= problem.certify(point, dual).lower_bound <= best * (1 + 1e-7)


def test_a_solution_needs_no_offered_dual():
    noisy = gb.MinimumGauge(SQUARES, 0.5)
    exact = gb.MinimumGauge(gb.LeastSquares(A, A @ PLANTED), 0)
    assert noisy.certify(gb.solve(noisy).x).confirms(1e-7)
    assert exact.certify(PLANTED).confirms(1e-8)
    assert exact.certify(PLANTED, gb.solve(exact).dual).confirms(1e-8)


def test_a_small_misfit_cannot_buy_a_smaller_gauge():
    problem = gb.MinimumGauge(gb.LeastSquares(A, A @ PLANTED), 0)
    assert not problem.certify(PLANTED * (1 - 1e-7), gb.solve(problem).dual).confirms(1e-8)


def test_a_level_that_zero_meets_gives_zero():
    result = gb.solve(gb.MinimumGauge(SQUARES, 1e6), x0=np.ones(40))
    assert (result.status, result.objective) == ("converged", 0)


@pytest.mark.parametrize("inner", [None, "fista"])
def test_a_level_that_nothing_meets_never_converges(inner):
    result = gb.solve(gb.MinimumGauge(gb.LeastSquares(A[:, :5], B), 1e-4), "level-set", inner=inner)
    assert result.status == "stalled"
    assert result.certificate.infeasibility > 0


@pytest.mark.parametrize(
    ("loss", "level", "message"),
    [(SQUARES, -1, "negative"), (SQUARES, np.nan, "finite"), (gb.Cauchy(A, B), 1, "convex")],
)
def test_bad_input_is_named(loss, level, message):
    with pytest.raises(ValueError, match=message):
        gb.MinimumGauge(loss, level)
