"""The bounds of El Halabi et al. (2017), and the patterns of the two studies."""

from itertools import product

import numpy as np
import pytest

import gaugebench as gb
from gaugebench.datasets.synthetic import planted
from gaugebench.experiments.el_halabi_2017 import lasso_gpm
from gaugebench.experiments.el_halabi_2017.objective_error import certified_optimum
from gaugebench.experiments.hybrid_fw_gp import sparse_recovery
from gaugebench.runner.plan import Budget, Case
from tests.solvers.proximal.oracle import SIZE, regression, with_penalty

A, B = regression()
HESSIAN, STEPS = A.T @ A, 150
CORNERS = np.array(list(product([-1, 1], repeat=SIZE)))
DUAL = {1: np.inf, 2: 2, np.inf: 1}
RUNS = [
    *[("l1", gb.Linear(2), norm) for norm in DUAL],
    ("l1", gb.Ball(2), 1),
    ("latent inf", gb.Linear(2), np.inf),
]


def largest_form(matrix, norm):
    """Return the largest <x, matrix x> over the unit ball of a norm."""
    if norm == np.inf:
        return np.einsum("ij,jk,ik->i", CORNERS, matrix, CORNERS).max()
    return matrix.diagonal().max() if norm == 1 else np.linalg.eigvalsh(matrix)[-1]


def errors_along(name, penalty, solver, norm, **options):
    """Return F(x_k) - F* for k = 0, 1, ..., with the step 1 / L; and L and the minimiser."""
    problem, lipschitz = (
        with_penalty(name, penalty, gb.LeastSquares(A, B)),
        largest_form(HESSIAN, norm),
    )
    best = gb.solve(problem, "fista", tol=1e-13)
    options |= {"norm": norm, "step_size": 1 / lipschitz, "backtracking": False}
    run = gb.solve(problem, solver, tol=1e-12, max_iter=STEPS, judge_at=range(STEPS), **options)
    return run.trace["objective"].to_numpy() - best.objective - 1e-11, lipschitz, best.x


@pytest.mark.parametrize(("name", "penalty", "norm"), RUNS, ids=str)
def test_theorem_1(name, penalty, norm):
    errors, lipschitz, _ = errors_along(name, penalty, "gpm", norm)
    k, mu = np.arange(errors.size), 1 / largest_form(np.linalg.inv(HESSIAN), DUAL[norm])
    spread = lipschitz * 2 * errors[0] / mu  # strong convexity bounds the level set
    assert (errors[1:] <= 2 * max(spread, errors[0]) / k[1:]).all()
    assert (errors <= (1 - mu / lipschitz) ** k * errors[0]).all()
    assert np.diff(errors).max() <= 1e-11


@pytest.mark.parametrize("tau", [0, 0.5, 1])
@pytest.mark.parametrize(("name", "penalty", "norm"), RUNS, ids=str)
def test_theorem_2_without_strong_convexity(name, penalty, norm, tau):
    options = {"tau": tau, "restart": False} | ({} if tau else {"epsilon": 0.3})
    errors, lipschitz, solution = errors_along(name, penalty, "acc-gpm", norm, **options)
    q = 1.3 if norm == 1 and tau == 0 else 2
    sigma = (q - 1) / SIZE ** (2 - 2 / q) if norm == 1 else 1
    start = errors[0] + lipschitz * np.linalg.norm(solution, q) ** 2 / 2 / sigma
    assert (errors <= 4 * start / (2 + np.arange(errors.size)) ** 2).all()


@pytest.mark.parametrize("tau", [0.5, 1])
@pytest.mark.parametrize(("name", "penalty", "norm"), RUNS, ids=str)
def test_theorem_2_with_strong_convexity(name, penalty, norm, tau):
    modulus, sigma = np.linalg.eigvalsh(HESSIAN)[0], 1 / SIZE if norm == 1 else 1
    options = {"tau": tau, "mu": modulus, "restart": False}
    errors, lipschitz, solution = errors_along(name, penalty, "acc-gpm", norm, **options)
    start, mu = errors[0] + lipschitz * solution @ solution / 2 / sigma, modulus * sigma
    rho = tau * mu / (2 * lipschitz) * (np.sqrt(1 + 4 * lipschitz / (lipschitz + mu)) - 1)
    assert (errors <= (1 - rho) ** np.arange(errors.size) * start).all()
    # beta never falls below tau mu, which gives the accelerated rate that the theorem forgoes.
    alpha = 2 / (1 + np.sqrt(1 + 4 * lipschitz / (tau * mu)))
    assert (errors <= (1 - alpha) ** np.arange(errors.size) * start).all()


@pytest.mark.parametrize(
    ("nonzeros", "reference"),
    [(10, (884, 52, 401)), (50, (524, 325, 1475)), (100, (553, np.inf, np.inf))],
)
def test_lasso_iteration_counts_follow_the_reference(nonzeros, reference):
    problem, _ = planted.lasso(np.random.default_rng(0), 400, 1000, nonzeros)
    target, counts = certified_optimum(problem).objective + 1e-9, []
    for solver in "fista", "gpm", "acc-gpm":
        trace = gb.solve(problem, lasso_gpm.SOLVERS[solver], tol=1e-5, max_iter=3000).trace
        counts.append(min(trace["n_iter"][trace["objective"] <= target], default=np.inf))
    assert np.argsort(counts, stable=True).tolist() == np.argsort(reference, stable=True).tolist()
    assert all(r / 3 <= count <= 3 * r for count, r in zip(counts, reference, strict=True))


@pytest.mark.parametrize(
    ("model", "solver"),
    [(model, spec) for model, specs in sparse_recovery.SQUARED.items() for spec in specs.values()],
)
def test_recovery_has_a_transition(model, solver):
    def succeeds(m):
        settings = {"loss": "squared", "nonzeros": "+-1", "model": model, "n": 200, "m": m}
        return sparse_recovery.SparseRecovery().run(
            Case("", [solver], settings, budget=Budget(1e-6, 800)),
            np.random.default_rng(0),
            lambda problem, **given: gb.solve(problem, solver, tol=1e-6, max_iter=800, **given),
        )["success"]

    assert [succeeds(40), succeeds(200)] == [False, True]
