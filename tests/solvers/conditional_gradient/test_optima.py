"""Convex problems against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from tests.problems.atoms.catalogue import CATALOGUE, gaussian
from tests.solvers.conditional_gradient.reference import CURVED, PENALTIES, optimum, regression

PAPERS_ATOMS = ["l1", "l1 weighted", "dictionary wide", "groups overlapping", "total variation"]


def instance(name, penalty, logistic=False):
    """Return a problem over a catalogued atomic set, with its optimal value."""
    entry, rng = CATALOGUE[name], np.random.default_rng(1)
    x = entry.variable()
    if len(entry.shape) > 1:
        y = gaussian(rng, entry.shape, entry.dtype)
        loss, model = gb.SquaredDistance(y), cp.sum_squares(x - y) / 2
    elif logistic:
        A, signs = 4 * rng.standard_normal((25, x.size)), rng.choice([-1, 1], 25)
        A[:, 1] += 2 * signs
        loss, model = gb.Logistic(A, signs), cp.sum(cp.logistic(cp.multiply(-signs, A @ x))) / 25
    else:
        A, b = gaussian(rng, (9, x.size), entry.dtype) / 3, gaussian(rng, (9,), entry.dtype)
        loss, model = gb.LeastSquares(A, b), cp.sum_squares(A @ x - b) / 2
    return gb.Problem(loss, penalty, entry.atoms), optimum(model, penalty, *entry.model(x))


def check_against(problem, best):
    """Pairwise steps must reach the optimum; plain ones must close most of the distance to it."""
    exact = gb.solve(problem, "pairwise-cg", max_iter=400)
    assert exact.status == "converged"
    assert exact.objective == pytest.approx(best, rel=2e-6)
    if not isinstance(problem.penalty, gb.Linear):
        rough = gb.solve(problem, "p-cgm", line_search=True, tol=1e-2, max_iter=150)
        assert rough.certificate.lower_bound <= best * (1 + 2e-6)
        assert -2e-6 * best <= rough.objective - best <= 0.1 * (rough.trace.objective[0] - best)


@pytest.mark.parametrize("logistic", [False, True])
@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize("name", PAPERS_ATOMS)
def test_every_penalty_on_the_papers_atoms(name, penalty, logistic):
    check_against(*instance(name, penalty, logistic))


@pytest.mark.parametrize("name", [name for name in CATALOGUE if name not in PAPERS_ATOMS])
def test_every_other_atomic_set(name):
    if not CATALOGUE[name].atoms.bounded:
        for solver in "p-cgm", "pairwise-cg":
            with pytest.raises(gb.UnsupportedProblem, match="bounded"):
                gb.solve(instance(name, gb.Ball(1))[0], solver)
        return
    for penalty in gb.Linear(0.3), CURVED[len(name) % len(CURVED)]:
        check_against(*instance(name, penalty))


@pytest.mark.parametrize("penalty", CURVED, ids=repr)
@pytest.mark.parametrize("name", ["l1", "dictionary wide", "groups overlapping", "total variation"])
def test_the_open_loop_schedule_converges(name, penalty):
    problem, best = instance(name, penalty)
    result = gb.solve(problem, "p-cgm", offset=30, tol=1e-2)
    assert result.status == "converged"
    assert best * (1 - 2e-6) <= result.objective <= best * 1.01


@pytest.mark.parametrize("storage", [np.asfortranarray, sparse.coo_array, aslinearoperator])
@pytest.mark.parametrize("line_search", [False, True])
def test_cgm_on_every_storage(storage, line_search):
    A, b = regression()
    x = cp.Variable(20)
    best = optimum(cp.sum_squares(A @ x - b) / 2, gb.Ball(3), cp.norm1(x))
    problem = gb.Problem(gb.LeastSquares(storage(A), b), gb.Ball(3))
    result = gb.solve(problem, "cgm", line_search=line_search, tol=3e-3)
    assert result.status == "converged"
    assert result.objective == pytest.approx(best, rel=3e-3)


@pytest.mark.parametrize("penalty", [gb.Ball(3), gb.Power(0.1, 2), gb.Linear(0.1)], ids=repr)
def test_a_loss_known_only_by_its_gradient_with_a_free_direction(penalty):
    A, b = regression()
    x = cp.Variable(20)
    best = optimum(cp.sum(cp.huber(A @ x - b, 0.3)) / 2, penalty, cp.norm1(cp.diff(x)))

    def value(x):
        clipped = np.clip(A @ x - b, -0.3, 0.3)
        return clipped @ (A @ x - b - clipped / 2)

    huber = gb.Smooth(value, lambda x: A.T @ np.clip(A @ x - b, -0.3, 0.3), 20)
    result = gb.solve(gb.Problem(huber, penalty, gb.TotalVariation()), "pairwise-cg")
    assert result.status == "converged"
    assert result.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("name", ["l1 weighted", "total variation", "nuclear", "user polytope"])
@pytest.mark.parametrize("solver", ["p-cgm[line_search=True]", "pairwise-cg"])
def test_a_start_is_improved_on_and_left_alone(name, solver):
    problem, best = instance(name, gb.Power(0.3, 2))
    x0 = gb.solve(problem, "p-cgm", line_search=True, max_iter=5).x
    before = x0.copy()
    result = gb.solve(problem, solver, x0=x0, max_iter=60)
    assert (np.diff(result.trace.objective) <= 1e-9).all()
    assert result.objective == pytest.approx(best, rel=1e-6 if solver == "pairwise-cg" else 3e-2)
    np.testing.assert_array_equal(x0, before)


def test_single_pairwise_steps_converge_where_plain_steps_crawl():
    problem = gb.Problem(gb.LeastSquares(*regression()), gb.Ball(3))
    pairwise = gb.solve(problem, "pairwise-cg", local_steps=1, polish=False, max_iter=300)
    plain = gb.solve(problem, "cgm", max_iter=300)
    assert pairwise.status == "converged"
    assert plain.certificate.relative_gap > 1e-4


def test_pairwise_steps_on_an_ill_conditioned_problem():
    rng = np.random.default_rng(0)
    y = np.repeat(rng.standard_normal(10), 30) + 0.3 * rng.standard_normal(300)
    x = cp.Variable(300)
    best = optimum(cp.sum_squares(x - y) / 2, gb.Power(0.05, 2), cp.norm1(cp.diff(x)))
    problem = gb.Problem(gb.SquaredDistance(y), gb.Power(0.05, 2), gb.TotalVariation())
    result = gb.solve(problem, "pairwise-cg", max_iter=500)
    assert result.status == "converged"
    assert result.objective == pytest.approx(best, rel=1e-6)
