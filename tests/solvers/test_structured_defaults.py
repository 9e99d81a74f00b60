"""`lifted` and `ssnal`, the defaults for atoms that are built from others, against cvxpy."""

from time import perf_counter
from unittest.mock import Mock

import cvxpy as cp
import numpy as np
import psutil
import pytest
from scipy import fft, sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.problems.atoms.combinations import Lifted
from gaugebench.problems.atoms.lifting import lift
from gaugebench.solvers import registry
from gaugebench.solvers.base import refusal
from gaugebench.solvers.shared import written_out
from tests.problems.atoms import catalogue as models
from tests.problems.atoms.catalogue import CATALOGUE, Entry, flat, minimise

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

DCT = gb.Transformed(gb.L1(), "dct")
TREND = np.vander(np.arange(6.0), 2)
ENTRIES = {
    name: entry
    for name, entry in CATALOGUE.items()
    if entry.dtype is float and lift(entry.atoms, entry.shape)
} | {
    "sum with a trend": Entry(
        gb.Sum(gb.L1(), gb.Subspace(TREND)),
        (6,),
        models.splitting(cp.max, models.l1(), models.image(models.l1(0), TREND)),
    ),
    "union with a cone": Entry(
        gb.Union(DCT, gb.Cone(TREND)),
        (6,),
        models.splitting(
            cp.sum,
            models.image(models.l1(), models.COSINES),
            models.image(models.orthant(np.zeros(2)), TREND),
        ),
    ),
    "scaled groups of cosines": Entry(
        gb.Transformed(gb.Transformed(gb.Groups(models.CHAIN), 3), "dct"),
        (6,),
        models.image(models.groups(models.CHAIN, 2), 3 * models.COSINES),
    ),
}


def accepting(problem):
    return [name for name in ("lifted", "ssnal") if not refusal(registry.create(name), problem)]


def assert_solves(problem, optimum, names):
    for name in names:
        result = gb.solve(problem, name)
        assert result.status == "converged", name
        assert result.objective == pytest.approx(optimum, rel=2e-6), name
        assert result.certificate.lower_bound <= optimum * (1 + 2e-6), name


@pytest.mark.parametrize("entry", ENTRIES.values(), ids=ENTRIES)
def test_four_forms_have_cvxpys_optimum(entry, monkeypatch):
    """The penalised solution's gauge is the radius, and its loss the level, of the other forms."""
    rng, atoms, x = np.random.default_rng(2), entry.atoms, entry.variable()
    y = entry.point(rng)
    A = rng.standard_normal((y.size - 1, y.size)) if y.ndim == 1 else np.eye(y.size)
    loss = gb.LeastSquares(A, A @ y) if y.ndim == 1 else gb.SquaredDistance(y)
    residual = A @ flat(x - y)
    weight = 0.1 * atoms.penalised_support(-loss.gradient(loss.origin()))
    gauge, constraints = entry.model(x)
    least_gauge = minimise(gauge, [*constraints, residual == 0])
    optimum = minimise(cp.sum_squares(residual) / 2 + weight * gauge, constraints)
    radius, level = float(gauge.value), float(np.sum(residual.value**2) / 2)
    forms = [
        (gb.Problem(loss, gb.Linear(weight), atoms), optimum),
        (gb.Problem(loss, gb.Ball(radius), atoms), level),
        (gb.MinimumGauge(loss, level, atoms), radius),
        (gb.MinimumGauge(loss, 0, atoms), least_gauge),
    ]
    for problem, expected in forms:
        assert_solves(problem, expected, {"ssnal", *accepting(problem)})
    monkeypatch.setattr(written_out, "is_worth_writing", lambda *_: False)
    if y.ndim == 1:  # as the others were solved by conjugate gradients already
        assert_solves(*forms[2], {"ssnal", *accepting(forms[2][0])})


