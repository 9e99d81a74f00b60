"""The points that `working-set` proposes must pass on their own, with no solve to mend them."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import gaugebench as gb
from gaugebench.solvers import path as driver
from gaugebench.solvers.working_set.path import inner, members, screening

M, N = 40, 150
rng = np.random.default_rng(0)
A = (rng.standard_normal((M, N)) + rng.standard_normal((M, 1)) + 1) * (rng.random((M, N)) < 0.5)
A[:, 5], A[:, 6], A[:, 7] = A[:, 0], 0, 3  # a duplicate, a zero and a constant column
SIGNAL = A[:, :4] @ [1, -1, 0.5, 0.5] + 0.5 * rng.standard_normal(M)
ROW_WEIGHTS = rng.integers(0, 4, M)
L1_WEIGHTS = np.append([0, 0.5, 0], rng.uniform(1, 2, N - 3))


class LogCosh(gb.RowLoss):
    def row_value(self, t, b):
        return np.logaddexp(t - b, b - t) - np.log(2)

    def row_slope(self, t, b):
        return np.tanh(t - b)

    def row_conjugate(self, u, b):
        return u * b + ((1 + u) * np.log1p(u) + (1 - u) * np.log1p(-u)) / 2


LOSSES = {
    "squares": (gb.LeastSquares, SIGNAL + 5),
    "logistic": (gb.Logistic, SIGNAL > 1),
    "huber": (gb.Huber, SIGNAL),
    "poisson": (gb.Poisson, rng.poisson(np.exp(SIGNAL / 3))),
    "own": (LogCosh, SIGNAL),
}
MODELS = {
    "plain": ({}, gb.L1()),
    "intercept": ({"intercept": True}, gb.L1()),
    "nonnegative": ({"intercept": True, "weights": ROW_WEIGHTS}, gb.L1(nonnegative=True)),
    "all": ({"intercept": True, "weights": ROW_WEIGHTS, "ridge": 0.1}, gb.L1(L1_WEIGHTS)),
}
STORAGES = np.array, np.asfortranarray, sparse.csc_array


@pytest.fixture
def unaided(monkeypatch):
    monkeypatch.setattr(driver, "solve", lambda *_, **__: pytest.fail("a point was not confirmed"))


@pytest.fixture(params=["active set", "descent"])
def method(request, monkeypatch):
    break_even = np.inf if request.param == "descent" else -1
    monkeypatch.setattr(inner.InnerSolver, "_break_even", lambda self: break_even)


def lasso(A, b, **keywords):
    return gb.Problem(gb.LeastSquares(A, b, **keywords), gb.Linear(1))


def assert_certified_one_by_one(problem, path):
    for weight, result in zip(path.weights, path, strict=True):
        alone = replace(problem, penalty=gb.Linear(weight)).certify(result.x)
        assert alone.confirms(1e-6)
        assert_allclose(result.objective, alone.objective, rtol=1e-12)
        assert_allclose(result.certificate.lower_bound, alone.lower_bound, rtol=1e-10)
        assert_allclose(result.intercept, problem.loss.intercept(result.x), rtol=1e-9, atol=1e-12)


@pytest.mark.usefixtures("unaided", "method")
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("loss", LOSSES)
def test_every_model_is_followed_in_every_storage(loss, model):
    (kind, b), (keywords, atoms) = LOSSES[loss], MODELS[model]
    store = STORAGES[(list(LOSSES).index(loss) + list(MODELS).index(model)) % 3]
    problem = gb.Problem(kind(store(A), b, **keywords), gb.Linear(1), atoms)
    assert_certified_one_by_one(problem, gb.path(problem, driver.path_weights(problem)[:70:5]))


@pytest.mark.usefixtures("unaided")
@pytest.mark.parametrize("store", [*STORAGES, lambda A: np.repeat(A, 2, axis=1)[:, ::2]])
def test_the_support_may_fill_all_the_rows(store):
    problem = lasso(store(A), SIGNAL)
    path = gb.path(problem, np.geomspace(100, 1e-3, 30))
    assert path.table["nonzeros"].max() >= M
    assert_certified_one_by_one(problem, path)


@pytest.mark.usefixtures("unaided", "method")
def test_an_orthogonal_design_gives_soft_thresholding():
    Q = np.linalg.qr(A[:, 10:30])[0]
    path = gb.path(lasso(Q, SIGNAL), tol=1e-12)
    z = (Q.T @ SIGNAL)[:, None]
    expected = np.sign(z) * np.maximum(np.abs(z) - path.weights, 0)
    assert_allclose(path.coefficients.toarray(), expected, atol=1e-9)


@pytest.mark.usefixtures("unaided", "method")
def test_a_wrong_forecast_costs_only_time(monkeypatch):
    monkeypatch.setattr(screening, "_entry_weights", lambda *_: np.zeros(N))
    problem = lasso(A, SIGNAL)
    assert_certified_one_by_one(problem, gb.path(problem, [500, 30, 30, 29, 3]))


@pytest.mark.usefixtures("unaided", "method")
@pytest.mark.parametrize("scale", [2.0**-200, 2.0**200])
def test_the_scale_of_the_data_changes_nothing(scale):
    plain, scaled = (gb.path(lasso(c * A, c * SIGNAL, intercept=True)) for c in (1, scale))
    assert_allclose(scaled.table["objective"] / scale**2, plain.table["objective"], rtol=1e-6)


def test_points_that_fall_short_are_mended_and_a_weight_of_zero_is_solved(monkeypatch):
    follow = inner.InnerSolver.solve
    monkeypatch.setattr(inner.InnerSolver, "solve", lambda *arguments: follow(*arguments[:3], 0.5))
    problem = lasso(A[:, 10:30], SIGNAL)
    path = gb.path(problem, [10, 3, 1, 0])
    assert_certified_one_by_one(problem, path)
    assert_allclose(path[-1].x, np.linalg.lstsq(A[:, 10:30], SIGNAL)[0], atol=1e-5)


@pytest.mark.parametrize("store", STORAGES[::2])
def test_an_unreachable_tolerance_ends_and_says_so(store):
    path = gb.path(lasso(store(A), SIGNAL), [20, 10], tol=0)
    assert path.table["relative_gap"].max() < 1e-12
    assert list(path.table["status"] == "converged") == list(path.table["relative_gap"] == 0)


@pytest.mark.usefixtures("unaided")
def test_a_path_costs_few_products_and_holds_no_dense_point():
    rng = np.random.default_rng(1)
    wide = sparse.random_array((60, 50_000), density=0.1, rng=rng, data_sampler=rng.normal)
    problem = lasso(wide, rng.standard_normal(60))
    gb.path(lasso(sparse.csc_array(A), SIGNAL))  # compiling takes memory too
    tracemalloc.start()
    path = gb.path(problem)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    dense_points = 100 * 50_000 * 8
    assert held < dense_points / 20
    assert peak < dense_points / 3
    assert 2 < path.table["products"].sum() < 200


@pytest.mark.usefixtures("unaided")
def test_no_column_joins_twice_once_all_have_been_missed(monkeypatch):
    admit = members.Members.admit

    def admit_once(self, newcomers, dispensable):
        assert not np.isin(newcomers, self.features).any()
        admit(self, newcomers, dispensable)

    monkeypatch.setattr(members.Members, "admit", admit_once)
    monkeypatch.setattr(screening, "_entry_weights", lambda *_: np.zeros(3))
    problem = gb.Problem(gb.Logistic(A[:, :3], SIGNAL > 1), gb.Linear(1))
    assert gb.path(problem).table["nonzeros"].iloc[-1] == 3
