import cvxpy as cp
import numpy as np
import pytest

import gaugebench as gb
from gaugebench.datasets.synthetic.low_rank import completion
from tests.problems.atoms.catalogue import CATALOGUE, minimise

BALL_SOLVERS = ["fc-cg", "al-fc-cg", "cutting-plane", "proximal-bundle", "dual-cg"]
BOUNDED = [name for name, entry in CATALOGUE.items() if entry.atoms.bounded]

rng = np.random.default_rng(0)
A, B = rng.standard_normal((15, 25)), rng.standard_normal(15)
SQUARES = gb.LeastSquares(A, B, scale=0.5)


@pytest.mark.parametrize("name", BOUNDED)
def test_every_method_agrees_with_cvxpy_on_every_atom_set(name):
    entry, x = CATALOGUE[name], CATALOGUE[name].variable()
    b = entry.point(np.random.default_rng(4))
    gauge, constraints = entry.model(x)
    radius = 0.5 * minimise(gauge, [*constraints, x == b])
    best = minimise(cp.sum_squares(x - b) / 2, [*constraints, gauge <= radius])
    problem = gb.Problem(gb.SquaredDistance(b), gb.Ball(radius), entry.atoms)
    for solver in BALL_SOLVERS[:4]:
        result = gb.solve(problem, solver, max_iter=500)
        assert result.status == "converged", solver
        assert result.objective == pytest.approx(best, rel=1e-5), solver
    result = gb.solve(problem, "dual-cg", tol=1e-4, max_iter=30)
    assert result.certificate.relative_infeasibility < 1e-8
    assert result.objective <= np.linalg.norm(result.dual) ** 2 / 2 * (1 + 1e-9)
    assert result.certificate.lower_bound - 1e-6 <= best <= result.objective + 1e-6


PENALTIES = [
    (gb.Linear(0.02), lambda s: (0.02 * s, [])),
    (gb.Ball(1.5), lambda s: (0, [s <= 1.5])),
    (gb.Power(0.1, 1.5), lambda s: (0.1 / 1.5 * s**1.5, [])),
    (gb.LogBarrier(2, 30), lambda s: (-(cp.log(1 - s / 2) + s / 2) / 30, [])),
]
LOSSES = [
    (SQUARES, lambda x: cp.sum_squares(A @ x - B) / 4),
    (gb.Logistic(A, B > 0), lambda x: cp.mean(cp.logistic(-cp.multiply(np.sign(B), A @ x)))),
    (
        gb.Smooth(SQUARES.value, SQUARES.gradient, 25, convex=True),
        lambda x: cp.sum_squares(A @ x - B) / 4,
    ),
]


@pytest.mark.parametrize("free", [0, 2])
@pytest.mark.parametrize(("loss", "value"), LOSSES)
@pytest.mark.parametrize(("penalty", "phi"), PENALTIES)
def test_fc_cg_takes_every_convex_loss_and_penalty(penalty, phi, loss, value, free):
    weights, x, level = np.r_[np.zeros(free), np.ones(25 - free)], cp.Variable(25), cp.Variable()
    cost, constraints = phi(level)
    best = minimise(value(x) + cost, [*constraints, weights @ cp.abs(x) <= level])
    result = gb.solve(gb.Problem(loss, penalty, gb.L1(weights)), "fc-cg")
    assert result.status == "converged"
    assert result.objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("solver", BALL_SOLVERS)
@pytest.mark.parametrize(("left", "right"), [(1e-8, 1e-8), (1e8, 1e8), (1e8, 1), (1, 1e8)])
def test_scaling_the_data_changes_nothing(solver, left, right):
    plain = gb.solve(gb.Problem(gb.LeastSquares(A, B), gb.Ball(1.5)), solver)
    problem = gb.Problem(gb.LeastSquares(left * A, right * B), gb.Ball(1.5 * right / left))
    scaled = gb.solve(problem, solver)
    assert (scaled.status, scaled.n_iter) == ("converged", plain.n_iter)
    np.testing.assert_allclose(scaled.x * left / right, plain.x, atol=1e-8)


@pytest.mark.parametrize("solver", BALL_SOLVERS)
@pytest.mark.parametrize("radius", [0, 0.5, 1e3])
def test_repeated_and_empty_columns_and_a_slack_ball(solver, radius):
    columns = np.hstack([A[:, :6], A[:, :3], -A[:, :2], np.zeros((15, 2))])
    weights = np.r_[0, np.ones(5), 0, np.ones(5), 0]
    problem = gb.Problem(gb.LeastSquares(columns, B), gb.Ball(radius), gb.L1(weights))
    assert gb.solve(problem, solver).status == "converged"


