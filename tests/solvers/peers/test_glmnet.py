import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.solvers.peers import glmnet
from tests.reports.samples import program

RNG = np.random.default_rng(0)
A = RNG.standard_normal((30, 12)) * (RNG.random((30, 12)) < 0.7)
A[:, 1] = 2  # glmnet would drop it, even with no intercept
SIGNAL = A[:, 0] - A[:, -1] / 2
TARGETS = {
    gb.LeastSquares: 7 * SIGNAL + 5 + RNG.standard_normal(30),
    gb.Logistic: np.sign(SIGNAL + 0.5 + RNG.standard_normal(30)),
    gb.Poisson: RNG.poisson(np.exp(SIGNAL / 2 + 1)),
}
WEIGHTS = np.append(0, 3 * RNG.random(29))


@pytest.mark.parametrize(
    ("kind", "store", "intercept", "nonnegative"),
    [
        (gb.LeastSquares, np.array, False, False),
        (gb.LeastSquares, sparse.csc_array, True, True),
        (gb.Logistic, sparse.csc_array, False, False),
        (gb.Poisson, np.array, True, False),
    ],
)
def test_weighted_elastic_nets_agree_with_cvxpy(kind, store, intercept, nonnegative, monkeypatch):
    program("Rscript")
    monkeypatch.setattr(glmnet, "_ACTIVE_FOR_EACH_ROW", 0.1)  # so that it must make more room
    b, weight, ridge = TARGETS[kind], 0.02, 0.3
    loss = kind(store(A), b, intercept=intercept, weights=WEIGHTS, ridge=ridge)
    atoms = gb.L1(np.full(12, 2.0), nonnegative=nonnegative)
    result = gb.solve(gb.Problem(loss, gb.Linear(weight), atoms), "glmnet[coarse_until=1e-7]")

    x = cp.Variable(12, nonneg=nonnegative)
    t = A @ x + (cp.Variable() if intercept else 0)
    terms = {
        gb.LeastSquares: cp.square(t - b) / 2,
        gb.Logistic: cp.logistic(-cp.multiply(b, t)) / WEIGHTS.sum(),
        gb.Poisson: (cp.exp(t) - cp.multiply(b, t)) / WEIGHTS.sum(),
    }
    objective = WEIGHTS @ terms[kind] + ridge / 2 * cp.sum_squares(x) + 2 * weight * cp.norm1(x)
    optimum = cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
    assert (result.status, result.timing) == ("converged", "self-reported")
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert 0 < result.time < result.wall_time


def test_one_column_with_an_l1_weight_is_posed_as_two():
    problem = gb.Problem(gb.LeastSquares([[1.0], [2.0]], [3.0, 3.0]), gb.Linear(1), gb.L1([2.0]))
    posed = glmnet.pose(problem, np.ones(1), [1e-9])
    assert posed.inputs["A"].tolist() == [[0.5, 0], [1, 0]]
    assert posed.coefficients(np.array([0, 1, 0, 4.0])).toarray().tolist() == [[4 * 3 / 2]]


def test_without_r_the_reason_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(gb.UnsupportedProblem, match="apt-get install r-cran-glmnet"):
        gb.solve(gb.Problem(gb.LeastSquares(A, SIGNAL), gb.Linear(1)), "glmnet")


@pytest.mark.parametrize(
    ("loss", "atoms", "reason"),
    [
        (gb.LeastSquares(aslinearoperator(A), SIGNAL), gb.L1(), "dense or sparse"),
        (gb.Huber(A, SIGNAL), gb.L1(), "not Huber"),
        (gb.LeastSquares(A, SIGNAL), gb.L1(np.arange(12)), "every weight to be positive"),
        (gb.LeastSquares(A, SIGNAL, ridge=1), gb.L1(np.arange(1, 13)), "equal l1 weights"),
        (gb.LeastSquares(A, np.ones(30), intercept=True), gb.L1(), "something to explain"),
    ],
)
def test_what_it_cannot_state(loss, atoms, reason):
    with pytest.raises(gb.UnsupportedProblem, match=reason):
        gb.solve(gb.Problem(loss, gb.Linear(1), atoms), "glmnet")
