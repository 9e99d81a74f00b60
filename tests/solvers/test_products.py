"""`result.products`, against an operator that counts for itself and against counts by hand."""

import copy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from threading import Barrier

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import gaugebench as gb
from gaugebench.numerics.operators import as_operator
from gaugebench.problems.losses.linear_model import LinearModel
from gaugebench.solvers import registry
from gaugebench.solvers.base import refusal
from gaugebench.solvers.nonconvex.sparse_loss import on_supports
from gaugebench.solvers.working_set import algebra
from gaugebench.solvers.working_set.design import Design

ROWS, COLUMNS = 20, 30
A = np.random.default_rng(0).standard_normal((ROWS, COLUMNS))
b = A[:, :3] @ [1, -2, 3] + 0.1 * np.random.default_rng(1).standard_normal(ROWS)
SPARSE = sparse.csc_array(A * (np.abs(A) > 1))
SHARES = np.diff(SPARSE.indptr) / SPARSE.nnz  # of a product, for each column


def lasso(matrix=A):
    return gb.Problem(gb.LeastSquares(matrix, b), gb.Linear(2.0))


class Counting(LinearOperator):
    def __init__(self, matrix):
        super().__init__(matrix.dtype, matrix.shape)
        self.array = matrix
        self.calls = 0

    def _matvec(self, x):
        self.calls += 1
        return self.array @ x

    def _rmatvec(self, u):
        self.calls += 1
        return self.array.conj().T @ u


def assert_counts_the_calls(problem, operator, solver, **options):
    """Solve, and compare the whole trace with the calls that were not the certificate's."""
    certify = problem.certify

    def certify_uncounted(*arguments):
        calls = operator.calls
        certificate = certify(*arguments)
        operator.calls = calls
        return certificate

    object.__setattr__(problem, "certify", certify_uncounted)
    operator.calls = 0
    result = gb.solve(
        problem, solver, max_iter=5, callback=lambda _: {"calls": operator.calls}, **options
    )
    assert result.trace["products"].tolist() == result.trace["calls"].tolist()
    assert result.products == result.trace["calls"].iloc[-1] > 0


def forms(loss):
    yield gb.Problem(loss, gb.Linear(2.0))
    yield gb.Problem(loss, gb.Ball(4.0))
    yield gb.MinimumGauge(loss, 1.0)
    yield gb.MinimumGauge(loss, 1.0, gb.Sum(gb.L1(), gb.Transformed(gb.L1(), "dct")))
    yield gb.Problem(loss, gb.Ball(3.0), sparsifier=gb.Lp(0.5))


def takes_an_operator(name):
    solver = registry.create(name)
    problems = forms(gb.LeastSquares(Counting(A), b))
    return not isinstance(solver, gb.BlackBox) and any(not refusal(solver, p) for p in problems)


@pytest.mark.parametrize("name", list(filter(takes_an_operator, registry.names())))
def test_every_solver_counts_the_calls_of_an_operator(name):
    operator = Counting(A)
    problems = forms(gb.LeastSquares(operator, b))
    problem = next(p for p in problems if not refusal(registry.create(name), p))
    assert_counts_the_calls(problem, operator, name)


@pytest.mark.parametrize(
    ("solver", "atoms"),
    [("cgm[screening=True]", gb.L1()), ("gpm", gb.Dictionary(np.tri(COLUMNS)))],
)
def test_operators_built_on_a_count_once_and_those_of_the_atoms_not_at_all(solver, atoms):
    operator = Counting(A)
    problem = gb.Problem(gb.LeastSquares(operator, b), gb.Ball(4.0), atoms)
    assert_counts_the_calls(problem, operator, solver)


def test_phase_lift_counts_products_with_its_sensing_matrix():
    operator = Counting(A[:, :4])
    loss = gb.LeastSquares(gb.PhaseLift(operator), (A[:, :4] @ np.ones(4)) ** 2)
    assert_counts_the_calls(gb.Problem(loss, gb.Ball(4.0), gb.Trace()), operator, "cgm")


@pytest.mark.parametrize(("matrix", "shares"), [(A, [1 / COLUMNS] * COLUMNS), (SPARSE, SHARES)])
def test_compiled_cgm_pays_a_gradient_and_a_column_an_iteration(matrix, shares):
    problem = gb.Problem(gb.LeastSquares(matrix, b), gb.Ball(4.0))
    x = np.zeros(COLUMNS)
    expected = 0
    for t in range(1, 21):
        z = matrix.T @ (b - matrix @ x)
        j = np.abs(z).argmax()
        x *= 1 - 2 / (1 + t)
        x[j] += 2 / (1 + t) * 4.0 * np.sign(z[j])
        expected += 1 + shares[j]
    assert gb.solve(problem, "cgm", max_iter=20).products == pytest.approx(expected)


def test_l1_gpm_pays_for_each_column_of_the_gram_matrix_once():
    moved = np.zeros(COLUMNS, bool)

    def note(iterate):
        moved[iterate.x != 0] = True

    result = gb.solve(lasso(), "gpm", max_iter=50, callback=note, judge_at=range(50))
    assert result.n_iter > 2 * moved.sum()
    gradients = 2  # one to test whether zero is optimal, and one to start
    assert result.products == pytest.approx(2 * gradients + moved.sum() * (1 + 1 / COLUMNS))


