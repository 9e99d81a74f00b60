from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gaugebench as gb
from gaugebench.datasets.synthetic import planted
from gaugebench.problems.prox.latent_groups import cyclic_projections
from gaugebench.solvers.proximal.prox import euclidean
from tests.solvers.proximal.oracle import DISJOINT, GAUGES, SIZE, WITH_PROX, minimise, with_penalty

PENALTIES = [gb.Linear(0.7), gb.Ball(2), gb.Power(0.4, 2), gb.Power(1, 1.25), gb.LogBarrier(3, 2)]
SPARSIFIERS = [
    *(gb.L0(), gb.Lp(0.1), gb.Lp(0.5), gb.Lp(0.9), gb.SCAD(), gb.SCAD(0.5, 2.1), gb.MCP()),
    *(gb.MCP(2, 0.5), gb.LogSum(0.3), gb.Exp(0.5), gb.Geman(0.5), gb.Arctan(0.4), gb.Arctan(2)),
    *(gb.Lp(0.5).stabilized(0.1, 1), gb.SCAD().stabilized(0.2, 2), gb.Arctan().stabilized(0, 0.3)),
]


def nearest(v, penalty, sparsifier, atoms=None):
    problem = gb.Problem(gb.SquaredDistance(v), penalty, atoms or gb.L1(), sparsifier)
    assert euclidean.missing_prox(problem) is None
    return euclidean.prox(problem, v, 1.0)


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
@pytest.mark.parametrize("name", WITH_PROX)
def test_convex_prox_agrees_with_cvxpy(name, penalty):
    rng, problem = np.random.default_rng(1), with_penalty(name, penalty)
    warm_step = euclidean.proximal_step(problem)
    for step in 0.3, 2.0:
        v = 2 * rng.standard_normal(SIZE)
        _, expected = minimise(name, penalty, lambda x: cp.sum_squares(x - v) / (2 * step))  # noqa: B023
        x = euclidean.prox(problem, v, step)
        assert_allclose(x, expected, atol=5e-4)
        assert_allclose(warm_step(v, 0 * v, 1 / step).x, x, atol=1e-9)


@pytest.mark.parametrize("sparsifier", SPARSIFIERS, ids=str)
def test_scalar_prox_is_no_worse_than_a_fine_grid(sparsifier):
    v, grid = np.random.default_rng(0).uniform(-6, 6, 150), np.linspace(0, 6, 6001)
    for weight in 0.05, 0.7, 2.7, 8.0:
        x = nearest(v, gb.Linear(weight), sparsifier)
        on_grid = (grid - np.abs(v)[:, None]) ** 2 / 2 + weight * sparsifier.value(grid)
        assert (
            (x - v) ** 2 / 2 + weight * sparsifier.value(x) <= on_grid.min(axis=1) + 1e-12
        ).all()


def test_half_thresholding_matches_its_closed_form():
    v = np.linspace(0.01, 5, 200)
    kept = v[v > 1.5]
    angle = np.arccos((kept / 3) ** -1.5 / 4)
    expected = np.zeros(v.size)
    expected[v > 1.5] = 2 / 3 * kept * (1 + np.cos(2 / 3 * (np.pi - angle)))
    assert_allclose(nearest(v, gb.Linear(1), gb.Lp(0.5)), expected, atol=1e-12)


def test_weights_enter_the_sparsifier_and_zero_leaves_an_entry_alone():
    v, weights, grid = (
        np.array([2, -3, 0.1, 1.5]),
        np.array([3, 0.5, 0, 1]),
        np.linspace(-3, 3, 60001),
    )
    x = nearest(v, gb.Linear(0.8), gb.SCAD(), gb.L1(weights))
    costs = (grid - v[:, None]) ** 2 / 2 + 0.8 * gb.SCAD().value(weights[:, None] * grid)
    assert_allclose(x, grid[costs.argmin(axis=1)], atol=1e-4)


def test_a_sparsifier_shrinks_the_length_of_each_group():
    v, groups = 2 * np.random.default_rng(0).standard_normal(SIZE), gb.Groups(DISJOINT)
    x = nearest(v, gb.Linear(1), gb.MCP(), groups)
    for group in filter(None, DISJOINT):
        length = np.linalg.norm(v[group])
        shrunk = min(length, max(length - 1, 0) * 1.5)
        assert_allclose(x[group], v[group] * shrunk / length, atol=1e-12)
    assert not x[10:].any()


@pytest.mark.parametrize("radius", [0, 2, 2.9, 6, 50])
def test_l0_ball_against_every_support(radius):
    v = np.random.default_rng(0).standard_normal(6)
    x = nearest(v, gb.Ball(radius), gb.L0())
    best = max((v[list(kept)] ** 2).sum() for kept in combinations(range(6), min(int(radius), 6)))
    assert np.count_nonzero(x) <= radius
    assert ((x - v) ** 2).sum() == pytest.approx(v @ v - best, abs=1e-12)


def test_lp_ball_against_a_grid_of_its_boundary():
    shares = np.linspace(0, 1, 20001)
    boundary = np.stack([shares**2, -((1 - shares) ** 2)], axis=1)
    for v in np.random.default_rng(0).uniform(0.4, 2, (10, 2)) * [1, -1]:
        x = nearest(v, gb.Ball(1), gb.Lp(0.5))
        assert_allclose(x, boundary[((boundary - v) ** 2).sum(axis=1).argmin()], atol=2e-4)


@pytest.mark.parametrize("norm", [2, np.inf])
@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_cyclic_projections_reach_the_accuracy_asked_for(norm, tol):
    problem, centre = planted.group_denoising(np.random.default_rng(0), 64)
    groups = gb.Groups(problem.atoms.groups, norm)
    x = cyclic_projections(
        centre, groups.indices, groups.starts, 2, norm, tol=tol, max_sweeps=10**7
    )
    exact = groups.prox(centre, 2)
    assert tol / 3 < np.linalg.norm(x - exact) / np.linalg.norm(exact) < 1.5 * tol


def test_cyclic_projections_follow_the_anchored_recursion():
    groups, u = GAUGES["latent inf"][0], 2 * np.random.default_rng(0).standard_normal(SIZE)
    w = u.copy()
    for k, group in enumerate(groups.groups * 3, start=1):
        w[group] = gb.L1().project(w[group], 1.0) if group.size else []
        w += (u - w) / (k + 1)
    x = cyclic_projections(u, groups.indices, groups.starts, 1.0, np.inf, tol=0, max_sweeps=3)
    assert_allclose(x, u - w, atol=1e-13)