@pytest.mark.parametrize("name", ["total variation", "owl", "haar", "groups", "l1 weighted"])
def test_denoising_takes_one_iteration(name):
    entry = CATALOGUE[name]
    y, x = entry.point(np.random.default_rng(0)), entry.variable()
    gauge, constraints = entry.model(x)
    for noise in 0, 0.1:
        problem = gb.MinimumGauge(gb.SquaredDistance(y), noise**2 / 2, entry.atoms)
        optimum = minimise(gauge, [*constraints, cp.norm(x - y) <= noise if noise else x == y])
        assert_solves(problem, optimum, ["ssnal"])
        assert gb.solve(problem, "ssnal").n_iter == 1


def steps(n_rows=25, size=40):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((n_rows, size))
    x = np.repeat(rng.standard_normal(4), size // 4)
    return A, A @ x + 0.1 * rng.standard_normal(n_rows)


@pytest.mark.parametrize("store", [np.asfortranarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("ridge", [0, 0.5])
def test_an_intercept_weights_and_a_ridge(store, ridge):
    (A, b), weights = steps(), np.arange(25) / 10
    x, c = cp.Variable(40), cp.Variable()
    misfit = 1.5 * weights @ (A @ x + c - b) ** 2 + ridge / 2 * cp.sum_squares(x)
    loss = gb.LeastSquares(store(A), b, 3, intercept=True, weights=weights, ridge=ridge)
    problem = gb.Problem(loss, gb.Linear(4), gb.TotalVariation())
    assert accepting(problem) == ["lifted", "ssnal"][ridge > 0 :]
    assert_solves(problem, minimise(misfit + 4 * cp.tv(x), []), accepting(problem))
    assert gb.solve(problem).intercept == pytest.approx(c.value, abs=1e-4)
    assert_solves(
        gb.MinimumGauge(loss, misfit.value, problem.atoms), cp.tv(x).value, accepting(problem)
    )


@pytest.mark.parametrize("noise", [0, 0.3])
def test_ssnal_finds_its_atoms_among_many(noise):
    rng = np.random.default_rng(0)
    A, b, weights = (
        rng.standard_normal((12, 90)),
        rng.standard_normal(12),
        np.repeat([2, 1], [3, 87]),
    )
    atoms = gb.Sum(gb.OWL(weights), gb.Transformed(gb.L1(np.arange(90) / 9, nonnegative=True), 2))
    first, second = cp.Variable(90), cp.Variable(90, nonneg=True)
    gauge = cp.maximum(models.owl(weights)(first)[0], np.arange(90) / 18 @ second)
    residual = A @ (first + second) - b
    optimum = minimise(gauge, [cp.norm(residual) <= noise if noise else residual == 0])
    assert_solves(gb.MinimumGauge(gb.LeastSquares(A, b), noise**2 / 2, atoms), optimum, ["ssnal"])


@pytest.mark.parametrize("n_rows", [2, 3, 4])
def test_ssnal_scales_a_few_centred_rows(n_rows):
    loss = gb.LeastSquares(*steps(n_rows, 8), intercept=True)
    problem = gb.MinimumGauge(loss, 0.01 * loss.value(np.zeros(8)), gb.OWL(np.linspace(2, 1, 8)))
    assert_solves(problem, gb.solve(problem, "level-set").objective, ["ssnal"])


def test_ssnal_does_not_diverge_on_uneven_columns():
    rng = np.random.default_rng(10)
    A = rng.standard_normal((30, 24)) * 10 ** rng.uniform(-1, 1, 24)
    x, atoms = rng.standard_normal(24) * (np.arange(24) < 4), gb.OWL(np.linspace(1, 0.01, 24))
    assert_solves(gb.MinimumGauge(gb.LeastSquares(A, A @ x), 0, atoms), atoms.gauge(x), ["ssnal"])


def test_lifted_takes_other_losses_and_penalties():
    (A, b), x, c = steps(), cp.Variable(40), cp.Variable()
    misfit = cp.sum(cp.logistic(-cp.multiply(np.sign(b), A @ x + c))) / 25
    gauge = cp.norm1(fft.dct(np.eye(40), axis=0, norm="ortho") @ x)
    optimum = minimise(misfit + 0.05 * gauge**2, [])
    problem = gb.Problem(gb.Logistic(A, b > 0, intercept=True), gb.Power(0.1, 2), DCT)
    assert_solves(problem, optimum, ["lifted"])


def test_a_sparse_dictionary_stays_sparse():
    D = sparse.random_array((2_000, 3_000), density=0.001, rng=0)
    b = np.random.default_rng(0).standard_normal(2_000)
    result = gb.solve(gb.Problem(gb.SquaredDistance(b), gb.Linear(1.5), gb.Dictionary(D)))
    lasso = gb.solve(gb.Problem(gb.LeastSquares(D, b), gb.Linear(1.5)))
    assert (result.solver, result.status) == ("lifted", "converged")
    assert result.objective == pytest.approx(lasso.objective)


@pytest.mark.parametrize("atoms", [gb.TotalVariation(), gb.Sum(gb.L1(), gb.Subspace([[1]] * 40))])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_free_direction_that_the_loss_cannot_see_stays_small(atoms, intercept):
    A, b = steps()
    A = A - A.mean(axis=1, keepdims=True) + 0.1 * intercept
    problem = gb.Problem(gb.LeastSquares(A, b, intercept=intercept), gb.Linear(2), atoms)
    for name in "lifted", "ssnal":
        result = gb.solve(problem, name)
        assert result.status == "converged", name
        assert np.abs(result.x).max() < 10, name


@pytest.mark.parametrize("level", [0, 0.2])
def test_the_units_of_the_data_and_of_each_atom_change_nothing(level):
    (A, b), units = steps(), 10.0 ** np.linspace(-3, 3, 40)

    def solve(a, c, units):
        atoms = gb.Sum(gb.Transformed(gb.L1(units), np.diag(units)), gb.TotalVariation())
        return gb.solve(gb.MinimumGauge(gb.LeastSquares(a * A, c * b), level * c**2, atoms))

    plain = solve(1, 1, np.ones(40))
    for a, c in (1e-9, 1e7), (1e8, 1e-10):
        scaled = solve(a, c, units)
        assert scaled.status == "converged"
        assert scaled.objective * a / c == pytest.approx(plain.objective)
        assert scaled.n_iter <= 2 * plain.n_iter


@pytest.mark.parametrize("name", ["lifted", "ssnal"])
def test_a_large_constant_changes_nothing(name):
    A, b = steps()
    A = A + 3
    shifted = gb.MinimumGauge(gb.LeastSquares(A, b + 1e3 * A.sum(axis=1)), 1, gb.TotalVariation())
    x = cp.Variable(40)
    optimum = minimise(cp.tv(x), [cp.sum_squares(A @ x - b) <= 2])
    result = gb.solve(shifted, name, tol=1e-6)
    assert (result.status, result.objective) == ("converged", pytest.approx(optimum, rel=2e-6))


@pytest.mark.parametrize("name", ["lifted", "ssnal"])
def test_a_level_that_cannot_be_reached_stalls_and_one_that_costs_nothing_gives_zero(name):
    loss = gb.LeastSquares(*steps(60, 12))
    assert gb.solve(gb.MinimumGauge(loss, 0, gb.TotalVariation()), name).status == "stalled"
    constant = gb.solve(gb.Problem(loss, gb.Ball(0), gb.TotalVariation()))
    level = (constant.objective + loss.value(np.zeros(12))) / 2
    result = gb.solve(gb.MinimumGauge(loss, level, gb.TotalVariation()), name)
    assert (result.status, result.objective) == ("converged", 0)


def test_a_point_proves_its_gauge_to_its_own_atoms_alone():
    atoms = gb.Dictionary([[1, 0, 1], [0, 1, 1]])
    point = Lifted(lift(atoms, (2,)), np.array([1.0, 1.0, 0.0]))
    assert (atoms.gauge(point), atoms.gauge(point.dense())) == (2, pytest.approx(1))
    assert gb.Dictionary(np.eye(2) / 4).gauge(point) == pytest.approx(8)


def test_a_result_is_a_warm_start_and_a_path_is_certified():
    loss, atoms = gb.LeastSquares(*steps()), gb.Union(gb.TotalVariation(), DCT)
    problem = gb.Problem(loss, gb.Linear(2), atoms)
    rough = gb.solve(problem, max_iter=1)
    for name in "lifted", "ssnal":
        again = gb.solve(problem, name, x0=rough.point)
        assert again.trace["objective"][0] == rough.objective
        assert again.status == "converged"
    assert {result.status for result in gb.path(problem, [8, 2, 0.5])} == {"converged"}


@pytest.mark.parametrize(
    "atoms",
    [
        gb.TotalVariation(),
        gb.Union(gb.L1(), gb.Transformed(DCT, 2)),
        gb.Transformed(gb.Transformed(gb.Groups(np.arange(40).reshape(10, 4)), 3), "dct"),
    ],
)
def test_a_path_writes_its_matrix_once(atoms, monkeypatch):
    loss, write_out = gb.LeastSquares(*steps(), intercept=True), Mock(wraps=written_out.write_out)
    monkeypatch.setattr(written_out, "write_out", write_out)
    path = gb.path(gb.Problem(loss, gb.Linear(1), atoms), np.geomspace(100, 1, 8), tol=1e-8)
    assert write_out.call_count == 1
    for weight, result in zip(path.weights, path, strict=True):
        alone = gb.solve(gb.Problem(loss, gb.Linear(weight), atoms), "ssnal")
        assert (result.solver, result.status, result.products) == ("lifted", "converged", None)
        assert result.objective == pytest.approx(alone.objective)
        assert result.intercept == pytest.approx(alone.intercept, abs=1e-4)


def test_an_option_of_another_solver_chooses_it():
    loss = gb.LeastSquares(*steps())
    union = gb.Problem(loss, gb.Ball(1), gb.Union(gb.L1(), DCT))
    assert gb.solve(union, polish=False, max_iter=1).solver == "pairwise-cg"
    assert gb.solve(gb.Problem(loss, gb.Ball(1), DCT), restart=False).solver == "fista"
    assert gb.solve(gb.MinimumGauge(loss, 9, DCT), inner="fista").solver == "level-set"


def test_a_matrix_is_not_written_out_beyond_the_data_or_the_memory(monkeypatch):
    sampled = gb.Huber(sparse.eye_array(20_000, 40_000), np.ones(20_000))
    assert registry.best_for(gb.Problem(sampled, gb.Ball(1), DCT)).name == "fista"
    problem = gb.Problem(gb.Huber(np.zeros((2_000, 2_000)), np.ones(2_000)), gb.Ball(1), DCT)
    assert registry.best_for(problem).name == "lifted"
    small = psutil.virtual_memory()._replace(total=5e7)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: small)
    assert registry.best_for(problem).name == "fista"


def test_least_squares_does_without_the_matrix_unless_the_atoms_are_steps():
    sampled = gb.LeastSquares(sparse.eye_array(20_000, 40_000), np.ones(20_000))
    result = gb.solve(gb.Problem(sampled, gb.Ball(1), DCT))
    assert (result.solver, result.status) == ("lifted", "converged")
    assert result.products < 100
    assert registry.best_for(gb.Problem(sampled, gb.Ball(1), gb.TotalVariation())).name == "fista"


def test_max_time_reaches_into_an_iteration():
    b = np.random.default_rng(0).standard_normal(2**17)
    problem = gb.MinimumGauge(gb.SquaredDistance(b), 0, gb.Sum(gb.L1(), DCT))
    started = perf_counter()
    assert gb.solve(problem, max_time=0.05).status == "max_time"
    assert perf_counter() - started < 10  # a whole solve takes minutes
