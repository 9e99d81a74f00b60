"""Penalties, sparsifiers and losses, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.integrate import quad
from scipy.optimize import approx_fprime
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from tests.solvers.conditional_gradient.reference import regression

DEFINITIONS = {
    gb.Power(0.7, 2): lambda s: 0.35 * s**2,
    gb.Power(3, 1.25): lambda s: 2.4 * s**1.25,
    gb.Power(0.1, 5): lambda s: 0.02 * s**5,
    gb.LogBarrier(2, 3): lambda s: (-np.log(2 - s) - s / 2 + np.log(2)) / 3,
    gb.Ball(2): lambda s: 0 * s,
}
GAMMAS = {
    gb.Lp(0.5): np.sqrt,
    gb.LogSum(0.25): lambda c: np.log(1 + 4 * c),
    gb.MCP(0.5, 3): lambda c: np.where(c <= 1.5, 0.5 * c - c**2 / 6, 0.375),
    gb.SCAD(0.5, 3): lambda c: np.select(
        [c <= 0.5, c <= 1.5], [c / 2, (3 * c - c**2 - 0.25) / 4], 0.5
    ),
}
STORAGES = [np.asarray, np.asfortranarray, sparse.csr_matrix, sparse.coo_array, aslinearoperator]


@pytest.mark.parametrize("penalty", DEFINITIONS, ids=repr)
def test_a_penalty_and_its_conjugate_against_a_grid(penalty):
    levels = np.linspace(0, min(penalty.max_level - 1e-9, 8), 400_001)
    values = DEFINITIONS[penalty](levels)
    for k in 1000, 100_000, 300_000:
        assert penalty.value(levels[k]) == pytest.approx(values[k])
        assert penalty.slope(levels[k]) == pytest.approx(np.gradient(values, levels)[k], rel=1e-5)
    for nu in 0, 0.5, 2, 4.5:
        gains = nu * levels - values
        assert penalty.conjugate(nu) == pytest.approx(gains.max(), abs=1e-7)
        assert penalty.best_level(nu) == pytest.approx(levels[gains.argmax()], abs=1e-4)


def test_a_linear_penalty_has_no_finite_step_above_its_weight():
    assert (gb.Linear(2).conjugate(2), gb.Linear(2).conjugate(2.1)) == (0, np.inf)


def test_a_barrier_tends_to_a_ball():
    loss = gb.LeastSquares(*regression())
    ball, barrier = (
        gb.solve(gb.Problem(loss, penalty), "pairwise-cg")
        for penalty in (gb.Ball(2), gb.LogBarrier(2, 1e5))
    )
    assert barrier.status == "converged"
    np.testing.assert_allclose(barrier.x, ball.x, atol=1e-4)
    steep = gb.solve(gb.Problem(loss, gb.LogBarrier(2, 1e30)), "p-cgm", tol=1e-2)
    assert steep.status == "converged"


@pytest.mark.parametrize("sparsifier", GAMMAS, ids=repr)
def test_a_sparsifier_and_its_stabilized_form(sparsifier):
    c, gamma = np.linspace(0, 3, 61), GAMMAS[sparsifier]
    np.testing.assert_allclose(sparsifier.value(-c), gamma(c), atol=1e-14)
    stable = sparsifier.stabilized(shift=0.1, knee=0.8)
    tangent = (gamma(0.9 + 1e-6) - gamma(0.9 - 1e-6)) / 2e-6
    expected = gamma(np.minimum(c, 0.8) + 0.1) - gamma(0.1) + tangent * np.maximum(c - 0.8, 0)
    np.testing.assert_allclose(stable.value(c), expected, atol=1e-8)
    assert 0 < stable.slope(1e9) <= stable.slope(0) < np.inf
    for form in sparsifier, stable:
        assert quad(form.slope, 0.2, 2)[0] == pytest.approx(form.value(2) - form.value(0.2), 1e-6)


@pytest.mark.parametrize("storage", STORAGES)
def test_losses_on_every_storage(storage):
    A, b = regression()
    x, signs = np.cos(np.arange(20)), np.sign(b)
    definitions = {
        gb.LeastSquares(storage(A), b, 0.3): lambda x: 0.15 * np.sum((A @ x - b) ** 2),
        gb.Logistic(storage(A), signs): lambda x: np.mean(np.log(1 + np.exp(-signs * (A @ x)))),
    }
    for loss, definition in definitions.items():
        assert loss.value(x) == pytest.approx(definition(x))
        np.testing.assert_allclose(loss.gradient(x), approx_fprime(x, definition), atol=1e-6)
        np.testing.assert_allclose(loss.operator.squared_column_norms, (A**2).sum(axis=0))


@pytest.mark.parametrize("container", [list, np.array, pd.Series, pd.Categorical])
@pytest.mark.parametrize("classes", [(0, 1), (False, True), ("four", "nine"), (-1.0, 1.0), (4, 9)])
def test_any_two_labels_give_the_same_model(classes, container):
    A, b = regression()
    labels = container([classes[int(value > 0)] for value in b])
    given, signed = (
        gb.solve(gb.Problem(gb.Logistic(A, y), gb.Ball(2)), "cgm", max_iter=5).x
        for y in (labels, np.sign(b))
    )
    np.testing.assert_array_equal(given, signed)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [([1, 1, 1], "two classes.* 1"), (["a", "b", "c"], "two classes.* 3"), ([0, 1, np.nan], "NaN")],
)
def test_other_labels_are_refused(labels, cause):
    with pytest.raises(ValueError, match=cause):
        gb.Logistic(np.eye(3), labels)


@pytest.mark.filterwarnings("error")
def test_huge_margins_do_not_overflow():
    loss = gb.Logistic(np.array([[1.0], [-1.0]]), [1, 0])
    assert loss.value(np.array([1e200])) == 0
    assert loss.value(np.array([-1e200])) == 1e200
    assert loss.gradient(np.array([1e200])) == pytest.approx(0)
    assert loss.gradient(np.array([-1e200])) == pytest.approx(-1)
