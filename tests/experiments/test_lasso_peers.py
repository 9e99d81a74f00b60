import pytest

from benchmarks.every_solver import OperatorProducts, problem_for
from gaugebench.experiments.ours.lasso_peers import LassoPeers
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers import registry
from gaugebench.solvers.result import Status


def records(**runs):
    """The same (time, status) on every case, for each solver."""
    return Records(
        Record(
            "lasso-peers",
            case.name,
            solver.replace("_", "-"),
            0,
            status,
            time=time,
            parameters=case.parameters,
            measurements={"nonzeros": 1},
        )
        for case in LassoPeers().cases("standard")
        for solver, (time, status) in runs.items()
    )


def verdicts(runs):
    return [claim.check(runs).holds for claim in LassoPeers().claims()]


def test_claims_compare_with_the_best_certified_peer():
    ours, done, short = (1.0, Status.CONVERGED), Status.CONVERGED, Status.STALLED
    assert verdicts(records(working_set=ours, celer=(4, done), skglm=(0.1, short))) == [True] * 3
    assert verdicts(records(working_set=ours, celer=(4, done), skglm=(2, done))) == [
        True,
        False,
        True,
    ]
    assert verdicts(records(working_set=(0.1, short), celer=(4, done))) == [False] * 3
    assert verdicts(records(working_set=ours)) == [None] * 3


def test_the_table_does_without_working_set():
    frame = LassoPeers().table(records(celer=(4, Status.CONVERGED))).frame
    assert frame["time (s)"].tolist() == [4] * 10
    assert frame["multiple of working-set"].isna().all()


@pytest.mark.parametrize("name", registry.names())
def test_every_solver_has_a_benchmark_problem(name):
    solver = registry.create(name)
    pytest.importorskip(getattr(solver, "module", "numpy"))
    assert solver.unsupported(problem_for(solver)) is None


def test_products_leave_out_the_certificates(monkeypatch):
    monkeypatch.setenv("GAUGEBENCH_BENCHMARK_SMOKE", "1")
    benchmark = OperatorProducts()
    benchmark.setup("working-set")
    assert benchmark.track_products("working-set") == 30  # one for each column
