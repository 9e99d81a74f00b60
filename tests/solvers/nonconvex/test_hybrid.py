from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from benchmarks.baselines.nonconvex import hybrid
from gaugebench.datasets.synthetic.lp_ball import projection

SPARSIFIERS = [
    gb.Lp(0.05),
    gb.Lp(0.5),
    gb.Lp(1),
    gb.Lp(0.5).stabilized(shift=0.01, knee=0.3),
    gb.LogSum(0.5),
    gb.Exp(0.5),
    gb.Geman(0.5),
    gb.Arctan(0.5),
    gb.SCAD(0.5),
    gb.MCP(0.5),
]


def data(seed=0, rows=40, columns=15):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((rows, columns)), 3 * rng.standard_normal(rows)


def losses():
    A, b = data()
    quartic = gb.Smooth(
        lambda x: np.sum((A @ x - b) ** 4) / 4, lambda x: A.T @ (A @ x - b) ** 3, 15
    )
    return {
        "distance": gb.SquaredDistance(b[:15]),
        "least squares": gb.LeastSquares(A, b),
        "logistic": gb.Logistic(sparse.csr_array(A), b > 0),
        "cauchy": gb.Cauchy(A, b),
        "operator": gb.LeastSquares(aslinearoperator(A), b),
        "quartic": quartic,
    }


@pytest.mark.parametrize("radius", [0.7, 2.5])
@pytest.mark.parametrize("sparsifier", SPARSIFIERS, ids=repr)
@pytest.mark.parametrize("loss", losses())
def test_descends_through_feasible_points_to_a_stationary_one(loss, sparsifier, radius):
    problem = gb.Problem(losses()[loss], gb.Ball(radius), sparsifier=sparsifier)
    result = gb.solve(problem, "hybrid-fw-gp", tol=1e-7, judge_at=range(60), max_iter=20_000)
    assert result.status == "converged"
    assert (result.trace["infeasibility"] == 0).all()
    assert result.trace["objective"].diff().max() <= 1e-13 * result.trace["objective"][0]


@pytest.mark.parametrize(
    ("size", "p", "objective"),
    [
        (100_000, 0.1, 46256.00),
        (100_000, 0.3, 47078.51),
        (100_000, 0.5, 47602.97),
        (100_000, 0.7, 47880.45),
        (100_000, 0.9, 48020.65),
        (2000, 0.5, 950.5501),
        (2000, 0.8, 958.9330),
    ],
)
def test_reference_projections(size, p, objective):
    problem, x0 = projection(np.random.default_rng(0), size, p)
    result = gb.solve(problem, "hybrid-fw-gp", x0=x0, step_size=0.3)
    assert result.status == "converged"
    assert result.objective == pytest.approx(objective, rel=2e-7)
    assert (result.trace["infeasibility"] == 0).all()


@pytest.mark.parametrize("p", [0.3, 0.5, 0.8])
@pytest.mark.parametrize("loss", ["distance", "least squares", "operator"])
def test_iterates_are_those_of_the_numpy_transcription(loss, p):
    loss, ours = losses()[loss], []
    lipschitz = loss.lipschitz
    theirs = hybrid(loss.value, loss.gradient, np.zeros(15), p, 2.5, 0.5 / lipschitz, lipschitz)
    problem = gb.Problem(loss, gb.Ball(2.5), sparsifier=gb.Lp(p))
    options = {"tol": 0, "max_iter": 8, "judge_at": range(9), "step_size": 0.5 / lipschitz}
    gb.solve(problem, "hybrid-fw-gp", callback=lambda it: ours.append(it.x), **options)
    expected = list(islice(theirs, 8))
    np.testing.assert_allclose(ours[1 : 1 + len(expected)], expected, atol=1e-7)


def test_l1_ball_agrees_with_cvxpy():
    """Steps confined to the support could not reach this: zero entries must be able to enter."""
    A, b = data(1)
    x = cp.Variable(15)
    best = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2), [cp.norm1(x) <= 2]).solve()
    problem = gb.Problem(gb.LeastSquares(A, b), gb.Ball(2))
    result = gb.solve(problem, "hybrid-fw-gp", x0=2 * np.eye(15)[0])
    assert result.objective == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("sparsifier", [gb.Lp(0.1), gb.Lp(0.5), gb.Exp(), gb.Arctan()], ids=repr)
def test_finds_a_minimiser_inside_the_set(sparsifier):
    A, b = data(2, columns=5)
    problem = gb.Problem(gb.LeastSquares(A, b), gb.Ball(100), sparsifier=sparsifier)
    result = gb.solve(problem, "hybrid-fw-gp", tol=1e-10)
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, b)[0], atol=1e-8)


def test_a_step_size_that_is_too_long_does_no_harm():
    problem = gb.Problem(losses()["least squares"], gb.Ball(2), sparsifier=gb.Lp(0.5))
    result = gb.solve(problem, "hybrid-fw-gp", step_size=100, judge_at=range(100))
    assert result.status == "converged"
    assert result.trace["objective"].diff().max() <= 1e-11


def test_recovers_a_sparse_signal():
    rng = np.random.default_rng(0)
    A, truth = rng.standard_normal((100, 200)), np.r_[rng.choice([-1, 1], 10), np.zeros(190)]
    problem = gb.Problem(gb.LeastSquares(A, A @ truth), gb.Ball(10), sparsifier=gb.Lp(0.5))
    result = gb.solve(problem)
    assert result.solver == "hybrid-fw-gp"
    np.testing.assert_allclose(result.x, truth, atol=1e-6)


def test_line_search_outruns_the_global_step_when_an_unused_column_is_long():
    A, b = data(3)
    residual = b - A @ np.linalg.lstsq(A, b)[0]
    unused = np.linalg.svd(np.c_[A, residual])[0][:, -1]
    problem = gb.Problem(
        gb.LeastSquares(np.c_[A, 1e3 * unused], b), gb.Ball(2), sparsifier=gb.Lp(0.7)
    )
    assert gb.solve(problem, "hybrid-fw-gp", max_iter=2000).status == "max_iter"
    assert gb.solve(problem, max_iter=2000).status == "converged"
