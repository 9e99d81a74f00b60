import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import approx_fprime
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.solvers import registry
from tests.problems.atoms.catalogue import CATALOGUE, gaussian
from tests.solvers.proximal.oracle import GAUGES, SIZE, minimise, regression, with_penalty

A, B = regression()
LOSS = gb.LeastSquares(A, B)
NAMES = ["ista", "fista", "gpm", "acc-gpm", "mirror-descent"]
SOLVERS = [*NAMES, "acc-gpm[norm=inf]", "acc-gpm[norm=2]", "acc-gpm[tau=1]"]


def assert_solves(problem, solver, **options):
    result = gb.solve(problem, solver, **options)
    assert result.status == "converged"
    return result


@pytest.mark.parametrize("penalty", [gb.Linear(4), gb.Ball(1.5), gb.Power(2, 2)], ids=str)
@pytest.mark.parametrize("name", GAUGES)
def test_defaults_agree_with_cvxpy(name, penalty):
    problem = with_penalty(name, penalty, LOSS)
    best, _ = minimise(name, penalty, lambda x: cp.sum_squares(A @ x - B) / 2)
    for solver in NAMES:
        if registry.create(solver).unsupported(problem) is None:
            assert assert_solves(problem, solver).objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("name", [name for name, e in CATALOGUE.items() if e.atoms.has_prox])
