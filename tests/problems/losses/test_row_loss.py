"""Losses written as a user would write them, with more or fewer of their formulas."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import xlogy

import gaugebench as gb
from gaugebench.solvers import registry

rng = np.random.default_rng(0)
A = rng.standard_normal((30, 8)) / 2
COUNTS = rng.poisson(np.exp(2 * A[:, 0] - A[:, 1])).astype(float)


class BarePoisson(gb.RowLoss):
    """Negative at its optimum, and with no Lipschitz constant."""

    convex = True

    def row_value(self, t, b):
        return np.exp(t) - b * t - 3

    def row_slope(self, t, b):
        return np.exp(t) - b

    def written_out(self, t):
        return cp.sum(cp.exp(t) - cp.multiply(self.targets, t) - 3)


class Poisson(BarePoisson):
    def row_curvature(self, t, b):
        return np.exp(t)

    def row_conjugate(self, u, b):
        mean = u + b
        return np.where(mean >= 0, xlogy(mean, np.abs(mean)) - mean + 3, np.inf)


class Huber(gb.RowLoss):
    """It has a parameter, and no curvature beyond it."""

    curvature_bound = 1.0

    def __init__(self, A, b, delta=0.7):
        super().__init__(A, b)
        self.delta = delta

    def row_value(self, t, b):
        inside = np.minimum(np.abs(t - b), self.delta)
        return inside * (np.abs(t - b) - inside / 2)

    def row_slope(self, t, b):
        return np.clip(t - b, -self.delta, self.delta)

    def row_conjugate(self, u, b):
        return np.where(np.abs(u) <= self.delta, u * b + u**2 / 2, np.inf)

    def written_out(self, t):
        return cp.sum(cp.huber(t - self.targets, self.delta)) / 2


LOSSES = [BarePoisson(A, COUNTS), Poisson(A, COUNTS), Huber(A, COUNTS)]
PENALTIES = {
    gb.Linear(2.0): lambda level: (2 * level, []),
    gb.Power(1.0, 2): lambda level: (level**2 / 2, []),
    gb.Ball(1.5): lambda level: (0, [level <= 1.5]),
}
PEERS = {"celer", "cvxpy", "glmnet", "skglm", "sklearn", "spgl1"}
OWN_SOLVERS = sorted(set(registry.names()) - PEERS)


def optimum(loss, penalty):
    x = cp.Variable(A.shape[1])
    cost, constraints = PENALTIES[penalty](cp.norm1(x))
    return cp.Problem(cp.Minimize(loss.written_out(A @ x) + cost), constraints).solve("CLARABEL")


@pytest.mark.parametrize("loss", LOSSES, ids=lambda loss: type(loss).__name__)
@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_the_default_solver_reaches_the_optimum(loss, penalty):
    best, result = optimum(loss, penalty), gb.solve(gb.Problem(loss, penalty))
    assert result.status == "converged"
    assert result.objective == pytest.approx(best, rel=1e-6)
    if loss.has_conjugate:
        assert result.certificate.kind == "duality"
        assert gb.Problem(loss, penalty).certify(np.zeros(8)).lower_bound <= best


@pytest.mark.parametrize("loss", LOSSES, ids=lambda loss: type(loss).__name__)
@pytest.mark.parametrize("name", OWN_SOLVERS)
def test_a_solver_that_takes_the_logistic_loss_takes_a_users_own(name, loss):
    solver = registry.create(name)
    for penalty in PENALTIES:
        logistic, problem = (gb.Problem(f, penalty) for f in (gb.Logistic(A, COUNTS > 1), loss))
        if gb.Problem not in solver.forms or solver.unsupported(logistic):
            continue
        if reason := solver.unsupported(problem):
            assert ("Lipschitz" in reason and not loss.lipschitz) or (
                "conjugate" in reason and not loss.has_conjugate
            )
            continue
        best, start = optimum(loss, penalty), problem.objective(np.zeros(8))
        options = {"line_search": True} if name.endswith("cgm") else {}
        result = gb.solve(problem, name, tol=1e-6, max_iter=1_000, **options)
        assert -1e-6 <= (result.objective - best) / (start - best) <= 1e-2


def test_an_unknown_curvature_comes_from_the_slopes():
    t = np.linspace(-2, 2, 30)
    assert LOSSES[0].fit_curvature(t) == pytest.approx(np.exp(t), rel=1e-8)


def test_a_subclass_that_changes_a_formula_is_not_run_with_its_parents():
    class Doubled(gb.Cauchy):
        def row_value(self, t, b):
            return 2 * super().row_value(t, b)

        def row_slope(self, t, b):
            return 2 * super().row_slope(t, b)

    assert gb.Cauchy(A, COUNTS).compiles
    assert not Doubled(A, COUNTS).compiles
