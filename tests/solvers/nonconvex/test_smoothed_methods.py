from itertools import islice

import numpy as np
import pytest

import gaugebench as gb
from benchmarks.baselines.nonconvex import irbp
from gaugebench.datasets.synthetic.lp_ball import projection
from gaugebench.solvers.nonconvex.smoothed_ball import InnerBall


@pytest.mark.parametrize(
    ("solver", "size", "p", "objective", "digits"),
    [
        ("irbp", 100_000, 0.5, 47692.21, 2),
        ("irbp", 100_000, 0.7, 48090.09, 2),
        ("irbp", 100_000, 0.9, 48106.11, 2),
        ("irbp", 2000, 0.5, 950.5501, 4),
        ("irbp", 2000, 0.8, 961.2224, 4),
        ("lcpp", 2000, 0.5, 950.5501, 4),
        ("lcpp", 2000, 0.8, 964.3401, 4),
        ("fw-zeng", 2000, 0.5, 958.09, 2),
        ("fw-zeng", 2000, 0.8, 963.38, 2),
    ],
)
def test_reference_projections(solver, size, p, objective, digits):
    problem, x0 = projection(np.random.default_rng(0), size, p)
    result = gb.solve(problem, solver, x0=x0)
    assert result.objective == pytest.approx(objective, abs=10.0**-digits)
    assert result.trace["relative_infeasibility"].max() <= 1e-13


def test_irbp_iterates_are_those_of_the_numpy_transcription():
    y = np.abs(np.random.default_rng(0).standard_normal(500))
    y /= np.sqrt(np.mean(y**2))
    x0, radius, ours = 3e-5 * y, 0.01 * np.sum(np.sqrt(y)), []
    problem = gb.Problem(gb.SquaredDistance(y), gb.Ball(radius), sparsifier=gb.Lp(0.5))
    gb.solve(problem, "irbp", x0=x0, max_iter=5, callback=lambda it: ours.append(it.x))
    np.testing.assert_allclose(ours[1:], list(islice(irbp(y, x0, 2 * x0, 0.5, radius), 5)))


def test_inner_ball_is_the_linearised_difference_of_convex_constraint():
    rng, p, e = np.random.default_rng(0), 0.4, 0.1
    x, z = rng.standard_normal((2, 20)) * (rng.random((2, 20)) < 0.7)
    slope = p * e ** (p - 1)
    concave_part = slope * np.abs(x).sum() - np.sum((np.abs(x) + e) ** p)
    its_gradient = np.sign(x) * (slope - p * (np.abs(x) + e) ** (p - 1))
    linearised = slope * np.abs(z).sum() - concave_part - its_gradient @ (z - x)
    ball = InnerBall(x, p, e)
    assert ball.weights(z) @ np.abs(z) - ball.budget(50) == pytest.approx(linearised - 50)
    assert linearised >= np.sum((np.abs(z) + e) ** p)


@pytest.mark.parametrize("solver", ["lcpp", "fw-zeng", "fw-zeng[away_steps=True]"])
@pytest.mark.parametrize("p", [0.5, 0.8])
def test_least_squares_descends_inside_the_ball(solver, p):
    rng = np.random.default_rng(3)
    A, truth = rng.standard_normal((60, 20)), np.r_[3, -2, 2, np.zeros(17)]
    ball = gb.Ball(np.sum(np.abs(truth) ** p))
    problem = gb.Problem(gb.LeastSquares(A, A @ truth), ball, sparsifier=gb.Lp(p))
    result = gb.solve(problem, solver, judge_at=range(100), max_iter=2000)
    assert result.trace["relative_infeasibility"].max() <= 1e-13
    assert result.trace["objective"].diff().max() <= 1e-9
    np.testing.assert_allclose(result.x, truth, atol=0.05)


def test_away_steps_drop_exactly_the_entries_that_do_not_belong():
    problem = gb.Problem(gb.SquaredDistance([3, -2.5, 2, 0.1, -0.2]), gb.Ball(3))
    options = {"x0": [1.3, -0.9, 0.4, -0.1, 0.1], "stop_tol": 0, "max_iter": 300, "tol": 1e-6}
    plain, away = (gb.solve(problem, "fw-zeng", away_steps=on, **options) for on in (False, True))
    assert (plain.status, np.count_nonzero(plain.x)) == ("max_iter", 5)
    assert (away.status, np.count_nonzero(away.x)) == ("converged", 3)
    np.testing.assert_allclose(away.x, [1.5, -1, 0.5, 0, 0], atol=1e-5)
