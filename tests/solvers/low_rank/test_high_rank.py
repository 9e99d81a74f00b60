"""What keeps the factored solver quick where the solution has many small singular values."""

from itertools import islice

import numpy as np
import pytest

import gaugebench as gb
from gaugebench.datasets.synthetic.low_rank import completion, intensities
from gaugebench.solvers.low_rank.factors import factorise
from gaugebench.solvers.low_rank.forms import Penalised
from gaugebench.solvers.low_rank.preconditioner import preconditioner
from gaugebench.solvers.low_rank.search import best_atoms
from gaugebench.solvers.low_rank.solver import LowRankSolver


def at_the_level_of_its_noise(side, seed=0):
    observed, truth = completion(np.random.default_rng(seed), side, 4, density=0.25, noise=0.1)
    loss = gb.ObservedEntries(observed)
    return gb.MinimumGauge(loss, loss.value(truth), gb.Nuclear())


def noisy_intensities(seed=0):
    rng = np.random.default_rng(seed)
    F, _, values, _ = intensities(rng, 40, 160)
    return gb.LeastSquares(gb.PhaseLift(F), values * rng.uniform(0.5, 1.5, values.size))


def result_of(task):
    try:
        while True:
            next(task)
    except StopIteration as end:
        return end.value


def test_a_solution_that_fits_part_of_the_noise_takes_few_products():
    result = gb.solve(at_the_level_of_its_noise(400), tol=1e-6)
    assert result.status == "converged"
    assert result.point.rank > 20
    assert result.products < 400


def test_exact_intensities_leave_no_spurious_atom():
    F, signal, values, _ = intensities(np.random.default_rng(0), 100, 600)
    problem = gb.MinimumGauge(gb.LeastSquares(gb.PhaseLift(F), values), 0, gb.Trace())
    result = gb.solve(problem, tol=1e-6)
    assert (result.status, result.point.rank) == ("converged", 1)
    assert result.products < 7_000
    np.testing.assert_allclose(result.x, np.outer(signal, signal.conj()), atol=1e-5)


def test_late_iterates_lie_on_the_edge_of_the_noise():
    problem = at_the_level_of_its_noise(60)
    misfits = []
    gb.solve(problem, callback=lambda iterate: misfits.append(problem.loss.value(iterate.point)))
    np.testing.assert_allclose(misfits[-4:], problem.level, rtol=1e-10)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["linear", "ball", "slack ball", "least gauge"])
def test_the_solvers_own_gap_never_hides_a_converged_iterate(form, seed):
    problem = at_the_level_of_its_noise(40, seed)
    penalties = {"linear": gb.Linear(0.3), "ball": gb.Ball(100), "slack ball": gb.Ball(1e4)}
    if form in penalties:
        problem = gb.Problem(problem.loss, penalties[form], problem.atoms)
    steps = LowRankSolver().iterate(problem, problem.loss.origin())
    iterates = list(islice((step for step in steps if step.n_iter), 12))
    assert len(iterates) == 12
    for step in iterates:
        certificate = problem.certify(step.x, step.dual)
        shortfall = max(certificate.relative_gap, certificate.relative_infeasibility)
        assert step.relative_gap <= 2 * shortfall + 1e-12 or shortfall > 0.1


def test_the_preconditioner_is_definite_and_inverts_the_hessian_where_all_columns_grow():
    """The Hessian is by central differences, at a solution with several small atoms."""
    loss, atoms = noisy_intensities(), gb.Trace()
    weight = 1e-3 * atoms.support(-loss.gradient(loss.origin()))
    factorisation = factorise(loss, atoms)
    form = Penalised(loss, factorisation, weight)
    solution = gb.solve(gb.Problem(loss, gb.Linear(weight), atoms), tol=1e-10).point
    state = form.evaluate(factorisation.of(solution))
    F = state.factors
    assert F.shape[1] > 3

    def as_matrix(product):
        units = np.eye(F.view(float).size).view(F.dtype).reshape(-1, *F.shape)
        return np.array([np.ravel(product(unit)).view(float) for unit in units])

    def change(direction):
        after, before = (form.evaluate(F + step * direction).gradient for step in (1e-6, -1e-6))
        return (after - before) / 2e-6

    hessian = as_matrix(change)
    estimate = as_matrix(preconditioner(form, state, F[:, :0], np.zeros(0)))
    np.testing.assert_allclose(estimate, estimate.T, atol=1e-10 * np.abs(estimate).max())
    assert np.linalg.eigvalsh(estimate)[0] > 0
    flat_factors = F.view(float).ravel()
    steep = estimate @ flat_factors
    assert steep @ hessian @ steep == pytest.approx(steep @ flat_factors, rel=0.05)


@pytest.mark.parametrize("spread", [1, 1e4, 1e12])
def test_a_search_finds_orthonormal_atoms_however_the_scores_spread(spread):
    rng = np.random.default_rng(0)
    vectors = np.linalg.qr(rng.standard_normal((60, 60)))[0]
    values = np.r_[9 * spread, 8 * spread, 3 * spread, 2 * spread, np.linspace(1, -1, 56)]
    H, known = (vectors * values) @ vectors.T, vectors[:, :2]
    search = best_atoms(H.__matmul__, known, rng.standard_normal((60, 8)), 1.5 * spread)
    scores, found = result_of(search)
    basis = np.hstack([known, found])
    np.testing.assert_allclose(basis.T @ basis, np.eye(basis.shape[1]), atol=1e-9)
    np.testing.assert_allclose(scores[:2], values[2:4], rtol=1e-2)
