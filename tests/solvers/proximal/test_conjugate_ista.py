"""`conjugate-ista` against cvxpy, and its products against those of the methods it replaces."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import fft
from scipy.optimize import linprog
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import gaugebench as gb
from gaugebench.solvers.proximal import conjugate_ista
from tests.problems.atoms.catalogue import minimise

NAME = "conjugate-ista"
WEIGHTS = np.arange(24) % 4 / 2
GAUGES = {
    "l1": (gb.L1(), cp.norm1),
    "free entries": (gb.L1(WEIGHTS), lambda x: WEIGHTS @ cp.abs(x)),
    "nonnegative": (gb.L1(nonnegative=True), cp.norm1),
    "groups": (
        gb.Groups(np.arange(24).reshape(8, 3)),
        lambda x: sum(cp.norm(x[k : k + 3]) for k in range(0, 24, 3)),
    ),
}


def partial_dct(size, n_rows, count):
    rng = np.random.default_rng(0)
    rows = rng.choice(size, n_rows, replace=False)

    def adjoint(y):
        return fft.idct(np.bincount(rows, y.ravel(), size), norm="ortho")

    A = LinearOperator((n_rows, size), lambda x: fft.dct(x.ravel(), norm="ortho")[rows], adjoint)
    return A, np.bincount(rng.choice(size, count), rng.standard_normal(count), size)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("name", "is_complex"), [*((name, False) for name in GAUGES), ("l1", True), ("groups", True)]
)
def test_four_forms_have_cvxpys_optimum(name, is_complex, monkeypatch):
    monkeypatch.setattr(conjugate_ista, "_by_another_solver", lambda *_: ())
    rng, (atoms, model) = np.random.default_rng(0), GAUGES[name]
    A = rng.standard_normal((18, 24))
    if is_complex:
        A = A + 1j * rng.standard_normal(A.shape)
    b = A[:, :4] @ rng.uniform(1, 2, 4)
    x = cp.Variable(24, complex=is_complex, nonneg=name == "nonnegative")
    least_gauge = minimise(model(x), [A @ x == b])
    misfit = 1.5 * cp.sum_squares(A @ x - b)
    optimum = minimise(misfit + 9 * model(x), [])
    radius, level = float(model(x).value), float(misfit.value)
    loss = gb.LeastSquares(aslinearoperator(A), b, 3)
    for problem, expected in [
        (gb.Problem(loss, gb.Linear(9), atoms), optimum),
        (gb.Problem(loss, gb.Ball(radius), atoms), level),
        (gb.MinimumGauge(loss, level, atoms), radius),
        (gb.MinimumGauge(loss, 0, atoms), least_gauge),
    ]:
        for x0 in None, rng.standard_normal(24):
            result = gb.solve(problem, NAME, x0=x0)
            assert result.status == "converged"
            assert result.objective == pytest.approx(expected, rel=2e-6)


def test_it_takes_far_fewer_products_than_fista_and_ssnal():
    A, x = partial_dct(2**13, 600, 40)
    noise = 0.002 * np.random.default_rng(1).standard_normal(600)
    loss = gb.LeastSquares(A, A @ x + noise)
    for problem, other, share in [
        (gb.Problem(loss, gb.Linear(0.001)), "fista", 0.6),
        (gb.Problem(loss, gb.Ball(0.9 * np.abs(x).sum())), "fista", 0.6),
        (gb.MinimumGauge(loss, noise @ noise / 2), "ssnal", 0.2),
        (gb.MinimumGauge(gb.LeastSquares(A, A @ x), 0), "ssnal", 0.4),
    ]:
        ours, theirs = gb.solve(problem, tol=1e-6), gb.solve(problem, other, tol=1e-6)
        assert (ours.solver, ours.status) == (NAME, "converged")
        assert ours.objective == pytest.approx(theirs.objective, rel=2e-6)
        assert ours.products <= share * theirs.products
        assert len(ours.trace) < 8  # as its own gap tells when to judge


def test_ssnal_finishes_a_solution_with_as_many_atoms_as_rows(monkeypatch):
    monkeypatch.setattr(conjugate_ista, "_PATIENCE", 10)
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((30, 90)), rng.standard_normal(30)
    best = linprog(np.ones(180), A_eq=np.hstack([A, -A]), b_eq=b)
    result = gb.solve(gb.MinimumGauge(gb.LeastSquares(A, b), 0), NAME, max_iter=150)
    assert (result.status, result.objective) == ("converged", pytest.approx(best.fun))


def test_other_solvers_finish_a_ball_and_complex_data(monkeypatch):
    rng = np.random.default_rng(0)
    loss = gb.LeastSquares(rng.standard_normal((10, 40)).view(complex), rng.standard_normal(10))
    for problem in gb.Problem(loss, gb.Ball(1)), gb.MinimumGauge(loss, 0.5):
        alone = gb.solve(problem)
        with monkeypatch.context() as patch:
            patch.setattr(conjugate_ista, "_PATIENCE", 1)
            helped = gb.solve(problem)
        assert (helped.solver, helped.status) == (NAME, "converged")
        assert helped.objective == pytest.approx(alone.objective)
        assert helped.products > alone.products


def test_uneven_columns_do_not_send_the_weight_round_in_circles(monkeypatch):
    monkeypatch.setattr(conjugate_ista, "_PATIENCE", np.inf)
    rng = np.random.default_rng(1)
    A = rng.standard_normal((60, 24)) * 10 ** rng.uniform(-1, 1, 24)
    problem = gb.Problem(gb.LeastSquares(A, A @ rng.standard_normal(24)), gb.Linear(0.01))
    assert gb.solve(problem, NAME, max_iter=2_000).status == "converged"


@pytest.mark.parametrize("level", [0, 1e-3])
def test_the_units_of_the_data_change_nothing(level):
    A, x = partial_dct(256, 100, 8)

    def solve(a, c):
        return gb.solve(gb.MinimumGauge(gb.LeastSquares(a * A, c * (A @ x)), level * c**2), NAME)

    plain = solve(1, 1)
    for a, c in (2.0**-40, 2.0**30), (2.0**50, 2.0**-60):
        scaled = solve(a, c)
        assert (scaled.status, scaled.n_iter) == ("converged", plain.n_iter)
        assert scaled.objective * a / c == pytest.approx(plain.objective)


def test_the_ends_of_the_range():
    rng = np.random.default_rng(0)
    A, b, x0 = rng.standard_normal((30, 8)), rng.standard_normal(30), np.ones(8)
    loss, best_fit = gb.LeastSquares(A, b), np.linalg.lstsq(A, b)[0]
    assert gb.solve(gb.MinimumGauge(loss, loss.value(best_fit) / 2), NAME).status == "stalled"
    for problem, expected in [
        (gb.Problem(loss, gb.Ball(100)), best_fit),
        (gb.Problem(loss, gb.Ball(0)), 0),
        (gb.Problem(loss, gb.Linear(100)), 0),
        (gb.MinimumGauge(loss, b @ b), 0),
        (gb.MinimumGauge(gb.LeastSquares(A, 0 * b), 0), 0),
    ]:
        result = gb.solve(problem, NAME, x0=x0)
        assert result.status == "converged"
        np.testing.assert_allclose(result.x, expected, atol=1e-7)


@pytest.mark.parametrize("level", [0, 1e-3])
def test_lifted_runs_it_on_parts_of_any_size_if_their_matrix_is_too_large(level):
    size, rng = 2**10, np.random.default_rng(0)
    spikes, cosines = np.eye(2, size, 100) + np.eye(2, size, 700)
    b = spikes + fft.idct(cosines, norm="ortho") + 0.001 * level * rng.standard_normal(size)
    long_spikes = gb.Transformed(gb.L1(np.full(size, 1e4)), 1e4 * aslinearoperator(np.eye(size)))
    atoms = gb.Union(long_spikes, gb.Transformed(gb.L1(), "dct"))
    problem = gb.MinimumGauge(gb.SquaredDistance(b), level, atoms)
    result = gb.solve(problem)
    assert (result.solver, result.status) == ("lifted", "converged")
    assert result.n_iter < 100
    assert result.objective == pytest.approx(gb.solve(problem, "ssnal").objective)
