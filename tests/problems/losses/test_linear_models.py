"""An intercept, weights and a ridge on every loss, and what a solver may read of it."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.runner.workers.problem_state import forget_cached, parts_of
from tests.models import KEYWORDS, LOSSES, TARGETS, WEIGHTS, A, B, Expectile, M, Model, N, optimum

rng = np.random.default_rng(1)
X = rng.standard_normal(N) / 3
TOTAL = rng.dirichlet(np.ones(7), M).sum(axis=1)  # 1, give or take rounding
storages = pytest.mark.parametrize("storage", [np.array, sparse.csr_array])


@pytest.mark.parametrize("keywords", KEYWORDS)
@pytest.mark.parametrize("kind", LOSSES)
def test_value_gradient_and_conjugate_agree_with_the_definition(kind, keywords):
    model = Model(kind, keywords)
    x, direction = np.random.default_rng(2).standard_normal((2, *model.shape)) / 3
    for storage in np.array, sparse.csr_array, aslinearoperator:
        loss = pickle.loads(pickle.dumps(model.problem(storage).loss))
        c = np.array(loss.intercept(x))
        assert_allclose(loss.value(x), model.loss_at(x, c).value, 1e-12)
        rise = loss.value(x + 1e-6 * direction) - loss.value(x - 1e-6 * direction)
        assert_allclose(np.vdot(loss.gradient(x), direction), rise / 2e-6, 1e-6)
        prediction = loss.operator.apply(x)
        u = loss.fit_gradient(prediction)
        assert_allclose(loss.value(x) + loss.fit_conjugate(u), u @ prediction, 1e-11)

        matrix = np.column_stack([loss.operator.column(j) for j in range(x.size)])
        assert_allclose(matrix @ x.ravel(), prediction, atol=1e-13)
        assert_allclose(loss.operator.squared_column_norms, (matrix**2).sum(axis=0))
        assert_allclose(loss.operator.squared_norm, np.linalg.norm(matrix, 2) ** 2, 1e-6)
    if loss.has_intercept:
        assert all(model.loss_at(x, c + d).value > loss.value(x) for d in (-1e-5, 1e-5))


def test_a_dual_point_that_does_not_sum_to_zero_proves_nothing():
    loss = gb.Huber(A, B, intercept=True)
    assert loss.fit_conjugate(loss.fit_gradient(np.zeros(M)) / 2 + 1e-6) == np.inf


@pytest.mark.parametrize("keywords", ["none", "weights"])
@pytest.mark.parametrize("kind", ["logistic", "huber", "poisson"])
def test_nor_does_one_beyond_every_slope_of_the_loss(kind, keywords):
    loss = Model(kind, keywords).problem().loss
    assert loss.fit_conjugate(100 * loss.fit_gradient(np.zeros(M))) == np.inf


@pytest.mark.parametrize("kind", LOSSES)
def test_whole_weights_repeat_rows(kind):
    counts = np.arange(M) % 3
    rows = np.repeat(np.arange(M), counts)
    weighted = LOSSES[kind](A, TARGETS[kind], weights=counts, intercept=True)
    repeated = LOSSES[kind](A[rows], TARGETS[kind][rows], intercept=True)
    x = rng.standard_normal(weighted.shape)
    for method in "value", "gradient", "intercept":
        assert_allclose(getattr(weighted, method)(x), getattr(repeated, method)(x), 1e-10)


@pytest.mark.parametrize("seed", range(5))
def test_the_cauchy_intercept_is_the_lowest_of_many_minima(seed):
    rng = np.random.default_rng(seed)
    b = rng.choice([-40.0, 0, 7, 90], M) + rng.standard_normal(M)
    loss = gb.Cauchy(A, b, intercept=True, weights=WEIGHTS)
    grid = np.linspace(-50, 100, 15001)
    values = np.log1p((A @ X + grid[:, None] - b) ** 2 / 2) @ WEIGHTS
    assert values.min() - 1e-3 < loss.value(X) <= values.min()
    assert loss.intercept(X) == pytest.approx(grid[values.argmin()], abs=0.01)


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_the_poisson_intercept_has_a_closed_form_at_any_size(size):
    counts = size * TARGETS["poisson"]
    for x in X, 100 * X:
        expected = np.log(counts.sum() / np.exp(A @ x).sum())
        assert_allclose(gb.Poisson(A, counts, intercept=True).intercept(x), expected, 1e-12)


def test_complex_least_squares_has_a_complex_intercept():
    Z, b = A + 1j * A[::-1], B + 2j
    loss = gb.LeastSquares(Z, b, intercept=True, weights=WEIGHTS)
    result = gb.solve(gb.Problem(loss, gb.Linear(0)), tol=1e-10)
    roots = np.sqrt(WEIGHTS)
    expected = np.linalg.lstsq(roots[:, None] * np.c_[Z, np.ones(M)], roots * b)[0]
    assert_allclose(np.r_[result.x, result.intercept], expected, atol=1e-6)


@storages
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["equal", "weighted"])
@pytest.mark.parametrize("kind", ["squares", "logistic", "huber", "poisson"])
def test_time_stamps_and_a_constant_column_change_only_the_intercept(kind, weights, storage):
    exact = np.round(1024 * A) / 1024
    stamped = np.c_[exact + 1.7e9 * (np.arange(N) == 0), 1e18 * TOTAL]
    plain, moved = (
        gb.solve(gb.Problem(loss, gb.Linear(Model(kind).weight / 20)), tol=1e-11)
        for matrix in (exact, storage(stamped))
        for loss in [LOSSES[kind](matrix, TARGETS[kind], intercept=True, weights=weights)]
    )
    assert moved.status == "converged"
    assert plain.x[0] != 0
    assert_allclose(moved.x, np.r_[plain.x, 0], atol=1e-8)
    assert_allclose(moved.objective, plain.objective, 1e-11)
    assert_allclose(moved.intercept + 1.7e9 * moved.x[0], plain.intercept, atol=1e-5)


@storages
@pytest.mark.parametrize("kind", [gb.LeastSquares, gb.Huber, gb.Cauchy])
@pytest.mark.parametrize("b", [np.full(M, 0.1), 1.7e9 * TOTAL], ids=["exact", "rounded"])
def test_a_constant_target_is_all_intercept(b, kind, storage):
    for penalty in gb.Linear(0), gb.Linear(1), gb.Ball(1):
        result = gb.solve(gb.Problem(kind(storage(A), b, intercept=True), penalty))
        assert result.status == "converged"
        assert_array_equal(result.x, 0)
        assert_allclose(result.intercept, b[0], 1e-15)


@pytest.mark.parametrize("kind", ["squares", "logistic"])
def test_solving_with_an_intercept_copies_no_dense_matrix(kind):
    def solve(matrix):
        b = np.sign(matrix[:, 0] - 3)
        loss = LOSSES[kind](matrix, b, intercept=True, weights=np.linspace(1, 2, len(b)), ridge=0.1)
        weight = np.abs(loss.gradient(loss.origin())).max() / 2
        assert gb.solve(gb.Problem(loss, gb.Linear(weight)), initial_size=5).status == "converged"

    matrix = 3 + rng.standard_normal((300, 3000))
    solve(matrix[:, :100].copy())  # compiles
    tracemalloc.start()
    solve(matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < matrix.nbytes / 3


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array, aslinearoperator])
def test_a_solver_may_read_the_data_as_it_was_given(storage):
    loss = gb.LeastSquares(storage(A), B, **KEYWORDS["all"])
    assert loss.A.shape == A.shape
    assert_allclose(loss.A @ X, A @ X)
    assert_allclose(loss.A.T @ B, A.T @ B)
    assert_allclose(loss.A.T @ A, A.T @ A, atol=1e-13)
    assert_array_equal(np.asarray(loss.A), A)
    assert (loss.A.matrix is None) == (storage is aslinearoperator)
    assert sparse.issparse(loss.A.matrix) == (storage is sparse.csr_array)
    assert_array_equal(loss.b, B)
    assert_array_equal(loss.weights, WEIGHTS)
    assert (loss.ridge, loss.has_intercept) == (0.3, True)


def test_a_loss_that_has_been_used_pickles_as_before_once_its_caches_are_dropped():
    problem = Model("logistic").problem()
    before = pickle.dumps(problem.loss)
    gb.solve(problem)
    forget_cached(parts_of(problem))
    assert pickle.dumps(problem.loss) == before


def test_a_loss_of_the_residual_may_say_so_and_shed_an_offset_in_its_targets():
    class Declared(Expectile):
        depends_on_residual = True

    b = np.round(1024 * B) / 1024
    plain, moved = (
        gb.solve(gb.Problem(Declared(A, b + offset, intercept=True), gb.Linear(2)))
        for offset in (0, 1e9)
    )
    assert moved.status == "converged"
    assert_allclose([*moved.x, moved.intercept - 1e9], [*plain.x, plain.intercept], atol=1e-6)


def test_a_ridge_alone_has_a_duality_gap_without_a_factorisation(monkeypatch):
    monkeypatch.setattr(np.linalg, "svd", None)
    model = Model("logistic", form="zero")
    certificate = model.problem().certify(X)
    assert certificate.kind == "duality"
    assert 0 < certificate.lower_bound < optimum(model) < certificate.objective


def test_products_with_the_given_matrix_are_counted():
    class Landweber(gb.Solver):
        name = "landweber"

        def unsupported(self, problem):
            return None

        def iterate(self, problem, x):
            while True:
                x = x - 1e-3 * (problem.loss.A.T @ (problem.loss.A @ x - problem.loss.b))
                yield x

    result = gb.solve(gb.Problem(gb.LeastSquares(A, B), gb.Linear(1)), Landweber(), max_iter=3)
    assert (result.products, result.intercept) == (6, 0)


def test_a_subclass_may_have_its_own_use_for_the_names():
    class Named(Expectile):
        def __init__(self, A, b):
            self.A, self.b, self.weights, self.ridge, self.intercept = "abcde"
            super().__init__(A, b)

    named, plain = (gb.solve(gb.Problem(cls(A, B), gb.Linear(1))) for cls in (Named, Expectile))
    assert (named.objective, named.intercept) == (plain.objective, 0)


class OwnSum(Expectile):
    def fit_value(self, prediction):
        return self.row_value(prediction, self.targets).sum()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gb.LeastSquares(A, B, weights=-WEIGHTS), "weights must not be negative"),
        (lambda: gb.LeastSquares(A, B, weights=0 * WEIGHTS), "positive finite sum"),
        (lambda: gb.LeastSquares(A, B, weights=[1, 2]), "30 rows, but there are 2 weights"),
        (lambda: gb.LeastSquares(A, B, ridge=-1), "ridge must not be negative"),
        (lambda: gb.LeastSquares(A, B, intercept=2.5), "intercept must be True or False"),
        (lambda: gb.LeastSquares(A, np.ones((M, 2, 2))), "b must be 1-dimensional, or 2"),
        (lambda: gb.LeastSquares(A, B).intercept([1, 2]), "x has shape"),
        (lambda: gb.Huber(A, B, 0), "delta must be positive"),
        (lambda: gb.Huber(A, TARGETS["tasks"]), "b must be 1-dimensional"),
        (lambda: gb.Poisson(A, -B), "counts must not be negative"),
        (lambda: gb.Poisson(A, 0 * B, intercept=True), "every count is zero"),
        (lambda: gb.Logistic(A, B > 2, intercept=True, weights=B > 2), "one class has no weight"),
        (lambda: OwnSum(A, B, ridge=1), "OwnSum replaces fit_value"),
        (lambda: gb.L1(nonnegative="yes"), "nonnegative must be True or False"),
        (lambda: gb.MinimumGauge(gb.SquaredDistance([1j]), 0, gb.L1(nonnegative=True)), "real"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