@pytest.mark.parametrize("order", "CF")
def test_working_set_by_hand(order):
    """Orthonormal columns, of which three enter and solve the problem in one iteration."""
    Q = np.array(np.linalg.qr(np.random.default_rng(0).standard_normal((50, 40)))[0], order=order)
    problem = gb.Problem(gb.LeastSquares(Q, Q[:, :3] @ [5, 6, 7]), gb.Linear(4.9))
    result = gb.solve(problem, "working-set", initial_size=3)
    gradient_and_norms = 2
    gram = 3 * 3 / 40
    prediction = next_gradient = 3 / 40  # a bound shows that no other column can enter
    assert result.n_iter == 1
    assert result.products == pytest.approx(gradient_and_norms + gram + prediction + next_gradient)


def spent(operator, work):
    before = operator.tally.entries[0]
    work()
    return (operator.tally.entries[0] - before) / operator.tally.per_product


@pytest.mark.parametrize("matrix", [A, np.asfortranarray(A), np.tile(A.T, 250).T, SPARSE])
def test_partial_passes_are_fractions(matrix):
    operator = as_operator("A", matrix)
    u = np.ones(operator.n_rows)
    picked = np.array([1, 7])
    share = SHARES[picked].sum() if matrix is SPARSE else 2 / COLUMNS
    design = Design(LinearModel(operator, u), u)
    copied = algebra.select(operator.columns, picked)
    costs = [
        (lambda: operator.apply(np.ones((COLUMNS, 4))), 4),
        (lambda: operator.squared_column_norms, 1),
        (lambda: [operator.column(j) for j in picked], share),
        (lambda: operator.restricted(picked).adjoint(u), share),
        (lambda: design.correlations(u, np.isin(np.arange(COLUMNS), picked)), share),
        (lambda: algebra.squared_norms(copied), share),
        (lambda: algebra.gram(algebra.scale_rows(copied, u)), 2 * share),
    ]
    assert [spent(operator, work) for work, _ in costs] == pytest.approx([c for _, c in costs])


def test_the_hybrid_method_s_loss_costs_the_columns_of_the_support():
    loss = gb.LeastSquares(SPARSE, b)
    model = on_supports(loss)
    point = np.array([2, 5]), np.ones(2)
    share = SHARES[[2, 5]].sum()
    assert spent(loss.operator, lambda: model.evaluate_on(*point)) == pytest.approx(2 * share)
    assert spent(loss.operator, lambda: model.steepest_off(*point)) == pytest.approx(1)


@dataclass(frozen=True)
class Descent(gb.Solver):
    """Short proximal steps, whose gradient comes from a given function of the loss and x."""

    name = "descent"
    gradient: object = gb.LeastSquares.gradient
    declared: float | None = None

    def iterate(self, problem, x):
        while True:
            x = problem.atoms.prox(x - 0.005 * self.gradient(problem.loss, x), 0.01)
            yield gb.Step(x, products=self.declared)


def from_the_stored_matrix(loss, x):
    return loss.operator.matrix.T @ (loss.operator.apply(x) - b)


def from_a_copy(loss, x):
    return copy.deepcopy(loss).gradient(x) + 0 * loss.value(x)


def from_elsewhere(loss, x):
    return A.T @ (A @ x - b)


def test_a_plugin_is_counted_but_neither_judging_nor_a_callback_is():
    problem = lasso()

    def busy(iterate):
        return {"size": problem.loss.value(iterate.x) + problem.loss.operator.matrix.size}

    for _ in range(2):
        result = gb.solve(problem, Descent(), max_iter=30, callback=busy)
        assert result.products == 60
        assert result.trace["products"].tolist() == (2 * result.trace["n_iter"]).tolist()


@pytest.mark.parametrize("gradient", [from_the_stored_matrix, from_a_copy, from_elsewhere])
def test_products_out_of_sight_make_the_count_unknown(gradient):
    problem = lasso()
    result = gb.solve(problem, Descent(gradient), max_iter=10)
    assert result.products is None
    assert result.trace["products"][1:].isna().all()
    assert gb.solve(problem, Descent(), max_iter=10).products == 20


def test_a_plugin_may_declare_its_products():
    assert gb.solve(lasso(), Descent(from_the_stored_matrix, 1), max_iter=10).products == 20
    with pytest.raises(ValueError, match=r"Step\.products"):
        gb.solve(lasso(), Descent(declared=-1))


def test_a_loss_without_a_matrix_and_a_peer_have_no_count():
    smooth = gb.Smooth(lambda x: (x - 1) @ (x - 1), lambda x: 2 * (x - 1), 3)
    for loss in smooth, gb.SquaredDistance(b):
        assert gb.solve(gb.Problem(loss, gb.Linear(0.1)), "fista").products is None
    pytest.importorskip("sklearn")
    assert gb.solve(lasso(), "sklearn").products is None


def test_a_copy_of_a_used_problem_counts_as_the_original_does():
    problem = gb.Problem(gb.LeastSquares(A, b), gb.Ball(4.0))
    products = gb.solve(problem, "cgm", max_iter=9).products
    assert gb.solve(copy.deepcopy(problem), "cgm", max_iter=9).products == products


def test_solves_that_overlap_on_one_matrix_have_no_count():
    problem, meeting = lasso(), Barrier(2, timeout=60)

    def solve(_):
        return gb.solve(problem, Descent(), max_iter=3, callback=lambda _: meeting.wait()).products

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(solve, range(2))) == [None, None]
