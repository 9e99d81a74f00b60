"""The factored solver against cvxpy, closed forms and planted matrices."""

from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import gaugebench as gb
from gaugebench.datasets.synthetic.low_rank import completion, intensities
from gaugebench.numerics.low_rank import LowRank
from gaugebench.solvers.low_rank.solver import LowRankSolver

FORMS = ["linear", "ball", "least gauge"]


def posed(form, loss, atoms, weight, solution):
    """Return the form whose solution is that of the weight."""
    if form == "linear":
        return gb.Problem(loss, gb.Linear(weight), atoms)
    if form == "ball":
        return gb.Problem(loss, gb.Ball(atoms.gauge(solution)), atoms)
    return gb.MinimumGauge(loss, loss.value(solution), atoms)


def solved(problem, **options):
    result = gb.solve(problem, "low-rank", **options)
    assert result.status == "converged"
    return result


def gaussian(rng, shape, dtype=float):
    real = rng.standard_normal(shape)
    return real if dtype is float else real + 1j * rng.standard_normal(shape)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", [(30, 20), (12, 40), (1, 5)])
def test_a_matrix_seen_in_full_has_its_singular_values_shrunk(shape, dtype, form):
    y = gaussian(np.random.default_rng(0), shape, dtype)
    left, values, right = np.linalg.svd(y, full_matrices=False)
    weight = 0.45 * values[0]
    expected = (left * np.maximum(values - weight, 0)) @ right
    result = solved(posed(form, gb.ObservedEntries(y), gb.Nuclear(), weight, expected), tol=1e-10)
    np.testing.assert_allclose(result.x, expected, atol=1e-5)
    assert result.point.rank == np.count_nonzero(values > weight)