@pytest.mark.parametrize("solver", BALL_SOLVERS[:4])
def test_a_warm_start_keeps_its_atoms(solver):
    cold = gb.solve(gb.Problem(SQUARES, gb.Ball(1.5)), solver)
    warm = gb.solve(gb.Problem(SQUARES, gb.Ball(1.501)), solver, x0=cold.x)
    assert warm.status == "converged"
    assert warm.n_iter < cold.n_iter


@pytest.mark.parametrize("solver", BALL_SOLVERS[:4])
def test_the_method_stops_by_itself_at_rounding_level(solver):
    result = gb.solve(gb.Problem(SQUARES, gb.Ball(1.5)), solver, tol=0)
    assert result.n_iter < 100
    assert result.certificate.relative_gap < 1e-12


def test_the_papers_recovery_can_fit_worse_than_the_residual():
    observed, truth = completion(np.random.default_rng(0), 60, 3, density=0.4)
    ball = gb.Ball(gb.Nuclear().gauge(truth))
    problem = gb.Problem(gb.ObservedEntries(observed), ball, gb.Nuclear())
    options = {}, {"exposure": 1e-6}, {"max_atoms": 4}
    full, exposed, counted = (gb.solve(problem, "dual-cg", max_iter=10, **o) for o in options)
    tracked = full.dual @ full.dual / 2
    assert full.objective <= tracked < counted.objective / 1.5 < exposed.objective / 1.5
    assert (exposed.point.rank, counted.point.rank <= 4) == (1, True)


@pytest.mark.parametrize("name", ["l1", "nuclear", "trace weighted", "user polytope"])
def test_the_papers_recovery_is_right_once_the_dual_has_settled(name):
    entry = CATALOGUE[name]
    b = entry.point(np.random.default_rng(5))
    problem = gb.Problem(gb.SquaredDistance(b), gb.Ball(entry.atoms.gauge(b) / 2), entry.atoms)
    result = gb.solve(problem, "dual-cg", exposure=0.1, tol=1e-3, max_iter=1_000)
    assert result.objective == pytest.approx(gb.solve(problem, "fc-cg").objective, rel=1e-3)


@pytest.mark.parametrize(
    ("solver", "problem", "reason"),
    [
        ("fc-cg", gb.Problem(gb.Cauchy(A, B), gb.Ball(1)), "convex"),
        ("fc-cg", gb.Problem(SQUARES, gb.Ball(1), sparsifier=gb.Lp(0.5)), "sparsifier"),
        ("al-fc-cg", gb.Problem(gb.Logistic(A, B > 0), gb.Ball(1)), "LeastSquares"),
        ("dual-cg", gb.Problem(SQUARES, gb.Linear(1)), "Ball"),
        ("proximal-bundle", gb.Problem(SQUARES, gb.Linear(1)), "Ball"),
        ("level-set", gb.Problem(SQUARES, gb.Ball(1)), "MinimumGauge"),
        ("level-set[inner=dual-cg]", gb.MinimumGauge(gb.Logistic(A, B > 0), 0.1), "inner solver"),
        ("gauge-dual", gb.MinimumGauge(SQUARES, 0), "Trace"),
        (
            "dual-cg",
            gb.Problem(gb.SquaredDistance(np.eye(2)), gb.Ball(1), gb.Trace(np.diag([1.0, 0]))),
            "bounded",
        ),
    ],
)
def test_refusals_give_the_reason(solver, problem, reason):
    with pytest.raises(gb.UnsupportedProblem, match=reason):
        gb.solve(problem, solver)


@pytest.mark.parametrize(
    "spec",
    [
        "fc-cg[compress=2]",
        "al-fc-cg[stiffness=0]",
        "proximal-bundle[stiffness=-1]",
        "dual-cg[max_atoms=0]",
        "dual-cg[exposure=-1]",
        "gauge-dual[smoothing=0]",
    ],
)
def test_bad_options_are_named(spec):
    with pytest.raises(ValueError, match=spec.split("[")[1].split("=")[0] + " must"):
        gb.solve(gb.Problem(SQUARES, gb.Ball(1)), spec)
