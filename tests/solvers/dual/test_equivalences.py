"""Propositions 6.3 and 6.4 of Fan et al., and each method against its printed subproblem."""

import cvxpy as cp
import numpy as np
import pytest

import gaugebench as gb
from gaugebench.solvers.dual import cutting_plane
from gaugebench.solvers.shared import correction
from tests.problems.atoms.catalogue import CATALOGUE, gaussian, minimise

PAIRS = [
    ("fc-cg", "cutting-plane"),
    ("al-fc-cg[stiffness=0.7]", "proximal-bundle[stiffness=0.7]"),
]


def iterates(problem, solver, count, **options):
    seen = []
    options |= {"tol": 0, "max_iter": count, "judge_at": range(count)}
    gb.solve(problem, solver, callback=seen.append, **options)
    return seen[1:]


@pytest.mark.parametrize("compress", [True, False])
@pytest.mark.parametrize("name", ["l1 weighted", "groups complex", "nuclear", "total variation"])
@pytest.mark.parametrize(("primal", "dual"), PAIRS)
def test_primal_and_dual_methods_give_the_same_iterates(primal, dual, name, compress, monkeypatch):
    entry, rng = CATALOGUE[name], np.random.default_rng(1)
    target = entry.point(rng)
    if target.ndim == 1:
        A = rng.standard_normal((12, target.size))
        loss = gb.LeastSquares(A, A @ target, scale=0.3)
    else:
        loss = gb.SquaredDistance(target)
    problem = gb.Problem(loss, gb.Ball(0.8 * entry.atoms.gauge(target)), entry.atoms)
    start = entry.point(rng)
    start *= 0.5 * problem.penalty.radius / entry.atoms.gauge(start)
    for x0 in None, start:
        with monkeypatch.context() as patch:  # neither may lean on the other's subproblem
            patch.delattr(cutting_plane, "prox_of_maximum")
            first = iterates(problem, primal, 6, compress=compress, x0=x0)
        with monkeypatch.context() as patch:
            patch.delattr(correction, "minimise_quadratic")
            second = iterates(problem, dual, 6, compress=compress, x0=x0)
        assert min(len(first), len(second)) >= 2
        for one, other in zip(first, second, strict=False):
            np.testing.assert_allclose(one.x, other.x, atol=1e-9)
            np.testing.assert_allclose(one.dual, other.dual, atol=1e-9)


@pytest.mark.parametrize("solver", ["fc-cg", "cutting-plane"])
def test_proposition_6_3_dual_iterate_is_the_aligned_negative_gradient(solver):
    b = np.random.default_rng(2).standard_normal(12)
    problem, z, cuts = gb.Problem(gb.SquaredDistance(b), gb.Ball(6)), b, [np.zeros(12)]
    for step in iterates(problem, solver, 5, compress=False):
        cuts.append(6 * problem.atoms.expose(z))
        v = cp.Variable(12)
        minimise(cp.sum_squares(v) / 2 - b @ v + cp.max(np.array(cuts) @ v), [])
        z = step.dual
        np.testing.assert_allclose(z, v.value, atol=1e-5)
        np.testing.assert_allclose(z, -problem.loss.gradient(step.x), atol=1e-12)
        assert step.x @ z == pytest.approx(max(np.array(cuts) @ z))


@pytest.mark.parametrize("solver", ["al-fc-cg", "proximal-bundle"])
def test_proposition_6_4_judged_point_is_the_printed_iterate_plus_its_error(solver):
    b, stiffness = np.random.default_rng(2).standard_normal(12), 0.7
    problem, z, atoms = gb.Problem(gb.SquaredDistance(b), gb.Ball(3)), b, [np.zeros(12)]
    for step in iterates(problem, solver, 5, compress=False, stiffness=stiffness):
        atoms.append(3 * problem.atoms.expose(z))
        x, shares = cp.Variable(12), cp.Variable(len(atoms), nonneg=True)
        distance = cp.sum_squares(x + z / stiffness - shares @ np.array(atoms))
        minimise(cp.sum_squares(x - b) + stiffness * distance, [cp.sum(shares) == 1])
        np.testing.assert_allclose(step.dual, b - x.value, atol=1e-5)
        np.testing.assert_allclose(step.x, x.value + (z - step.dual) / stiffness, atol=1e-5)
        z = step.dual
        assert step.x @ z == pytest.approx(max(np.array(atoms) @ z))


def test_printed_stopping_rule_of_the_bundle_method_fires_early():
    b = np.array([3.0, 0.0])
    problem = gb.Problem(gb.SquaredDistance(b), gb.Ball(2))
    first = iterates(problem, "proximal-bundle", 1, stiffness=0.1)[0]
    z = first.dual
    assert problem.atoms.support(z) == problem.atoms.expose(b) @ z  # the model is exact at z
    assert np.linalg.norm(z - [1, 0]) > 1  # and yet z is far from the dual solution


@pytest.mark.parametrize("name", ["l1", "nuclear", "groups complex"])
def test_dual_cg_tracks_the_residual_of_the_primal_method(name):
    entry = CATALOGUE[name]
    b = gaussian(np.random.default_rng(3), entry.shape, entry.dtype)
    radius = 0.7 * entry.atoms.gauge(b)
    problem, x = gb.Problem(gb.SquaredDistance(b), gb.Ball(radius), entry.atoms), 0 * b
    for step in iterates(problem, "dual-cg", 3):
        move = radius * np.asarray(entry.atoms.expose(b - x)) - x
        x = x + min(np.vdot(move, b - x).real / np.vdot(move, move).real, 1) * move
        np.testing.assert_allclose(step.dual, (b - x).ravel(), atol=1e-10)
        assert step.objective <= problem.loss.value(x) * (1 + 1e-9)
