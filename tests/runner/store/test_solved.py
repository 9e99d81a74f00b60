"""`solved`, on invented records and on records without the fields that it needs."""

from dataclasses import replace

import numpy as np
import pytest

import gaugebench as gb
from gaugebench.runner.store.records import Record
from gaugebench.runner.store.solved import mark_solved


def run(solver, start, end, status="converged", excess=(0, 0), **fields):
    """A run from one objective to another; ``excess`` is the infeasibility at the two."""
    trace = {
        "time": np.array([0.0, 1.0]),
        "objective": np.array([start, end], float),
        "relative_infeasibility": np.array(excess, float),
    }
    fields = {"trial": 0, "gap_kind": "stationarity", "start_objective": start} | fields
    return Record("e", "c", solver, status=gb.Status(status), objective=end, trace=trace, **fields)


def winners(*runs):
    return [record.solver for record in mark_solved(runs) if record.solved]


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-12, 0), (1, -50), (1, 1e6)])
def test_a_run_must_come_nearly_all_the_way_from_the_start_to_the_best(scale, offset):
    ends = {"idle": 11, "far": 1.02, "near": 1.005, "best": 1}
    runs = [run(name, 11 * scale + offset, end * scale + offset) for name, end in ends.items()]
    assert winners(*runs) == ["near", "best"]


def test_a_run_that_did_not_converge_sets_the_best_but_solves_nothing():
    assert winners(run("idle", 9, 9), run("slow", 9, 1, "max_iter")) == []


def test_an_infeasible_end_does_not_set_the_best():
    assert winners(run("good", 9, 2), run("outside", 9, 0, "stalled", excess=(0, 0.1))) == ["good"]


@pytest.mark.parametrize("start", [0.0, 50.0, np.inf])
def test_an_infeasible_start_does_not_set_the_best(start):
    ends = {"best": 5, "near": 5.001, "far": 6}
    runs = [run(name, start, end, excess=(3, 0)) for name, end in ends.items()]
    assert winners(*runs) == ["best", "near"]


def test_if_nobody_improves_on_the_start_then_staying_solves_and_climbing_does_not():
    assert winners(run("idle", 3, 3), run("rounded", 3, 3 + 1e-15)) == ["idle", "rounded"]
    assert winners(run("climbed", 3, 4)) == []


def test_instances_are_judged_apart_and_a_duality_gap_needs_no_rival():
    assert winners(run("a", 9, 5), run("b", 9, 1, trial=1)) == ["a", "b"]
    proved = [run(name, 9, end, gap_kind="duality") for name, end in {"a": 2, "b": 1}.items()]
    assert winners(*proved) == ["a", "b"]


@pytest.mark.parametrize("status", [gb.Status.FAILED, gb.Status.MAX_TIME])
def test_a_run_without_a_point_is_unsolved_and_says_nothing_of_the_problem(status):
    marked = mark_solved([Record("e", "c", "lost", 0, status), run("a", 9, 5)])
    assert [(r.solved, r.gap_kind) for r in marked] == [(False, ""), (True, "stationarity")]


def test_marks_are_made_afresh_among_fewer_runs():
    own, _ = mark_solved([run("own", 9, 5), run("added", 9, 1)])
    assert not own.solved
    assert winners(own) == ["own"]


def bare_record(problem, solver, **options):
    """A real run, stored with neither the certificate's kind nor the start's objective."""
    result = gb.solve(problem, solver, **options)
    trace = {name: column.to_numpy() for name, column in result.trace.items()}
    return Record("e", "c", solver, 0, result.status, result.objective, trace=trace)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("sparsifier", [None, gb.LogSum(1)])
def test_the_kind_of_certificate_is_told_from_a_trace(scale, sparsifier):
    rng = np.random.default_rng(0)
    loss = gb.LeastSquares(rng.standard_normal((20, 30)), rng.standard_normal(20), scale)
    problem = gb.Problem(loss, gb.Linear(scale), sparsifier=sparsifier)
    (record,) = mark_solved([bare_record(problem, "ista", max_iter=50)])
    assert record.gap_kind == problem.certify(np.zeros(30)).kind
    assert record.start_objective == problem.objective(np.zeros(30))


def test_without_a_trace_the_kind_is_unknown_and_the_way_is_measured_from_zero():
    ends = {"best": 5, "near": 5.001, "far": 6}
    runs = [replace(run(n, np.nan, end, gap_kind=""), trace={}) for n, end in ends.items()]
    assert winners(*runs) == ["best", "near"]
    assert set(mark_solved(runs).frame["gap_kind"]) == {"unknown"}
