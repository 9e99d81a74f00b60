"""A certificate that shares a solve's passes says what one on its own would."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import gaugebench as gb
from gaugebench.numerics import readings
from gaugebench.numerics.operators import as_operator
from gaugebench.numerics.readings import descent_above, keeping_readings, readings_of

STORAGES = [np.array, np.asfortranarray, sparse.csc_array]
KEYWORDS = [{}, {"intercept": True, "ridge": 0.1}, {"weights": range(40)}]


@pytest.fixture(autouse=True)
def every_matrix_is_large(monkeypatch):
    monkeypatch.setattr(readings, "FEW_ENTRIES", 0)


def data():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((40, 600)) * rng.uniform(0.2, 2, 600) + 0.3
    return A, A[:, :3] @ [3, -2, 2] + rng.standard_normal(40)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("sizes", [(1, 1), (1e-170, 1e100), (1e100, 1e-170), (1e170, 1e-100)])
def test_no_choice_of_readings_hides_an_entry_above_its_floor(storage, sizes):
    rng = np.random.default_rng(1)
    A, u = sizes[0] * data()[0][:3], sizes[1] * rng.standard_normal(3)  # few rows: tight bounds
    operator = as_operator("A", storage(A))
    n_skipped = 0
    with keeping_readings(), np.errstate(all="ignore"):
        kept = readings_of(operator, u)
        for _ in range(50):
            u += sizes[1] * rng.standard_normal(3) * 10 ** rng.uniform(-4, -1)
            kept.read(u, rng.random(600) < rng.random())[:] = 0  # and the solver spoils its copy
            asked = u + sizes[1] * rng.standard_normal(3) * 10 ** rng.uniform(-16, -1)
            exact = -A.T @ asked
            floor = np.quantile(np.abs(exact), 0.97)
            found = descent_above(operator, asked, floor)
            is_skipped = found == 0
            assert (np.abs(exact[is_skipped]) < floor).all()
            assert_allclose(found[~is_skipped], exact[~is_skipped], rtol=0, atol=1e-13 * floor)
            n_skipped += is_skipped.sum()
    assert n_skipped > 0 or sizes[0] != 1


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("loss", [gb.LeastSquares, gb.Logistic])
@pytest.mark.parametrize(
    "keywords", [{}, {"intercept": True, "ridge": 0.1}, {"weights": range(40)}]
)
@pytest.mark.parametrize(
    "atoms", [gb.L1(), gb.L1(np.linspace(0, 2, 600) ** 0.1), gb.L1(nonnegative=True)]
)
def test_each_certificate_of_a_solve_is_that_of_its_point(storage, loss, keywords, atoms):
    A, b = data()
    loss = loss(storage(A), b if loss is gb.LeastSquares else b > 0, **keywords)
    weight = 0.2 * np.abs(loss.gradient(np.zeros(600))).max()
    problem = gb.Problem(loss, gb.Linear(weight), atoms)
    iterates = []
    assert gb.solve(problem, "working-set", callback=iterates.append).status == "converged"
    for iterate in iterates:
        alone = problem.certify(iterate.point)
        assert iterate.certificate.lower_bound == pytest.approx(alone.lower_bound, rel=1e-12)


def test_judging_a_solve_takes_a_small_part_of_a_pass():
    A, b = data()
    loss = gb.LeastSquares(np.asfortranarray(A), b)
    result = gb.solve(gb.Problem(loss, gb.Linear(0.3 * np.abs(A.T @ b).max())))
    assert result.status == "converged"
    assert 0 < loss.operator.tally.entries[0] / A.size - result.products < 0.2


@pytest.mark.parametrize("storage", STORAGES[:2])
def test_a_matrix_that_changes_between_calls_is_judged_as_it_is(storage):
    A, b = data()
    A = storage(A)
    penalty = gb.Linear(0.3 * np.abs(A.T @ b).max())
    problem = gb.Problem(gb.LeastSquares(A, b), penalty)
    before = gb.solve(problem)
    A[:, np.abs(A.T @ (A @ before.x - b)).argmin()] = 5 * b  # the column least worth reading

    assert problem.certify(before.x).relative_gap > 0.1
    afresh = gb.solve(gb.Problem(gb.LeastSquares(A.copy(), b), penalty))
    for start in None, before.x:
        assert gb.solve(problem, x0=start).objective == pytest.approx(afresh.objective, rel=1e-8)