def test_fista_solves_with_every_atomic_set_that_has_a_prox(name):
    entry, rng = CATALOGUE[name], np.random.default_rng(0)
    loss = gb.SquaredDistance(gaussian(rng, entry.shape, entry.dtype))
    assert_solves(gb.Problem(loss, gb.Power(0.5, 2), entry.atoms), "fista", step_size=0.7, tol=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_loss_and_storage(solver):
    stored = sparse.csr_array(A), aslinearoperator(A), np.asfortranarray(A)
    smooth = gb.Smooth(LOSS.value, LOSS.gradient, SIZE, convex=True)
    expected = assert_solves(gb.Problem(LOSS, gb.Linear(4)), "fista", tol=1e-12).x
    for loss in smooth, *(gb.LeastSquares(matrix, B) for matrix in stored):
        assert_allclose(
            assert_solves(gb.Problem(loss, gb.Linear(4)), solver).x, expected, atol=1e-4
        )
    assert_solves(gb.Problem(gb.Logistic(A, B > 0), gb.Linear(0.05)), solver)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("solver", NAMES)
def test_matrix_and_complex_unknowns(solver, dtype):
    y = gaussian(np.random.default_rng(0), (3, 4), dtype)
    x = assert_solves(gb.Problem(gb.SquaredDistance(y), gb.Linear(0.5)), solver, tol=1e-12).x
    assert_allclose(x, y * np.maximum(1 - 0.5 / np.abs(y), 0), atol=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_scaling_the_data_changes_nothing(solver):
    plain = assert_solves(gb.Problem(LOSS, gb.Linear(4)), solver)
    for rows, unknown in (1e-8, 1), (1e8, 1), (1, 1e-8), (1, 1e8):
        loss = gb.LeastSquares(rows * A / unknown, rows * B)
        scaled = assert_solves(gb.Problem(loss, gb.Linear(4 * rows**2 / unknown)), solver)
        assert_allclose(scaled.x / unknown, plain.x, atol=1e-4)
        assert scaled.n_iter <= 1.5 * plain.n_iter


@pytest.mark.parametrize("solver", SOLVERS)
def test_fixed_steps_and_infeasible_starts(solver):
    start = np.full(SIZE, 3.0)
    assert_solves(gb.Problem(LOSS, gb.Ball(1.5)), solver, x0=start, backtracking=False, tol=1e-6)
    assert (start == 3).all()


@pytest.mark.parametrize("factor", [1, 1.5])
@pytest.mark.parametrize("x0", [None, np.ones(SIZE)])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_heavy_weight_gives_exactly_zero_at_once(solver, x0, factor):
    for name in ["l1", "weighted"] if solver == "mirror-descent" else ["l1", "latent inf"]:
        weight = factor * GAUGES[name][0].support(B @ A)
        result = assert_solves(with_penalty(name, gb.Linear(weight), LOSS), solver, x0=x0)
        assert result.n_iter <= 1
        assert not result.x.any()


@pytest.mark.parametrize("solver", SOLVERS)
def test_weight_zero_and_target_zero(solver):
    unpenalised = assert_solves(gb.Problem(LOSS, gb.Linear(0)), solver)
    assert_allclose(unpenalised.x, np.linalg.lstsq(A, B)[0], atol=1e-5)
    for penalty in gb.Linear(1), gb.Linear(0), gb.Ball(1):
        problem = gb.Problem(gb.LeastSquares(A, 0 * B), penalty)
        assert not assert_solves(problem, solver, x0=np.ones(SIZE)).x.any()


@pytest.mark.parametrize("weight", [0, 2])
@pytest.mark.parametrize("solver", ["fista", "acc-gpm", "fista[projection=dykstra]"])
def test_uncovered_coordinates_end_at_zero(solver, weight):
    x = assert_solves(
        with_penalty("latent inf", gb.Linear(weight), LOSS), solver, x0=np.ones(SIZE)
    ).x
    assert x[:10].any()
    assert not x[10:].any()


def test_cyclic_projections_bring_fista_near_the_optimum():
    problem = with_penalty("latent inf", gb.Linear(2), LOSS)
    rough = gb.solve(problem, "fista[projection=cyclic]", max_iter=60, max_projections=20_000)
    assert rough.objective == pytest.approx(assert_solves(problem, "fista").objective, rel=1e-3)


@pytest.mark.parametrize("loss", [LOSS, gb.Cauchy(A, B)], ids=["squared", "Cauchy"])
@pytest.mark.parametrize(
    ("penalty", "sparsifier"),
    [(gb.Ball(3), s) for s in (gb.L0(), gb.Lp(0.5))]
    + [(gb.Linear(0.3), s) for s in (gb.L0(), gb.Lp(0.5), gb.Lp(0.8), gb.SCAD(), gb.MCP())],
    ids=str,
)
@pytest.mark.parametrize("solver", ["ista", "fista"])
def test_nonconvex_runs_descend_to_a_stationary_point(solver, penalty, sparsifier, loss):
    problem = gb.Problem(loss, penalty, sparsifier=sparsifier)
    result = assert_solves(problem, solver, judge_at=range(40))
    assert result.x.any()
    assert np.diff(result.trace["objective"]).max() <= 1e-12 * result.objective


def test_irbp_serves_as_the_projection():
    problem = gb.Problem(LOSS, gb.Ball(3), sparsifier=gb.Lp(0.5))
    assert assert_solves(problem, "ista[projection=irbp]", tol=1e-5).objective < LOSS.value(
        0 * A[0]
    )


def test_cauchy_loss_and_its_indifference_to_outliers():
    truth = np.zeros(SIZE)
    truth[:3] = 1
    matrix = regression(n_rows=60)[0]
    spoilt = matrix @ truth + 500 * (np.arange(60) < 4)
    loss, x = gb.Cauchy(matrix, spoilt), np.linspace(-1, 1, SIZE)
    assert loss.value(x) == pytest.approx(np.log(1 + (matrix @ x - spoilt) ** 2 / 2).sum())
    assert_allclose(loss.gradient(x), approx_fprime(x, loss.value), atol=1e-4)
    assert_allclose(assert_solves(gb.Problem(loss, gb.Ball(3)), "fista").x, truth, atol=1e-2)


@pytest.mark.parametrize("solver", ["ista", "fista", "gpm", "acc-gpm", "acc-gpm[norm=inf]"])
@pytest.mark.parametrize("name", ["l1", "latent inf"])
def test_too_long_a_fixed_step_diverges(solver, name):
    problem = with_penalty(name, gb.Linear(1), LOSS)
    assert gb.solve(problem, solver, step_size=1e3, backtracking=False).status == "diverged"


def test_line_search_stays_inside_the_domain_of_the_loss():
    loss = gb.Smooth(lambda x: -np.log(1 - x).sum() - 50 * x.sum(), lambda x: 1 / (1 - x) - 50, 3)
    assert_allclose(
        assert_solves(gb.Problem(loss, gb.Linear(10)), "fista").x, 1 - 1 / 40, rtol=1e-6
    )


def test_restarts_pay_on_a_strongly_convex_problem():
    problem = gb.Problem(gb.LeastSquares(A * np.logspace(0, -1.5, SIZE), B), gb.Linear(0.01))
    assert assert_solves(problem, "fista").n_iter < gb.solve(problem, "fista[restart=False]").n_iter


SMOOTH = gb.Smooth(LOSS.value, LOSS.gradient, SIZE)


@pytest.mark.parametrize(
    ("solver", "problem", "reason"),
    [
        ("fista", with_penalty("wide", gb.Linear(1)), "Euclidean prox"),
        ("ista", gb.Problem(LOSS, gb.Ball(1), sparsifier=gb.SCAD()), "Ball with L0 or Lp"),
        ("ista", gb.Problem(LOSS, gb.Ball(1), GAUGES["weighted"][0], gb.Lp(0.5)), "weighted"),
        ("ista", gb.Problem(LOSS, gb.Linear(1), GAUGES["latent 2"][0], gb.MCP()), "disjoint"),
        ("ista[projection=irbp]", gb.Problem(LOSS, gb.Ball(1)), "sparsifier Lp"),
        ("ista[projection=cyclic]", gb.Problem(LOSS, gb.Linear(1)), "Groups"),
        ("fista[backtracking=False]", gb.Problem(SMOOTH, gb.Linear(1)), "step_size"),
        ("gpm[norm=1]", gb.Problem(LOSS, gb.Power(1, 2)), "Linear or Ball"),
        ("gpm[norm=1]", gb.Problem(gb.SquaredDistance([1j]), gb.Ball(1)), "real"),
        ("gpm[norm=inf]", with_penalty("latent 2", gb.Linear(1)), "inf-norm Groups"),
        ("gpm", gb.Problem(LOSS, gb.Linear(1), sparsifier=gb.L0()), "sparsifier"),
        ("acc-gpm", gb.Problem(gb.Cauchy(A, B), gb.Linear(1)), "convex"),
        ("acc-gpm[norm=inf, tau=1]", with_penalty("wide", gb.Linear(1)), "unless tau = 0"),
        ("mirror-descent", with_penalty("latent 2", gb.Linear(1)), "L1"),
    ],
)
def test_refusals_give_the_reason(solver, problem, reason):
    with pytest.raises(gb.UnsupportedProblem, match=reason):
        gb.solve(problem, solver)


@pytest.mark.parametrize(
    ("solver", "option", "value"),
    [
        *[("ista", "step_size", 0), ("ista", "projection", "fast"), ("fista", "restart", "yes")],
        *[("gpm", "norm", 3), ("acc-gpm", "tau", 2), ("acc-gpm", "mu", 1), ("acc-gpm", "beta", 0)],
        *[("acc-gpm", "epsilon", 2), ("mirror-descent", "exponent", 1)],
    ],
)
def test_bad_options_are_named(solver, option, value):
    with pytest.raises(ValueError, match=option):
        gb.solve(gb.Problem(LOSS, gb.Linear(1)), solver, **{option: value})
