"""Each fault of a solver, in a real worker, harms only its own run."""

import sys
import time

import numpy as np
import pytest

import gaugebench as gb
from gaugebench.runner.plan import Case, Study
from gaugebench.solvers.peers.base import Peer
from tests.runner.support import run
from tests.runner.toys import Descent, Toy, lasso

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the faults use POSIX calls")

FAULTS = {
    "raises": ("failed", "ZeroDivisionError: on purpose"),
    "exits": ("failed", "SystemExit: 3"),
    "vanishes": ("failed", "exited with code 7: goodbye"),
    "segfaults": ("failed", "SIGSEGV: Segmentation fault"),
    "hoards": ("failed", "memory limit of 550 MB"),
    "yields_nan": ("diverged", "NaN"),
    "yields_wrong_shape": ("failed", "has shape (7,)"),
    "writes": ("failed", "read-only"),
    "overwrites": ("failed", "wrote into the problem's data"),
    "replaces": ("failed", "wrote into the problem's data"),
    "refuses": ("skipped", "it is not in the mood"),
    "chatters": ("converged", ""),
    "leaks": ("converged", ""),
    "borrows": ("converged", ""),
}


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    solvers = {fault: f"[fault={fault}]" for fault in FAULTS} | {"sound": "[]"}
    return run([Toy(solvers)], tmp_path_factory.mktemp("faults"), memory_limit="550MB")[0]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_a_row_with_its_status_and_reason(records, fault):
    (record,) = records.where(solver=fault)
    status, reason = FAULTS[fault]
    assert record.status == status
    assert reason in record.reason


def test_the_run_after_the_faults_equals_a_direct_solve(records):
    (record,) = records.where(solver="sound")
    result = gb.solve(lasso(np.random.default_rng([0, 0])), Descent())
    assert (record.status, record.n_iter) == ("converged", result.n_iter)
    assert record.objective == pytest.approx(result.objective, rel=1e-12)
    np.testing.assert_allclose(record.arrays["x"], result.x, rtol=1e-9)
    np.testing.assert_allclose(record.trace["objective"], result.trace["objective"], rtol=1e-12)


def test_a_time_limit_holds_inside_a_step_but_spares_compilation(tmp_path, monkeypatch):
    marker = tmp_path / "marker"
    monkeypatch.setenv("TOY_MARKER", str(marker))
    study = Toy(["[fault=dawdles]", "[fault=compiles]", "[fault=hangs]"], max_time=9)
    (slow, compiled, hung), _ = run([study], tmp_path, max_time=0.3)
    assert time.time() - float(marker.read_text().split()[1]) < 0.3 + 2
    assert (hung.status, hung.cut_by_time, hung.time) == ("max_time", True, 0.3)
    assert "time limit of 0.3 s" in hung.reason
    last = gb.solve(lasso(np.random.default_rng([0, 0])), Descent(), max_iter=4)
    assert (hung.n_iter, hung.measurements, hung.machine) == (4, {}, slow.machine)
    assert (hung.objective, hung.gap) == pytest.approx((last.objective, last.certificate.gap))
    np.testing.assert_allclose(hung.trace["objective"], last.trace["objective"])
    assert run([study], tmp_path, max_time=0.3)[1] == []  # it is not tried again
    assert (slow.status, slow.cut_by_time) == ("max_time", True)
    assert (compiled.status, compiled.cut_by_time) == ("converged", False)


class Stuck(Peer):
    """Its first call, which is not timed, never ends."""

    name, module = "stuck", "numpy"

    def outside_scope(self, problem):
        return None

    def prepare(self, data):
        return lambda tolerance: time.sleep(600)


class OneSolveOrTwo(Study):
    name = "one-solve-or-two"

    def cases(self, scale):
        return [Case(f"{n} solves", ["stuck"], solves=n) for n in (1, 2)]

    def solver(self, spec):
        return Stuck()

    def run(self, case, rng, solve):
        for _ in range(case.solves):
            solve(gb.Problem(gb.LeastSquares([[1.0]], [3.0]), gb.Linear(1)))
        return {}


def test_a_peer_runs_out_of_time_at_its_start_but_one_solve_of_two_gives_no_point(tmp_path):
    (one, two), _ = run([OneSolveOrTwo()], tmp_path, max_time=0.1, hang_limit=60)
    assert (one.status, one.n_iter, one.objective) == ("max_time", 0, 4.5)
    assert two.status == "max_time"
    assert np.isnan(two.objective)


def test_a_run_without_a_time_limit_cannot_hang_for_ever(tmp_path):
    (idle, compiled), _ = run(
        [Toy(["[fault=idles]", "[fault=compiles]"])], tmp_path, hang_limit=1.5
    )
    assert idle.status == "failed"
    assert "hang limit of 1.5 s" in idle.reason
    assert compiled.status == "converged"


class SharedProblem(Study):
    name = "shared"

    def __init__(self):
        self.problem = lasso(np.random.default_rng(0))

    def cases(self, scale):
        return [Case("only", ["", "vandalises", "chatters"])]

    def solver(self, spec):
        return Vandal() if spec == "vandalises" else Descent(fault=spec)

    def run(self, case, rng, solve):
        solve(self.problem)
        return {}


class Vandal(gb.Solver):
    name = "vandal"

    def iterate(self, problem, x0):
        import ctypes

        ctypes.memset(problem.loss.targets.ctypes.data, 0, 16)
        yield x0


def test_overwritten_data_do_not_reach_later_runs(tmp_path):
    (before, vandal, after), _ = run([SharedProblem()], tmp_path)
    assert vandal.status == "failed"
    assert after.objective == before.objective
