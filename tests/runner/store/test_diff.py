"""`gaugebench diff`, and the stored folder that pins the format."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gaugebench._cli import main
from gaugebench.runner.store.diff import compare_records
from gaugebench.runner.store.folder import open_folder
from gaugebench.runner.store.records import Record, Records
from gaugebench.runner.store.store import FORMAT, Store
from gaugebench.solvers.result import Status
from tests.runner.toys import lasso

STORED = Path(__file__).parent / "format_1"


def record(unit=1.0, **changes):
    values = {
        "status": Status.CONVERGED,
        "objective": 2 * unit,
        "gap": 2e-15 * unit,
        "relative_gap": 1e-15,
        "infeasibility": 0.0,
        "n_iter": 10,
        "time": 1.0,
        "measurements": {"psnr": np.inf, "error": np.nan, "time_to_tol": 1.0, "kind": "a"},
        "arrays": {"x": unit * np.array([[1.0, 1e-17]])},
    }
    for group in "measurements", "arrays":
        changes[group] = {**values[group], **changes.get(group, {})}
    return Records([Record("study", "case", "solver", 0, **{**values, **changes})])


def differing(first, second, **tolerances):
    return [d.quantity for d in compare_records(first, second, **tolerances).differences]


@pytest.mark.parametrize(
    ("changes", "quantities"),
    [
        ({}, []),
        ({"time": 5.0, "machine": "other", "measurements": {"time_to_tol": 9.0}}, []),
        ({"gap": 8e-15, "relative_gap": 4e-15, "arrays": {"x": np.array([[1.0, 0.0]])}}, []),
        ({"wall_time": 5.0, "products": 3.0, "measurements": {"peak_memory_mb": 9.0}}, []),
        ({"objective": 2.001}, ["objective"]),
        ({"objective": np.nan}, ["objective"]),
        ({"gap": 2e-3, "relative_gap": 1e-3}, ["gap", "relative_gap"]),
        ({"infeasibility": 1e-16, "trace": {"relative_infeasibility": np.array([1e-16])}}, []),
        ({"infeasibility": 0.1}, ["infeasibility"]),
        ({"n_iter": 11}, ["n_iter"]),
        ({"status": Status.FAILED, "objective": np.nan}, ["status"]),
        ({"measurements": {"psnr": 30.0, "kind": None, "new": 1}}, ["psnr", "kind", "new"]),
        ({"arrays": {"x": np.array([[1.0, 0.1]])}}, ["x[0, 1]"]),
        ({"arrays": {"x": np.ones(3)}}, ["x"]),
    ],
)
def test_what_counts_as_a_difference(changes, quantities):
    assert differing(record(), record(**changes)) == quantities


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_tolerance_is_relative(unit):
    nudged = record(unit, objective=2.0001 * unit)
    assert differing(record(unit), nudged) == ["objective"]
    assert differing(record(unit), nudged, rtol=1e-3) == []
    assert differing(record(unit), nudged, atol=1e-3 * unit) == []


def test_runs_cut_by_time_are_counted_but_not_compared():
    cut = record(status=Status.MAX_TIME, cut_by_time=True, objective=9.0)
    comparison = compare_records(record(), cut)
    assert (comparison.differences, comparison.compared, comparison.cut_by_time) == ([], 0, 1)


def test_a_run_in_one_folder_only_is_a_difference():
    (difference,) = compare_records(Records([]), record()).differences
    assert str(difference) == "study, case, solver, trial 0: run absent -> converged"


def test_the_stored_folder_still_opens():
    contents = open_folder(STORED)
    assert contents.manifest["format"] == FORMAT
    assert contents.notes == []
    statuses = ["converged", "failed", "skipped"] * 2
    assert [record.status for record in contents.records] == statuses
    for record in contents.records.ran():
        problem = lasso(np.random.default_rng([0, record.trial]))
        assert problem.objective(record.arrays["x"]) == pytest.approx(record.objective, rel=1e-12)
        assert record.trace["objective"][-1] == record.objective


def test_the_command_s_exit_codes(tmp_path, capsys):
    copy = shutil.copytree(STORED, tmp_path / "copy")
    command = ["diff", str(STORED), str(copy)]
    assert main(command) == 0
    store = Store(copy)
    outcomes = (store.read(path.stem) for path in copy.glob("store/runs/*/*"))
    outcome = next(outcome for outcome in outcomes if outcome.machine)
    values = {**outcome.values, "objective": outcome.values["objective"] * 1.001}
    store.save(outcome.key, replace(outcome, values=values).encode())
    assert main(command) == 1
    assert f"objective {outcome.values['objective']} -> " in capsys.readouterr().out
    assert main([*command, "--rtol", "0.01"]) == 0
    assert main(["diff", str(STORED), str(tmp_path / "nowhere")]) == 2
    assert "holds no results" in capsys.readouterr().err


def test_products_are_compared_where_both_runs_have_them():
    assert differing(record(products=3.0), record(products=4.0)) == ["products"]
