"""Convex losses with no curvature bound, no conjugate, flat pieces or negative values."""

import cvxpy as cp
import numpy as np
import pytest

import gaugebench as gb
from tests.problems.losses.test_row_loss import BarePoisson, Huber, Poisson

rng = np.random.default_rng(0)
A = rng.standard_normal((100, 500))
SIGNAL = A[:, :5] @ [0.8, -0.6, 0.5, 0.4, -0.3]
COUNTS = rng.poisson(np.exp(SIGNAL)).astype(float)
HEAVY_TAILED = 3 * SIGNAL + rng.standard_t(2, 100)


class SquaredHinge(gb.RowLoss):
    """Beyond the margin it has neither slope nor curvature."""

    convex = True
    curvature_bound = 1.0

    def row_value(self, t, b):
        return np.maximum(1 - b * t, 0) ** 2 / 2

    def row_slope(self, t, b):
        return -b * np.maximum(1 - b * t, 0)

    def written_out(self, t):
        return cp.sum_squares(cp.pos(1 - cp.multiply(self.targets, t))) / 2


LOSSES = {
    "Poisson without a conjugate": BarePoisson(A, COUNTS),
    "Huber": Huber(A, HEAVY_TAILED),
    "squared hinge": SquaredHinge(A, np.sign(HEAVY_TAILED)),
}


def penalised(loss, fraction=0.02):
    return gb.Problem(loss, gb.Linear(fraction * np.abs(loss.gradient(loss.origin())).max()))


def solved(problem, **options):
    result = gb.solve(problem, "working-set", tol=1e-10, **options)
    assert result.status == "converged", result.certificate
    return result


@pytest.mark.parametrize("name", LOSSES)
def test_a_wide_problem_matches_cvxpy(name):
    problem = penalised(LOSSES[name], 0.1)
    x = cp.Variable(A.shape[1])
    objective = problem.loss.written_out(A @ x) + problem.penalty.weight * cp.norm1(x)
    unit = np.abs(problem.loss.targets).sum()  # the conic solver needs an objective of order one
    best = unit * cp.Problem(cp.Minimize(objective / unit)).solve("CLARABEL")
    result = solved(problem)
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert (result.kept is not None) == (name == "Huber")  # it alone has a bound and a conjugate


def test_a_first_newton_step_that_overflows_is_shortened():
    assert solved(penalised(Poisson(A, 1e4 * COUNTS))).certificate.kind == "duality"


def test_screening_keeps_the_support_of_a_loss_with_negative_values():
    class Lowered(Huber):
        def row_value(self, t, b):
            return super().row_value(t, b) - 100

        def row_conjugate(self, u, b):
            return super().row_conjugate(u, b) + 100

    support = solved(penalised(LOSSES["Huber"], 0.3), screening=False).x != 0
    result = solved(penalised(Lowered(A, HEAVY_TAILED), 0.3))
    assert result.kept[support].all()
    assert result.kept.sum() < 2 * support.sum()


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_unit_of_the_targets_changes_nothing(unit):
    plain = solved(penalised(LOSSES["Huber"]))
    scaled = solved(penalised(Huber(A, unit * HEAVY_TAILED, unit * 0.7)))
    assert scaled.x / unit == pytest.approx(plain.x, abs=1e-7)


def test_a_start_where_no_row_has_curvature():
    problem = penalised(LOSSES["Huber"], 0.3)
    start = np.zeros(500)
    start[:3] = 1e4
    assert not problem.loss.fit_curvature(A @ start).any()
    assert solved(problem, x0=start).x == pytest.approx(solved(problem).x, abs=1e-7)


def test_a_huber_loss_that_is_nearly_not_smooth_takes_few_iterations():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 60))
    loss = gb.Huber(A, A[:, :5].sum(axis=1) + rng.standard_t(2, 300), delta=1e-5)
    penalty = gb.Linear(0.02 * np.abs(loss.gradient(np.zeros(60))).max())
    result = gb.solve(gb.Problem(loss, penalty), "working-set", tol=1e-6, max_iter=12)
    assert result.status == "converged"
