from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest

import gaugebench as gb
from benchmarks.every_solver import OperatorProducts, problem_for
from gaugebench.experiments.ours.lasso_peers import LassoPeers
from gaugebench.reports.verdicts import judge
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers import clock, registry
from gaugebench.solvers.base import Restart
from gaugebench.solvers.result import Status
from tests.reports.samples import program

CLAIMS = LassoPeers().claims()


def records():
    """working-set waits 1 s; the better peer needs 5 s to be accurate, and 8 s for a proof."""
    solvers = {  # own time, wall time, measurements
        "working-set": (0.5, 1.0, {}),
        "celer": (8.0, 99.0, {"accurate_call_time": 5.0}),
        "skglm": (9.0, 99.0, {"accurate_call_time": 7.0}),
    }
    return Records(
        Record(
            "lasso-peers",
            case.name,
            solver,
            trial,
            Status.CONVERGED,
            time=time,
            wall_time=wall_time,
            parameters=case.parameters,
            measurements={"nonzeros": 1, **measurements},
        )
        for case in LassoPeers().cases("standard")
        for trial in range(case.trials)
        for solver, (time, wall_time, measurements) in solvers.items()
    )


def changed(solver, within="", trial=None, **fields):
    def is_hit(run):
        return run.solver == solver and within in run.case and trial in (None, run.trial)

    return Records(replace(run, **fields) if is_hit(run) else run for run in records())


def outcomes(runs):
    return [judge(claim, runs).outcome for claim in CLAIMS]


SPOILERS = {
    "working-set beats the best peer on every Lasso case": changed(
        "skglm", "Lasso, MNIST, 0.01", measurements={"accurate_call_time": 0.7}
    ),
    "working-set is three times faster on the Lasso": changed("working-set", "Lasso", wall_time=3),
    "working-set keeps up with the best peer on logistic regression": changed(
        "working-set", "logistic, MNIST, 0.1", wall_time=7
    ),
}


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: claim.text)
def test_each_claim_holds_until_it_is_spoiled(claim):
    assert claim.kind == "ours"
    assert judge(claim, records()).outcome == "reproduced"
    assert judge(claim, SPOILERS[claim.text]).outcome == "differs"


def test_an_unproved_answer_of_ours_differs_and_a_noisy_race_is_inconclusive():
    assert outcomes(changed("working-set", status=Status.STALLED)) == ["differs"] * 3
    assert outcomes(changed("working-set", trial=0, wall_time=9)) == ["inconclusive"] * 3


def test_a_peer_needs_no_proof_to_win():
    quick = {"status": Status.STALLED, "measurements": {"accurate_call_time": 0.5}}
    assert outcomes(changed("skglm", **quick)) == ["differs"] * 3


def test_claims_are_not_run_without_peers_or_wall_times():
    assert outcomes(records().where(solver="working-set")) == ["not run"] * 3
    assert outcomes(changed("working-set", wall_time=np.nan)) == ["not run"] * 3


def test_the_table_has_both_criteria_and_does_without_working_set():
    columns = ["true (s)", "true speed-up", "proved (s)", "proved speed-up"]
    frame = LassoPeers().table(changed("working-set", wall_time=2)).frame
    assert frame[columns][:2].to_numpy().tolist() == [[2, 1, 2, 1], [5, 2.5, 8, 4]]
    alone = LassoPeers().table(records().where(solver="celer")).frame
    np.testing.assert_array_equal(alone[columns], [[5, np.nan, 8, np.nan]] * 10)


def test_a_peer_is_charged_for_its_first_truly_accurate_call(monkeypatch):
    """The objective's error is quadratic in a small scaling of the solution, and the gap linear."""
    now = [0.0]
    monkeypatch.setattr(clock, "perf_counter", lambda: now[0])

    @dataclass(frozen=True)
    class Closing(gb.Solver):
        name = "celer"

        def iterate(self, problem, x0):
            solution = gb.solve(problem, tol=1e-12).x
            for seconds, error in enumerate([1e-1, 1e-2, 1e-4, 1e-5, 1e-9], 1):
                now[0] += seconds
                yield Restart(solution * (1 - error))

    case = next(case for case in LassoPeers().cases("smoke") if case["data"] == "Gaussian")
    solve = partial(gb.solve, solver=Closing(), tol=1e-6)
    assert LassoPeers().run(case, np.random.default_rng(0), solve)["accurate_call_time"] == 3


@pytest.mark.parametrize("name", registry.names())
def test_every_solver_has_a_benchmark_problem(name):
    solver = registry.create(name)
    pytest.importorskip(getattr(solver, "module", "numpy"))
    if isinstance(solver, gb.Program):
        program(solver.command[0])
    assert solver.unsupported(problem_for(solver)) is None


def test_products_leave_out_the_certificates(monkeypatch):
    monkeypatch.setenv("GAUGEBENCH_BENCHMARK_SMOKE", "1")
    benchmark = OperatorProducts()
    benchmark.setup("working-set")
    assert benchmark.track_products("working-set") == 30  # one for each column