@pytest.mark.parametrize("form", FORMS)
def test_completion_agrees_with_cvxpy(form):
    rng = np.random.default_rng(1)
    y, seen = gaussian(rng, (9, 7)), rng.random((9, 7)) < 0.6
    seen[2] = False
    X = cp.Variable(y.shape)
    misfit = cp.sum_squares(cp.multiply(seen, X - y)) / 2
    cp.Problem(cp.Minimize(misfit + 0.8 * cp.normNuc(X))).solve(cp.CLARABEL)
    loss = gb.ObservedEntries(np.where(seen, y, np.nan))
    problem = posed(form, loss, gb.Nuclear(), 0.8, X.value)
    assert solved(problem).objective == pytest.approx(problem.objective(X.value), rel=1e-5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("weighted", [False, True])
def test_a_semidefinite_fit_agrees_with_cvxpy(weighted, form):
    rng = np.random.default_rng(2)
    F, b = gaussian(rng, (20, 6)), gaussian(rng, 20) ** 2
    L = np.cov(gaussian(rng, (6, 12))) if weighted else np.eye(6)
    X = cp.Variable((6, 6), PSD=True)
    misfit = 3 * cp.sum_squares(cp.diag(F @ X @ F.T) - b) / 2
    cp.Problem(cp.Minimize(misfit + 4 * cp.trace(L @ X))).solve(cp.CLARABEL)
    values, vectors = np.linalg.eigh(X.value)
    expected = LowRank(vectors, np.maximum(values, 0))
    loss = gb.LeastSquares(gb.PhaseLift(F), b, 3)
    problem = posed(form, loss, gb.Trace(L if weighted else None), 4, expected)
    assert solved(problem).objective == pytest.approx(problem.objective(expected), rel=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_a_regression_on_features_of_any_units_agrees_with_cvxpy(form):
    rng = np.random.default_rng(4)
    A, B = gaussian(rng, (15, 6)) * np.geomspace(0.1, 100, 6), gaussian(rng, (15, 4)) + 5
    X, intercepts = cp.Variable((6, 4)), cp.Variable((1, 4))
    misfit = cp.sum_squares(A @ X + np.ones((15, 1)) @ intercepts - B) / 2
    cp.Problem(cp.Minimize(misfit + 5 * cp.normNuc(X))).solve(cp.CLARABEL)
    problem = posed(form, gb.LeastSquares(A, B, intercept=True), gb.Nuclear(), 5, X.value)
    result = solved(problem, tol=1e-6)
    assert result.objective == pytest.approx(problem.objective(X.value), rel=1e-5)


def test_a_loss_that_is_not_quadratic_agrees_with_cvxpy():
    rng = np.random.default_rng(3)
    F, labels = gaussian(rng, (40, 4)), rng.choice([-1.0, 1.0], 40, p=[0.3, 0.7])
    X = cp.Variable((4, 4), PSD=True)
    misfit = cp.sum(cp.logistic(-cp.multiply(labels, cp.diag(F @ X @ F.T)))) / 40
    least = cp.Problem(cp.Minimize(misfit + 0.02 * cp.trace(X))).solve(cp.CLARABEL)
    problem = gb.Problem(gb.Logistic(gb.PhaseLift(F), labels), gb.Linear(0.02), gb.Trace())
    assert solved(problem).objective == pytest.approx(least, rel=1e-6)


def test_exact_entries_give_back_the_planted_matrix():
    observed, truth = completion(np.random.default_rng(0), 300, 2, density=0.2, noise=0)
    result = solved(gb.MinimumGauge(gb.ObservedEntries(observed), 0, gb.Nuclear()), tol=1e-6)
    np.testing.assert_allclose(result.x, truth.dense(), atol=1e-5)


def test_exact_entries_at_the_threshold_of_recovery_are_certified():
    """X is feasible long before the multiplier is found, which a falling weight would prevent."""
    observed, truth = completion(np.random.default_rng(0), 300, 5, 3.5 * 5 * 595 / 300**2, noise=0)
    result = solved(gb.MinimumGauge(gb.ObservedEntries(observed), 0, gb.Nuclear()), tol=1e-4)
    assert result.objective == pytest.approx(gb.Nuclear().gauge(truth), rel=1e-4)
    assert result.products < 12_000


def test_intensities_give_back_the_planted_signal():
    F, signal, values, _ = intensities(np.random.default_rng(0), 24, 200)
    result = solved(gb.MinimumGauge(gb.LeastSquares(gb.PhaseLift(F), values), 0, gb.Trace()))
    np.testing.assert_allclose(result.x, np.outer(signal, signal.conj()), atol=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_a_huge_matrix_with_three_entries(form):
    """They share no row or column, so each shrinks by the weight as a singular value would."""
    rows, columns, side = [0, 5, 99_999], [1, 7, 99_999], 100_000
    loss = gb.ObservedEntries(sparse.coo_array(([1.0, 2, 3], (rows, columns)), (side, side)))
    problem = {
        "linear": gb.Problem(loss, gb.Linear(1.5), gb.Nuclear()),
        "ball": gb.Problem(loss, gb.Ball(2), gb.Nuclear()),
        "least gauge": gb.MinimumGauge(loss, (1 + 2 * 1.5**2) / 2, gb.Nuclear()),
    }[form]
    result = gb.solve(problem, tol=1e-6)
    assert (result.solver, result.status) == ("low-rank", "converged")
    np.testing.assert_allclose(result.entries(rows, columns), [0, 0.5, 1.5], atol=1e-3)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("factor", [1e-40, 1e40])
def test_the_units_of_the_data_change_nothing(factor, form):
    observed, _ = completion(np.random.default_rng(0), 30, 2, density=0.5)
    unit = solved(gb.Problem(gb.ObservedEntries(observed), gb.Linear(2), gb.Nuclear()))
    loss = gb.ObservedEntries(factor * observed)
    result = solved(posed(form, loss, gb.Nuclear(), 2 * factor, factor * unit.x))
    np.testing.assert_allclose(result.x / factor, unit.x, atol=1e-5)


def test_a_ball_that_does_not_bind_gives_an_exact_fit_from_inside_or_outside():
    observed, truth = completion(np.random.default_rng(0), 30, 2, density=0.5)
    radius = 3 * gb.Nuclear().gauge(truth)
    problem = gb.Problem(gb.ObservedEntries(observed), gb.Ball(radius), gb.Nuclear())
    for start in None, 10 * truth.dense():
        x = solved(problem, x0=start).x
        np.testing.assert_allclose(x[observed.nonzero()], observed.data, atol=1e-4)


def test_a_start_of_too_high_a_rank_loses_it():
    rng = np.random.default_rng(0)
    loss = gb.ObservedEntries(np.diag([5.0, 4, 1, 1, 1, 0]))
    result = solved(gb.Problem(loss, gb.Linear(2), gb.Nuclear()), x0=gaussian(rng, (6, 6)))
    np.testing.assert_allclose(result.point.svd().weights, [3, 2], rtol=1e-6)


def test_zero_is_found_from_another_start():
    loss = gb.ObservedEntries(np.diag([2.0, 1]))
    for problem in (
        gb.Problem(loss, gb.Linear(3), gb.Nuclear()),
        gb.Problem(loss, gb.Ball(0), gb.Nuclear()),
        gb.MinimumGauge(loss, 10, gb.Nuclear()),
        gb.Problem(gb.SquaredDistance(-np.eye(2)), gb.Ball(1), gb.Trace()),
    ):
        assert not solved(problem, x0=np.ones((2, 2))).x.any()


def test_it_stalls_where_the_tolerance_or_the_level_is_out_of_reach():
    y = gaussian(np.random.default_rng(0), (6, 6))
    indefinite = gb.MinimumGauge(gb.SquaredDistance(y + y.T), 0, gb.Trace())
    assert gb.solve(indefinite, "low-rank").status == "stalled"
    problem = gb.Problem(gb.ObservedEntries(y), gb.Linear(1), gb.Nuclear())
    result = gb.solve(problem, "low-rank", tol=0)
    assert result.status in ("stalled", "converged")
    assert result.certificate.relative_gap < 1e-12


@pytest.mark.parametrize("form", FORMS)
def test_the_driver_may_stop_it_after_every_few_products(form):
    observed, truth = completion(np.random.default_rng(0), 60, 3, density=0.4)
    loss = gb.ObservedEntries(observed)
    problem = posed(form, loss, gb.Nuclear(), 1.0, 0.9 * truth.dense())
    assert gb.solve(problem, max_time=0).products <= 2
    steps = LowRankSolver().iterate(problem, loss.origin())
    counts = [int(loss.operator.tally.entries[0]) for _ in islice(steps, 100)]
    assert np.median(np.diff(counts)) <= 2


def test_refusals_name_the_cause():
    loss = gb.ObservedEntries(np.eye(2))
    for problem, cause in (
        (gb.Problem(loss, gb.Linear(0), gb.Nuclear()), "positive weight"),
        (gb.Problem(loss, gb.Power(1, 2), gb.Nuclear()), "Linear or Ball"),
        (gb.Problem(loss, gb.Ball(1), gb.Trace(np.diag([1.0, 0]))), "definite weight"),
        (gb.Problem(gb.Cauchy(gb.PhaseLift(np.eye(2)), [1, 1]), gb.Ball(1), gb.Trace()), "convex"),
    ):
        with pytest.raises(gb.UnsupportedProblem, match=cause):
            gb.solve(problem, "low-rank")


@pytest.mark.parametrize(("solver", "weight"), [("low-rank", 1), ("low-rank", 99), ("fista", 1)])
def test_a_result_gives_chosen_entries(solver, weight):
    y = gaussian(np.random.default_rng(0), (5, 4), complex)
    result = gb.solve(
        gb.Problem(gb.ObservedEntries(y), gb.Linear(weight), gb.Nuclear()), solver, x0=y
    )
    for rows, columns in (1, 2), ([0, -1], [3, 3]), ([[0], [4]], [1, 2, 3]), (2, [0, 1]), ([], []):
        np.testing.assert_allclose(result.entries(rows, columns), result.x[rows, columns])
    for rows in [5], [0.5], [True]:
        with pytest.raises(IndexError):
            result.entries(rows, [0])


def test_another_solvers_options_choose_that_solver_when_none_is_named():
    observed = sparse.coo_array(np.random.default_rng(0).standard_normal((6, 5)))
    problem = gb.Problem(gb.ObservedEntries(observed), gb.Linear(1), gb.Nuclear())
    assert gb.solve(problem, restart=False).solver == "fista"
    assert gb.solve(problem, memory=5).solver == "low-rank"
