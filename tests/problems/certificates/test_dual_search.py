"""A solution of Ax = b is recognised without a dual point."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import fft
from scipy.optimize import linprog

import gaugebench as gb
from gaugebench.problems.certificates import dual_search
from tests.problems.atoms.catalogue import gaussian

rng = np.random.default_rng(0)
SPARSE = np.r_[rng.standard_normal(6), np.zeros(54)]
DICTIONARY = rng.standard_normal((60, 80))
PLANTED = {  # each is the solution, for 40 Gaussian measurements
    "l1": (gb.L1(), SPARSE),
    "l1 complex": (gb.L1(), SPARSE * np.exp(1j * np.arange(60))),
    "l1 weighted": (gb.L1(np.r_[0, 0, rng.uniform(0.5, 2, 58)]), SPARSE),
    "groups": (gb.Groups(np.arange(60).reshape(-1, 3)), SPARSE),
    "groups inf": (gb.Groups(np.arange(60).reshape(-1, 3), np.inf), SPARSE),
    "groups overlapping": (gb.Groups([range(i, i + 6) for i in range(0, 55, 3)]), SPARSE),
    "total variation": (gb.TotalVariation(), np.repeat([1.0, -2, 0.5, 3], 15)),
    "dictionary": (gb.Dictionary(DICTIONARY), DICTIONARY[:, :4] @ SPARSE[:4]),
    "owl": (gb.OWL(np.linspace(2, 1, 60)), SPARSE),
    "dct": (gb.Transformed(gb.L1(), "dct"), fft.idct(SPARSE, norm="ortho")),
}


@pytest.mark.parametrize(("noise", "error"), [(0, 0), (1e-11, 0), (0, 1e-9)])
@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_solution_gets_a_tight_bound(name, noise, error):
    rng = np.random.default_rng(1)
    atoms, x = PLANTED[name]
    A = gaussian(rng, (40, 60), complex if np.iscomplexobj(x) else float)
    level = (noise * np.linalg.norm(A @ x)) ** 2 / 2
    problem = gb.MinimumGauge(gb.LeastSquares(A, A @ x), level, atoms)
    bound = problem.certify(x + error * rng.standard_normal(60)).lower_bound
    assert (1 - 1e-10 - 10 * error) * atoms.gauge(x) <= bound <= atoms.gauge(x)


def test_a_completed_matrix_is_confirmed():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((20, 2)) @ rng.standard_normal((2, 20))
    loss = gb.ObservedEntries(np.where(rng.random(X.shape) < 0.7, X, np.nan))
    assert gb.MinimumGauge(loss, 0, gb.Nuclear()).certify(X).confirms(1e-10)


@pytest.mark.parametrize("factored", [True, False])
def test_a_retrieved_phase_is_confirmed(factored, monkeypatch):
    monkeypatch.setattr(dual_search, "_MOST_FACTORED_ROWS", 2000 if factored else 0)
    rng = np.random.default_rng(0)
    F, signal = rng.standard_normal((50, 10)), rng.standard_normal(10)
    loss = gb.LeastSquares(gb.PhaseLift(F), (F @ signal) ** 2)
    assert gb.MinimumGauge(loss, 0, gb.Trace()).certify(np.outer(signal, signal)).confirms(1e-10)
    assert "squared_norm" not in vars(loss.operator)


@pytest.mark.parametrize("nonzeros", [8, 12, 60])
def test_a_vertex_of_the_linear_program_is_confirmed_and_another_fit_is_not(nonzeros):
    rng = np.random.default_rng(nonzeros)
    A = rng.standard_normal((30, 60)) * 10 ** rng.uniform(-1, 1, 60)
    A[:, -1], A[-1] = A[:, 0], A[0]
    b = A[:, :nonzeros] @ rng.standard_normal(nonzeros)
    parts = linprog(np.ones(120), A_eq=np.hstack([A, -A]), b_eq=b).x
    problem = gb.MinimumGauge(gb.LeastSquares(A, b), 0)
    assert problem.certify(parts[:60] - parts[60:]).confirms(1e-9)
    assert problem.certify(np.linalg.lstsq(A, b)[0]).lower_bound <= parts.sum() * (1 + 1e-12)


def test_a_small_noise_level_magnifies_no_error_in_x():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 60))
    noise = 1e-5 * rng.standard_normal(30)
    b, x = A @ SPARSE + noise, cp.Variable(60)
    program = cp.Problem(cp.Minimize(cp.norm1(x)), [cp.norm(A @ x - b) <= np.linalg.norm(noise)])
    program.solve("CLARABEL", tol_gap_rel=1e-10, tol_gap_abs=1e-10, tol_feas=1e-10)
    certificate = gb.MinimumGauge(gb.LeastSquares(A, b), noise @ noise / 2).certify(x.value)
    assert certificate.lower_bound == pytest.approx(program.value, rel=1e-9)


@pytest.mark.parametrize("solver", ["spgl1", "cvxpy"])
def test_peers_converge_on_basis_pursuit(solver):
    pytest.importorskip(solver)
    A = np.random.default_rng(0).standard_normal((40, 60))
    result = gb.solve(gb.MinimumGauge(gb.LeastSquares(A, A @ SPARSE), 0), solver)
    assert result.status == "converged"
    assert result.x == pytest.approx(SPARSE, abs=1e-7)


def test_nothing_is_searched_far_from_feasible_or_beside_a_good_offer(monkeypatch):
    A = np.random.default_rng(0).standard_normal((40, 60))
    problem = gb.MinimumGauge(gb.LeastSquares(A, A @ SPARSE), 0)
    monkeypatch.delattr(dual_search, "searches")
    assert gb.solve(problem, "level-set").status == "converged"


@pytest.mark.parametrize("size", [1e-320, 1e-200, 1e-162, 1e200])
@pytest.mark.parametrize("name", ["l1", "l1 weighted", "groups", "total variation"])
def test_the_size_of_an_offered_dual_point_changes_no_bound(name, size):
    atoms, x = PLANTED[name]
    A = np.random.default_rng(0).standard_normal((40, 60))
    b = A @ x
    problem = gb.MinimumGauge(gb.LeastSquares(A, b), 0.4 * b @ b, atoms)
    bound = problem.certify(0 * x, b).lower_bound
    assert problem.certify(0 * x, size * b).lower_bound == pytest.approx(bound, rel=1e-9)


@pytest.mark.parametrize("name", PLANTED)
def test_where_zero_is_feasible_no_other_point_is_confirmed(name):
    atoms, x = PLANTED[name]
    A = gaussian(np.random.default_rng(0), (40, 60), complex if np.iscomplexobj(x) else float)
    loss = gb.LeastSquares(A, A @ x)
    certificate = gb.MinimumGauge(loss, 1000 * loss.value(0 * x), atoms).certify(x)
    assert (certificate.lower_bound, certificate.relative_gap) == (0, 1)


def test_the_rounding_of_a_large_intercept_does_not_make_an_exact_fit_impossible():
    A, x = np.random.default_rng(0).standard_normal((40, 6)), SPARSE[:6]
    problem = gb.MinimumGauge(gb.LeastSquares(A, A @ x + 7e5, intercept=True), 0)
    bound = problem.certify(x * (1 + 1e-7)).lower_bound
    assert (1 - 1e-8) * abs(x).sum() <= bound <= abs(x).sum()


def gives_up(columns, target, maxiter):
    raise RuntimeError("Maximum number of iterations reached.")


def stops_short(columns, target, maxiter):
    return np.eye(columns.shape[1])[0], 0.0


@pytest.mark.parametrize("nnls", [gives_up, stops_short])
def test_a_fault_in_scipys_nnls_spoils_neither_a_bound_nor_a_searched_gauge(nnls, monkeypatch):
    monkeypatch.setattr("scipy.optimize.nnls", nnls)
    A = np.random.default_rng(0).standard_normal((25, 60))
    bound = gb.MinimumGauge(gb.LeastSquares(A, A @ SPARSE), 0).certify(SPARSE).lower_bound
    assert bound == pytest.approx(abs(SPARSE).sum(), rel=1e-10)

    class Signs(gb.Atoms):
        def expose(self, z):
            return np.where(z < 0, -1.0, 1.0)

    assert Signs().gauge(SPARSE[:8]) == pytest.approx(abs(SPARSE).max(), rel=1e-9)
