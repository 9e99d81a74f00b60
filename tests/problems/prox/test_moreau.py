"""Proposition 1 of El Halabi et al. (2017), against conjugates written out for cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gaugebench as gb
from gaugebench.problems.prox.moreau import conjugate_prox
from gaugebench.solvers.proximal.norms import general_prox

SIZE = 8
DUAL = {1: np.inf, 2: 2, np.inf: 1}
GROUPS = [[0, 1, 2], [2, 3, 4], [4, 5, 6, 0]]  # coordinate 7 is in none
DUAL_GAUGES = {
    "l1": (gb.L1(), cp.norm_inf),
    "latent": (gb.Groups(GROUPS, np.inf), lambda y: cp.maximum(*(cp.norm1(y[g]) for g in GROUPS))),
}


def prox_of(penalty, atoms, norm):
    return general_prox(gb.Problem(gb.SquaredDistance(np.zeros(SIZE)), penalty, atoms), norm)


def draws():
    rng = np.random.default_rng(0)
    for lipschitz in 0.2, 1.0, 7.0:
        yield rng.standard_normal(SIZE), rng.standard_normal(SIZE), lipschitz


@pytest.mark.parametrize("penalty", [gb.Linear(0.6), gb.Ball(1.5)], ids=str)
@pytest.mark.parametrize("name", DUAL_GAUGES)
@pytest.mark.parametrize("norm", DUAL)
def test_prox_of_the_conjugate_agrees_with_cvxpy(norm, name, penalty):
    atoms, dual_gauge = DUAL_GAUGES[name]
    dual_prox = conjugate_prox(prox_of(penalty, atoms, norm))
    y = cp.Variable(SIZE)
    if isinstance(penalty, gb.Ball):
        conjugate, domain = penalty.radius * dual_gauge(y), []
    else:
        conjugate, domain = 0, [dual_gauge(y) <= penalty.weight]
    for v, w, lipschitz in draws():
        squared_distance = cp.square(cp.norm(y - v, DUAL[norm]))
        objective = w @ y + lipschitz / 2 * squared_distance + conjugate
        best = cp.Problem(cp.Minimize(objective), domain).solve(solver="CLARABEL")

        found = dual_prox(v, w, lipschitz)
        y.value = found.x
        assert objective.value == pytest.approx(best, rel=1e-6, abs=1e-6)
        assert all(constraint.violation() <= 1e-8 for constraint in domain)
        assert found.squared_distance == pytest.approx(squared_distance.value, abs=1e-8)
        # Its momentum is a subgradient of M / 2 ||.||_*^2 at v - y.
        length = np.linalg.norm(found.momentum, norm)
        assert length == pytest.approx(lipschitz * np.sqrt(found.squared_distance))
        assert found.momentum @ (v - found.x) == pytest.approx(length**2 / lipschitz)


@pytest.mark.parametrize("norm", DUAL)
def test_conjugating_twice_gives_the_prox_back(norm):
    prox = prox_of(gb.Linear(0.6), gb.L1(), norm)
    twice = conjugate_prox(conjugate_prox(prox_of(gb.Linear(0.6), gb.L1(), norm)))
    for point in draws():
        for found, expected in zip(twice(*point), prox(*point), strict=True):
            assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("norm", DUAL)
def test_the_printed_factor_is_inverted(norm):
    """A subgradient of c / 2 ||.||_*^2 at p has the norm c ||p||_*. Equation (6) has c = L."""
    u, z, _ = next(draws())
    lipschitz = 4.0
    x, p, _ = prox_of(gb.Linear(0.6), gb.L1(), norm)(u, z, lipschitz)
    factor = np.linalg.norm(x - u, norm) / np.linalg.norm(p, DUAL[norm])
    assert factor == pytest.approx(1 / lipschitz)


@pytest.mark.parametrize("norm", DUAL)
def test_the_printed_subdifferential_lacks_its_conjugate(norm):
    """For g = ||.||_1, equation (6) puts x in dg(p - z), and so in the unit cube."""
    x, p, _ = prox_of(gb.Linear(1), gb.L1(), norm)(np.full(SIZE, 20.0), np.zeros(SIZE), 1.0)
    assert np.abs(x).max() > 1
    # It does lie in dg*(p - z), the cube's normal cone there.
    assert np.abs(p).max() == pytest.approx(1)
    assert p @ x == pytest.approx(np.abs(x).sum())


@pytest.mark.parametrize("lipschitz", [0, -1, np.nan])
def test_a_bad_lipschitz_constant_is_named(lipschitz):
    dual_prox = conjugate_prox(prox_of(gb.Linear(1), gb.L1(), 1))
    with pytest.raises(ValueError, match="Lipschitz constant"):
        dual_prox(np.ones(SIZE), np.ones(SIZE), lipschitz)
