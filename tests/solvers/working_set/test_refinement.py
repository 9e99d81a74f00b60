"""`MinimumGauge` on nearly exact data, where rounding blurs the residual."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq, linprog

import gaugebench as gb
from gaugebench.solvers.working_set.refinement import remainder
from tests.solvers.working_set.cases import regression


def solved(A, b, noise, atoms, tol=1e-8):
    problem = gb.MinimumGauge(gb.LeastSquares(A, b), noise**2 / 2, atoms)
    result = gb.solve(problem, "working-set", tol=tol)
    assert result.status == "converged", result.certificate
    return result


def uneven(seed, m, n):
    """Return Gaussian columns, and lengths for them that span six powers of ten."""
    rng = np.random.default_rng(seed)
    return rng.standard_normal((m, n)), 10 ** rng.uniform(-3, 3, n), rng.standard_normal(n)


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_uneven_columns_match_a_linear_program(seed):
    A, lengths, x = uneven(seed, 30, 60)
    b = A @ (lengths * np.abs(x))
    best = linprog(1 / lengths, A_eq=A, b_eq=b)
    result = solved(A * lengths, b, 0, gb.L1(nonnegative=True))
    assert result.objective == pytest.approx(best.fun, rel=1e-7)
    assert result.certificate.lower_bound <= best.fun * (1 + 1e-9)


@pytest.mark.parametrize("seed", [0, 4])
@pytest.mark.parametrize(
    "atoms", [gb.L1(), gb.Groups(np.arange(20).reshape(5, 4))], ids=["l1", "groups"]
)
def test_the_only_solution_of_a_tall_system_is_certified(atoms, seed):
    A, lengths, x = uneven(seed, 30, 20)
    result = solved(A * lengths, A @ (lengths * x), 0, atoms, tol=1e-6)
    assert result.objective == pytest.approx(atoms.gauge(x), rel=1e-5)
    assert result.certificate.lower_bound <= atoms.gauge(x) * (1 + 1e-9)


@pytest.mark.parametrize("seed", [4, 14])
def test_repeated_columns_of_which_some_are_free(seed):
    rng = np.random.default_rng(seed)
    A, weights = np.tile(rng.standard_normal((50, 50)), 2), 1.0 * (rng.random(100) > 0.05)
    b = A @ rng.random(100)
    best = linprog(weights, A_eq=A, b_eq=b)
    result = solved(A, b, 0, gb.L1(weights, nonnegative=True))
    assert result.objective == pytest.approx(best.fun, rel=1e-7)


@pytest.mark.parametrize("seed", [0, 2])
def test_more_windows_than_the_data_determine(seed):
    A, lengths, x = uneven(seed, 30, 60)
    b = A @ (lengths * x)
    windows = gb.Groups([range(first, first + 4) for first in range(0, 58, 2)])
    result = solved(A * lengths, b, 1e-8 * np.linalg.norm(b), windows, tol=1e-6)
    assert np.linalg.norm(A @ (lengths * result.x) - b) <= 2e-8 * np.linalg.norm(b)


@pytest.mark.parametrize("length", [3e-2, 1e-2, 3e-3, 1e-3])
@pytest.mark.parametrize("noise", [0.00999, 0.009999])
def test_a_level_just_below_where_a_column_enters(length, noise):
    lengths, b = np.array([1, length]), np.array([1, 0.01])

    def residual(weight):
        return np.minimum(weight / lengths, b)

    weight = brentq(lambda weight: np.linalg.norm(residual(weight)) - noise, 0, 1, xtol=1e-18)
    result = solved(np.diag(lengths), b, noise, gb.L1())
    assert result.objective == pytest.approx(np.sum((b - residual(weight)) / lengths), rel=1e-7)


@pytest.mark.parametrize("n_tasks", [(), (2,)])
@pytest.mark.parametrize("store", [np.array, sparse.csc_array])
def test_the_remainder_has_the_loss_of_the_whole(store, n_tasks):
    A, b = regression()
    rng = np.random.default_rng(0)
    loss = gb.LeastSquares(store(A), rng.random((40, *n_tasks)), 3, intercept=True, weights=b**2)
    bulk, rest = rng.standard_normal((2, 60, *n_tasks))
    left = remainder(gb.MinimumGauge(loss, 1), bulk).loss
    assert left.value(rest) == pytest.approx(loss.value(bulk + rest))
