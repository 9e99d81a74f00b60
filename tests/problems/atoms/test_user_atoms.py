"""Sets given by their oracle alone, and the bounds that a solver may offer for them."""

import cvxpy as cp
import numpy as np
import pytest

import gaugebench as gb
from gaugebench.problems.atoms import oracle, splitting
from gaugebench.problems.atoms.combinations import Combination, GaugeBounded, Split
from tests.problems.atoms.catalogue import (
    CATALOGUE,
    CubicBall,
    Vertices,
    gaussian,
    image,
    minimise,
    trace,
)


@pytest.mark.parametrize("name", ["user polytope", "user curved"])
@pytest.mark.parametrize(
    ("solver", "tol"), [("cgm", 1e-2), ("dual-cg", 1e-2), ("pairwise-cg", 1e-7), ("fc-cg", 1e-7)]
)
def test_conditional_gradient_needs_only_the_oracle(name, solver, tol):
    entry, y = CATALOGUE[name], np.array([2.0, -3.0, 1.0, 2.5])
    problem, x = gb.Problem(gb.SquaredDistance(y), gb.Ball(0.8), entry.atoms), entry.variable()
    gauge, constraints = entry.model(x)
    optimum = minimise(cp.sum_squares(x - y) / 2, [gauge <= 0.8, *constraints])
    result = gb.solve(problem, solver, tol=tol)
    assert result.status == "converged"
    assert result.objective == pytest.approx(optimum, rel=2 * tol)
    assert problem.certify(result.x).confirms(tol)


def test_false_atoms_do_not_fool_the_certificate():
    atoms, y = CubicBall(), np.array([3.0, 4.0, 5.0])
    problem, true = (
        gb.Problem(gb.SquaredDistance(y), gb.Ball(1), atoms),
        GaugeBounded.exposed(atoms, y),
    )
    offers = [
        Combination([1], [y]),
        Combination([1], [GaugeBounded(atoms, y)]),
        Combination([1], [GaugeBounded.exposed(Vertices(y[:, None]), y)]),
        Combination([0], [true], free=y),
        Combination([-6], [GaugeBounded.exposed(atoms, -y)]),
    ]
    for offer in offers:
        assert problem.certify(offer).infeasibility == pytest.approx(5)


def test_a_gauge_bounded_point_does_not_follow_later_writes():
    columns = np.eye(2)
    atom = GaugeBounded.exposed(Vertices(columns), np.array([1.0, 0.0]))
    columns *= 9
    np.testing.assert_array_equal(atom, [1, 0])


def test_a_split_is_measured_part_by_part():
    parts, split = (gb.L1(), gb.Transformed(gb.L1(), 2)), Split([np.ones(2), np.full(2, 3.0)])
    assert gb.Sum(*parts).gauge(split) == 3
    assert gb.Union(*parts).gauge(split) == 5
    assert gb.Sum(*parts).gauge(split.dense()) == pytest.approx(8 / 3)


def test_the_gauge_is_infinite_outside_the_cone_and_finite_on_its_edge():
    atoms = Vertices(np.eye(3))
    assert atoms.gauge(np.array([1.0, 0.0, 2.0])) == pytest.approx(3)
    assert atoms.gauge(np.array([1.0, -1e-8, 2.0])) == atoms.gauge(-np.ones(3)) == np.inf


def test_ties_are_found_through_the_oracle():
    assert len(Vertices(np.eye(4)).exposed(np.array([1.0, 1.0, 0.5, 1.0]))) == 3


@pytest.mark.parametrize("rounds", [1, 12, 30, 100])
def test_a_search_that_is_cut_short_stays_an_upper_bound(rounds, monkeypatch):
    monkeypatch.setattr(oracle, "_MOST_ROUNDS", rounds)
    x = gaussian(np.random.default_rng(0), (8,))
    assert CubicBall().gauge(x) >= np.linalg.norm(x, 3)


def test_splitting_that_is_cut_short_stays_a_close_upper_bound(monkeypatch):
    """The component in the semidefinite cone must not be pushed off it."""
    entry = CATALOGUE["sum of cones"]
    x = entry.point(np.random.default_rng(1))
    gauge = entry.atoms.gauge(x)
    monkeypatch.setattr(splitting, "_MOST_STEPS", 25)
    assert gauge * (1 - 1e-12) <= entry.atoms.gauge(x) <= 1.05 * gauge


def test_the_image_of_a_cone_has_a_finite_gauge_on_its_edge():
    matrix, u = gaussian(np.random.default_rng(0), (5, 9)), np.array([1.0, -2.0, 0.5])
    x = matrix @ np.outer(u, u).ravel()
    least = minimise(*image(trace(np.eye(3)), matrix, (3, 3))(cp.Constant(x)))
    assert gb.Transformed(gb.Trace(), matrix, (3, 3)).gauge(x) == pytest.approx(least, rel=1e-5)
