from itertools import islice

import numpy as np
import pytest

import gaugebench as gb
from benchmarks.baselines.nonconvex import irbp
from gaugebench.datasets.synthetic.lp_ball import projection
from gaugebench.solvers.nonconvex import fw_zeng
from gaugebench.solvers.nonconvex.smoothed_ball import InnerBall, Smoothing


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


@pytest.mark.parametrize(
    ("solver", "seed", "size", "p", "objective"),
    [
        ("irbp", 0, 2000, 0.1, 922.0263),
        ("irbp", 0, 5000, 0.1, 2300.9567),
        ("irbp", 0, 20_000, 0.1, 9175.2892),
        ("irbp", 0, 20_000, 0.3, 9338.9993),
        ("irbp", 0, 100_000, 0.1, 48253.9480),  # at its limit of 1,000 iterations
        ("irbp", 0, 100_000, 0.3, 47078.5092),
        ("lcpp", 0, 2000, 0.7, 962.9124),
        ("lcpp", 0, 2000, 0.9, 959.3323),
        ("lcpp", 1, 5000, 0.3, 2352.9401),
        ("lcpp", 1, 5000, 0.5, 2381.5236),
        ("lcpp", 1, 5000, 0.7, 2400.5521),
    ],
)
def test_objectives_are_those_of_the_authors_programs(solver, seed, size, p, objective):
    problem, x0 = projection(np.random.default_rng(seed), size, p)
    assert gb.solve(problem, solver, x0=x0).objective == pytest.approx(objective, abs=1e-3)


@pytest.mark.parametrize("scale", [1e-9, 3.0, 1e9])
@pytest.mark.parametrize(
    ("solver", "p", "objective"), [("irbp", 0.1, 922.0263), ("lcpp", 0.9, 959.3323)]
)
def test_entries_come_back_from_zero_at_any_scale(solver, p, objective, scale):
    unscaled, x0 = projection(np.random.default_rng(0), 2000, p)
    ball = gb.Ball(unscaled.penalty.radius * scale**p)
    problem = gb.Problem(gb.SquaredDistance(scale * unscaled.loss.y), ball, sparsifier=gb.Lp(p))
    result = gb.solve(problem, solver, x0=scale * x0)
    assert result.objective / scale**2 == pytest.approx(objective, abs=1e-3)


@pytest.mark.parametrize("p", [0.1, 0.5])
def test_irbp_iterates_are_those_of_the_numpy_transcription(p):
    y = np.abs(np.random.default_rng(0).standard_normal(500))
    y /= np.sqrt(np.mean(y**2))
    x0, radius, ours = 0.3 * 0.01 ** (1 / p) * y, 0.01 * np.sum(y**p), []
    problem = gb.Problem(gb.SquaredDistance(y), gb.Ball(radius), sparsifier=gb.Lp(p))
    gb.solve(problem, "irbp", x0=x0, max_iter=5, callback=lambda it: ours.append(it.x))
    theirs = list(islice(irbp(y, x0, 2 * x0, p, radius), 5))
    np.testing.assert_allclose(ours[1:], theirs, atol=1e-6)  # at p = 0.1 their first step cancels


def test_inner_ball_is_the_linearised_difference_of_convex_constraint():
    rng, p, e = np.random.default_rng(0), 0.4, 0.1
    x, z = rng.standard_normal((2, 20)) * (rng.random((2, 20)) < 0.7)
    slope = p * e ** (p - 1)
    concave_part = slope * np.abs(x).sum() - np.sum((np.abs(x) + e) ** p)
    its_gradient = np.sign(x) * (slope - p * (np.abs(x) + e) ** (p - 1))
    linearised = slope * np.abs(z).sum() - concave_part - its_gradient @ (z - x)
    ball = InnerBall(x, Smoothing.by(e, p))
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


def test_late_truncation_frees_the_radius_that_fw_zengs_smoothing_takes_up():
    problem, x0 = projection(np.random.default_rng(0), 2000, 0.9)
    cut = gb.solve(problem, "fw-zeng", x0=x0, max_iter=40, judge_at=range(40))
    truncated = gb.solve(problem, "fw-zeng", x0=x0, stop_iter=40, judge_at=range(40))
    assert truncated.n_iter == 40
    same = truncated.trace["objective"] == cut.trace["objective"]
    assert same.tolist() == [True] * 35 + [False] * 6  # the start, and 85% of the steps
    assert truncated.objective < cut.objective
    assert problem.level(cut.x) < problem.level(truncated.x) <= problem.penalty.radius * (1 + 1e-13)


def test_fw_zengs_limit_in_seconds_acts_as_its_limit_in_iterations(monkeypatch):
    class SecondAnIteration(fw_zeng.Clock):
        seconds = 0

        def paused(self):
            self.seconds += 1
            return super().paused()

        def read(self):
            return self.seconds

    monkeypatch.setattr(fw_zeng, "Clock", SecondAnIteration)
    problem, x0 = projection(np.random.default_rng(0), 2000, 0.9)
    by_time = gb.solve(problem, "fw-zeng", x0=x0, stop_time=40)
    np.testing.assert_array_equal(by_time.x, gb.solve(problem, "fw-zeng", x0=x0, stop_iter=40).x)


@pytest.mark.parametrize("p", [0.5, 0.8])
def test_fw_zeng_stays_in_the_ball_after_truncation(p, monkeypatch):
    monkeypatch.setattr(fw_zeng, "_LATE", 0)  # while e is large, and zero entries are cheap
    y = np.random.default_rng(0).standard_normal(40)
    problem = gb.Problem(gb.SquaredDistance(y), gb.Ball(12), sparsifier=gb.Lp(p))
    result = gb.solve(problem, "fw-zeng", stop_iter=100, judge_at=range(100))
    assert result.trace["relative_infeasibility"].max() <= 1e-12


def test_away_steps_drop_exactly_the_entries_that_do_not_belong():
    problem = gb.Problem(gb.SquaredDistance([3, -2.5, 2, 0.1, -0.2]), gb.Ball(3))
    options = {"x0": [1.3, -0.9, 0.4, -0.1, 0.1], "stop_tol": 0, "max_iter": 300, "tol": 1e-6}
    plain, away = (gb.solve(problem, "fw-zeng", away_steps=on, **options) for on in (False, True))
    assert (plain.status, np.count_nonzero(plain.x)) == ("max_iter", 5)
    assert (away.status, np.count_nonzero(away.x)) == ("converged", 3)
    np.testing.assert_allclose(away.x, [1.5, -1, 0.5, 0, 0], atol=1e-5)
