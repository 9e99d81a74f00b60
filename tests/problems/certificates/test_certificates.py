import cvxpy as cp
import numpy as np
import pytest

import gaugebench as gb

PENALTIES = {
    "linear": (gb.Linear(0.05), lambda s: 0.05 * s),
    "power": (gb.Power(0.1, 2), lambda s: 0.05 * cp.square(s)),
    "ball": (gb.Ball(1), None),
    "barrier": (gb.LogBarrier(2, 5), lambda s: -(cp.log(1 - s / 2) + s / 2) / 5),
}


def with_solution(loss, penalty, free):
    rng = np.random.default_rng(0)
    A, b, weights = rng.standard_normal((40, 8)), rng.standard_normal(40), rng.uniform(1, 2, 8)
    weights[:free] = 0
    x, level = cp.Variable(8), cp.Variable()
    ours, theirs = {
        "squares": (gb.LeastSquares(A, b, 0.1), 0.05 * cp.sum_squares(A @ x - b)),
        "logistic": (gb.Logistic(A, b > 0), cp.mean(cp.logistic(-cp.multiply(np.sign(b), A @ x)))),
    }[loss]
    phi, expression = PENALTIES[penalty]
    constraints = [weights @ cp.abs(x) <= level] + ([] if expression else [level <= 1])
    objective = cp.Minimize(theirs + (expression(level) if expression else 0))
    optimum = cp.Problem(objective, constraints).solve(solver="CLARABEL")
    return gb.Problem(ours, phi, gb.L1(weights)), x.value, optimum


@pytest.mark.parametrize("free", [0, 2])
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", ["squares", "logistic"])
def test_the_bound_is_valid_everywhere_and_tight_at_the_solution(loss, penalty, free):
    problem, solution, optimum = with_solution(loss, penalty, free)
    certificate = problem.certify(solution)
    assert certificate.kind == "duality"
    assert certificate.objective == pytest.approx(optimum, rel=1e-6)
    assert certificate.relative_gap < 1e-3
    rng = np.random.default_rng(1)
    for distance in np.geomspace(1e-6, 100, 25):
        x = solution + distance * rng.standard_normal(8)
        assert problem.certify(x).lower_bound <= optimum + 1e-7


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("p", [0.5, 1])
def test_relative_measures_ignore_the_scale(p, scale):
    def certify(s):
        loss = gb.SquaredDistance(s * np.array([3, -2, 1]))
        return gb.Problem(loss, gb.Ball(2 * s**p), sparsifier=gb.Lp(p)).certify([0, -s, 1.5 * s])

    assert certify(scale).relative_gap == pytest.approx(certify(1).relative_gap)
    assert certify(scale).relative_infeasibility == pytest.approx(certify(1).relative_infeasibility)


def test_an_infeasible_point_keeps_its_objective_and_is_not_confirmed():
    certificate = gb.Problem(gb.SquaredDistance([3, 4]), gb.Ball(5)).certify([3, 4])
    assert (certificate.objective, certificate.infeasibility) == (0, 2)
    assert not certificate.confirms(1e-3)


@pytest.mark.parametrize("x", [[0, 0, 0], [1e-30, 0, 0], [4, 0, 0]])
def test_interior_points_are_judged_by_the_whole_gradient(x):
    """R_opt is zero, or nearly, at each of these points."""
    problem = gb.Problem(gb.SquaredDistance([4, 3, 2]), gb.Ball(2.5), sparsifier=gb.Lp(0.1))
    certificate = problem.certify(x)
    assert certificate.kind == "stationarity"
    assert certificate.relative_gap > 0.5


def test_stationary_points_of_closed_form():
    loss = gb.SquaredDistance([4, -4, 1])
    half_ball = gb.Problem(loss, gb.Ball(2), sparsifier=gb.Lp(0.5))
    assert half_ball.certify([1, -1, 0]).confirms(1e-15)
    assert not half_ball.certify([1, 1, 0]).confirms(0.1)
    assert half_ball.certify([2.25, -0.25, 0]).gap == pytest.approx(0.125)
    assert gb.Problem(loss, gb.Ball(2.5), sparsifier=gb.L0()).certify([4, -4, 0]).confirms(0)
    firm = gb.Problem(loss, gb.Linear(1), sparsifier=gb.MCP(0.5, 3))
    assert firm.certify([4, -4, 0.75]).confirms(1e-15)
    assert firm.certify([4, -4, 0]).gap == pytest.approx(0.5)


def test_a_smooth_loss_has_a_bound_only_if_declared_convex():
    parts = (lambda x: np.sum((x - 2) ** 2), lambda x: 2 * (x - 2), 1)
    assert gb.Problem(gb.Smooth(*parts), gb.Ball(1)).certify([1]).lower_bound is None
    assert gb.Problem(gb.Smooth(*parts, convex=True), gb.Ball(1)).certify([1]).lower_bound == 1
