"""`sieve` against cvxpy, with more columns than it takes in at once."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import gaugebench as gb
from gaugebench.solvers.proximal import sieve
from tests.problems.atoms.catalogue import minimise, owl

RNG = np.random.default_rng(0)
A = RNG.standard_normal((30, 80)) + 0.5 * RNG.standard_normal((30, 1))
b = A[:, :6] @ [2, 2, -2, 1, 1, 0.3] + 0.3 * RNG.standard_normal(30) + 1
WEIGHTS = np.repeat([3, 2, 1.5, 1], [1, 2, 7, 70])


@pytest.fixture(autouse=True)
def small_rounds(monkeypatch):
    monkeypatch.setattr(sieve, "_LEAST_GROWTH", 3)


@pytest.mark.parametrize("name", ["squares", "sparse net", "logistic"])
def test_each_penalty_has_cvxpys_optimum(name):
    x, c = cp.Variable(80), cp.Variable()
    loss, misfit, weight = {
        "squares": (gb.LeastSquares(A, b), cp.sum_squares(A @ x - b) / 2, 3),
        "sparse net": (
            gb.LeastSquares(sparse.csr_array(A), b, intercept=True, weights=np.abs(b), ridge=2),
            np.abs(b) @ (A @ x + c - b) ** 2 / 2 + cp.sum_squares(x),
            9,
        ),
        "logistic": (
            gb.Logistic(A, b > 0, intercept=True),
            cp.sum(cp.logistic(-cp.multiply(np.sign(b), A @ x + c))) / 30,
            0.03,
        ),
    }[name]
    gauge, _ = owl(WEIGHTS)(x)
    optimum = minimise(misfit + weight * gauge, [])
    radius = float(gauge.value)
    for penalty, expected in [
        (gb.Linear(weight), optimum),
        (gb.Ball(radius), misfit.value),
        (gb.Power(weight / radius, 2), misfit.value + weight * radius / 2),
    ]:
        result = gb.solve(gb.Problem(loss, penalty, gb.OWL(WEIGHTS)))
        assert (result.solver, result.status) == ("sieve", "converged")
        assert result.objective == pytest.approx(expected, rel=1e-6)


def test_it_goes_on_from_an_infeasible_start_and_stalls_at_rounding():
    problem = gb.Problem(gb.LeastSquares(A, b), gb.Ball(8), gb.OWL(WEIGHTS))
    result = gb.solve(problem, x0=np.ones(80), tol=0)
    assert result.n_iter < 30
    assert result.certificate.confirms(1e-12)
