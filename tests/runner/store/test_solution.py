import numpy as np
import pytest

from gaugebench.numerics.low_rank import LowRank
from gaugebench.problems.atoms.combinations import Combination
from gaugebench.runner.store import solution
from gaugebench.runner.store.diff import compare_records
from gaugebench.runner.store.outcome import Outcome
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers.result import Status

ATOM = LowRank([[1], [2j], [3]], [2.0], [[1j], [-1]])
POINTS = {
    "vector": np.array([1, 2j]),
    "sum of vectors": Combination([2, 3], list(np.eye(2))),
    "rank zero": LowRank(np.zeros((3, 0)), [], np.zeros((2, 0))),
    "sum of matrices": Combination([1, 2, 3], [ATOM] * 3),
    "indefinite": LowRank([[1.0, 1.0], [0.0, 2.0]], [1.0, -3.0]),
}


def through_the_store(point):
    values = {"status": Status.CONVERGED, "arrays": solution.to_arrays(point)}
    stored = Outcome.decode(Outcome("key", values).encode(), "key")
    return solution.from_arrays(stored.values["arrays"])


@pytest.mark.parametrize("name", POINTS)
def test_a_point_comes_back_as_its_array(name):
    x = through_the_store(POINTS[name])
    assert isinstance(x, np.ndarray)
    np.testing.assert_allclose(x, np.asarray(POINTS[name]), rtol=1e-13)


def test_a_huge_matrix_is_never_multiplied_out():
    ones = np.ones((10**5, 1))
    x = through_the_store(Combination([1, 2], [LowRank(ones, [1.0])] * 2))
    assert (x.shape, x.weights) == ((10**5, 10**5), pytest.approx([3e5]))


def test_a_record_without_a_solution_has_none_and_does_not_differ():
    def records(arrays):
        return Records([Record("compare", "case", "fista", 0, Status.CONVERGED, arrays=arrays)])

    assert solution.from_arrays({}) is None
    assert compare_records(records({}), records(solution.to_arrays(np.ones(2)))).differences == []
