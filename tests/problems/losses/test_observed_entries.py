import tracemalloc
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse

import gaugebench as gb
from gaugebench.datasets.synthetic.low_rank import completion
from gaugebench.numerics.low_rank import LowRank
from tests.problems.atoms.catalogue import gaussian


def nuclear_ball(observed, radius):
    return gb.Problem(gb.ObservedEntries(observed), gb.Ball(radius), gb.Nuclear())


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "matrix", "nan", "masked"])
def test_loss_is_the_masked_distance_in_every_storage(form, dtype):
    rng = np.random.default_rng(0)
    full, mask = gaussian(rng, (6, 4), dtype), rng.random((6, 4)) < 0.6
    stored = sparse.coo_array(full * mask)
    special = {
        "matrix": sparse.csr_matrix(stored),
        "nan": np.where(mask, full, np.nan),
        "masked": np.ma.array(full, mask=~mask),
    }
    loss = gb.ObservedEntries(special[form] if form in special else stored.asformat(form))
    factors = LowRank(gaussian(rng, (6, 2), dtype), [2, -1], gaussian(rng, (4, 2), dtype))
    misfit = mask * (factors.dense() - full)
    for x in factors, factors.dense(), np.asfortranarray(factors.dense()):
        assert loss.value(x) == pytest.approx(np.linalg.norm(misfit) ** 2 / 2)
        np.testing.assert_allclose(loss.gradient(x).toarray(), misfit, atol=1e-14)
    np.testing.assert_array_equal(loss.operator.squared_column_norms, mask.ravel())


def test_a_stored_zero_is_an_observation():
    observed = sparse.coo_array(([0.0, 1.0], ([0, 1], [0, 1])), shape=(2, 2))
    assert gb.ObservedEntries(observed).value(np.ones((2, 2))) == 0.5


def test_the_input_is_neither_changed_nor_shared():
    observed = sparse.csr_array(([1.0, 2.0], [1, 0], [0, 2, 2]), shape=(2, 2))
    loss = gb.ObservedEntries(observed)
    assert observed.indices.tolist() == [1, 0]
    observed.data[:], observed.indices[:] = 0, 0
    assert loss.value(np.array([[2.0, 0], [0, 0]])) == 0.5


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        (np.ones(3), "non-empty matrix"),
        (sparse.csr_array((0, 3)), "non-empty matrix"),
        (sparse.csr_array([[np.nan, 1]]), "finite"),
        (np.array([[np.inf, 1]]), "finite"),
        ([["a", "b"]], "numbers"),
    ],
)
def test_bad_input_is_named(observed, message):
    with pytest.raises(ValueError, match=message):
        gb.ObservedEntries(observed)


@pytest.mark.parametrize("size", [5, 600])
@pytest.mark.parametrize("stored", [0, 3])
def test_a_zero_matrix_is_completed_by_zero(size, stored):
    places = np.arange(stored)
    observed = sparse.coo_array((np.zeros(stored), (places, places)), shape=(size, size))
    for start in None, LowRank(np.ones((size, 1)), [0.5 / size]):
        result = gb.solve(nuclear_ball(observed, 1.0), "dual-cg", x0=start)
        assert (result.status, result.objective) == ("converged", 0)


@pytest.mark.parametrize("solver", ["dual-cg", "fc-cg", "cutting-plane"])
def test_rows_and_columns_without_observations_stay_zero(solver):
    full = np.outer(np.arange(1.0, 7), np.arange(1.0, 6))
    full[2], full[:, 0] = np.nan, np.nan
    result = gb.solve(nuclear_ball(full, 30.0), solver)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x[np.isnan(full)], 0, atol=1e-12)


@pytest.mark.parametrize("size", [4, 150])
def test_repeated_top_singular_values_share_the_radius(size):
    values = np.r_[3.0, 3, 3, np.linspace(1, 0.5, size - 3)]
    result = gb.solve(nuclear_ball(np.diag(values), 1.5), "dual-cg")
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, np.diag(0.5 * (values == 3)), atol=1e-6)


def test_runs_with_an_iterative_svd_repeat_exactly():
    observed, _ = completion(np.random.default_rng(0), 150, 2)
    first, second = (gb.solve(nuclear_ball(observed, 200), "dual-cg", max_iter=5) for _ in "12")
    np.testing.assert_array_equal(first.x, second.x)
    np.testing.assert_array_equal(first.trace.gap, second.trace.gap)


def test_a_solver_that_expects_arrays_gets_one_at_any_size():
    @dataclass(frozen=True)
    class Fill(gb.Solver):
        name = "fill"

        def iterate(self, problem, x0):
            yield x0 - problem.loss.gradient(x0)

    for size in 5, 600:
        assert gb.solve(nuclear_ball(sparse.eye_array(size, 600), 1e3), Fill()).objective == 0


@pytest.mark.parametrize("solver", ["dual-cg", "dual-cg[max_atoms=2]", "fc-cg"])
def test_neither_solver_nor_certificate_forms_the_matrix(solver):
    observed, _ = completion(np.random.default_rng(0), 3_000, 1, density=0.005)
    problem = nuclear_ball(observed, 1_000)
    tracemalloc.start()
    result = gb.solve(problem, solver, max_iter=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3_000**2 / 4
    assert result.point.rank <= 3
    assert result.objective < problem.loss.value(problem.loss.origin())


def test_the_default_atoms_keep_their_result_and_warn():
    loss = gb.ObservedEntries([[3.0, np.nan], [1.0, -2.0]])
    with pytest.warns(UserWarning, match="Nuclear") as caught:
        problem, _ = gb.Problem(loss, gb.Linear(1)), gb.MinimumGauge(loss, 1)
    assert [warning.filename for warning in caught] == [__file__] * 2
    with warnings.catch_warnings(action="error"):
        gb.Problem(loss, gb.Linear(1), gb.L1())
        gb.Problem(loss, gb.Ball(1), problem.atoms)
        np.testing.assert_allclose(gb.solve(problem).x, [[2, 0], [0, -1]], atol=1e-7)
