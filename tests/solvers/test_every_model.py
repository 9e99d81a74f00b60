"""Every built-in solver on the linear models that it accepts, with cvxpy's optimum as the judge."""

import pytest
from scipy import sparse

import gaugebench as gb
from docs.support import accepting
from tests.models import Model, optimum

SLOW_TO_START = {"skglm", "glmnet"}  # the peers' own tests cover them
MODELS = [
    Model("squares", "intercept", "l1", "ball"),
    Model("squares", "all", "nonnegative", "ball"),
    Model("squares", "none", "nonnegative"),
    Model("squares", "weights", "nonnegative free", "power"),
    Model("squares", "all", "l1", "gauge"),
    Model("tasks", "all", "groups", "ball"),
    Model("logistic", "all", "free", "ball"),
    Model("huber", "all", "l1", "ball"),
    Model("poisson", "intercept", "l1", "ball"),
    Model("own", "all", "groups", "gauge"),
]


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_each_solver_nears_the_optimum_and_no_bound_passes_it(model):
    best = optimum(model)
    problem = model.problem(sparse.csr_array) if model.loss == "huber" else model.problem()
    for name in sorted(set(accepting(problem)) - SLOW_TO_START):
        result = gb.solve(problem, name, tol=1e-4, max_iter=100)
        assert result.certificate.kind == "duality"
        assert result.certificate.lower_bound <= best + 1e-7 * abs(best), name
        accuracy = 2e-4 if result.status == "converged" else 1e-2
        assert result.objective == pytest.approx(best, rel=accuracy), name


@pytest.mark.parametrize("penalty", [gb.Linear(2), gb.Ball(1.5)], ids=repr)
@pytest.mark.parametrize("sparsifier", [gb.Lp(0.5), gb.LogSum(1)], ids=repr)
def test_under_a_sparsifier_no_solver_leaves_the_nonnegative_orthant(sparsifier, penalty):
    for loss in Model("squares").problem().loss, gb.SquaredDistance([3, -4, 1, 0.2]):
        problem = gb.Problem(loss, penalty, gb.L1(nonnegative=True), sparsifier)
        for name in accepting(problem):
            result = gb.solve(problem, name, max_iter=100)
            assert result.x.min() >= 0, name
            assert result.objective <= loss.value(loss.origin()), name
