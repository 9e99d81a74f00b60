"""Every atomic set in the penalised, the constrained and the least-gauge form, against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest

import gaugebench as gb
from tests.problems.atoms.catalogue import CATALOGUE, flat, gaussian, minimise

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.mark.parametrize("entry", CATALOGUE.values(), ids=CATALOGUE)
def test_the_three_forms_share_cvxpys_solution(entry):
    """The penalised solution's gauge is the radius, and its loss the level, of the other forms."""
    rng, atoms, x = np.random.default_rng(2), entry.atoms, entry.variable()
    y = entry.point(rng) + 0.2 * entry.direction(rng)
    if len(entry.shape) == 1:
        A = gaussian(rng, (2 * y.size, y.size), entry.dtype)
        loss, misfit = gb.LeastSquares(A, A @ y), cp.sum_squares(A @ x - A @ y) / 2
    else:
        loss, misfit = gb.SquaredDistance(y), cp.sum_squares(flat(x - y)) / 2
    weight = 0.3 * atoms.support(-loss.gradient(loss.origin())) if atoms.bounded else 0.5
    gauge, constraints = entry.model(x)
    optimum = minimise(misfit + weight * gauge, constraints)
    radius, level = float(gauge.value), float(misfit.value)

    solver = "fista" if atoms.has_prox else "fc-cg"
    forms = [
        (gb.Problem(loss, gb.Linear(weight), atoms), solver, optimum),
        (gb.Problem(loss, gb.Ball(radius), atoms), solver, level),
        (gb.MinimumGauge(loss, level, atoms), "level-set", radius),
    ]
    for problem, name, expected in forms[: 3 if atoms.bounded else 2]:
        result = gb.solve(problem, name, tol=1e-7)
        assert result.status == "converged"
        assert result.objective == pytest.approx(expected, rel=1e-6)
        assert result.certificate.lower_bound <= expected * (1 + 1e-6)
        np.testing.assert_allclose(result.x, x.value, atol=3e-3)


@pytest.mark.parametrize("name", ["dictionary wide", "owl", "sinusoids", "union", "user curved"])
def test_the_default_solver_takes_sets_with_and_without_a_prox(name):
    entry = CATALOGUE[name]
    loss = gb.SquaredDistance(entry.point(np.random.default_rng(3)))
    for penalty in gb.Linear(0.5), gb.Ball(0.3), gb.Power(1, 2):
        assert gb.solve(gb.Problem(loss, penalty, entry.atoms)).status == "converged"
