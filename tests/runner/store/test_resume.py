"""Interrupted commands, damaged files, and several commands on one folder."""

import json
import shutil
import signal
import sys
import time
from dataclasses import replace

import pandas as pd
import psutil
import pytest

from gaugebench.runner.errors import RunnerError
from gaugebench.runner.store.folder import open_folder
from gaugebench.runner.store.store import Store
from tests.runner.support import is_gone, numbers, run, start, stored, wait_for
from tests.runner.toys import Toy

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    return folder, run([Toy(trials=6)], folder)[0]


@pytest.fixture
def folder(finished, tmp_path):
    """A copy, in another place."""
    return shutil.copytree(finished[0], tmp_path / "copy")


def test_a_copied_folder_opens_and_resumes(folder, finished):
    records, fresh = run([Toy(trials=6)], folder)
    assert not fresh
    for copy in records, open_folder(folder).records:
        pd.testing.assert_frame_equal(copy.frame, finished[1].frame, check_exact=True)


@posix
@pytest.mark.parametrize("interruption", ["SIGINT", "SIGKILL"])
def test_an_interrupted_command_leaves_no_worker_and_loses_no_run(tmp_path, interruption):
    marker = tmp_path / "marker"
    prelude = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    study = 'Toy(["[]", "[damping=0.5]", "[fault=hangs]", "[damping=0.9]"])'
    with start(study, tmp_path, prelude, TOY_MARKER=str(marker)) as command:
        try:
            wait_for(lambda: marker.exists() and marker.read_text())
            worker = psutil.Process(int(marker.read_text().split()[0]))
        finally:
            command.send_signal(getattr(signal, interruption))
        assert command.wait(30) != 0
    wait_for(lambda: is_gone(worker), seconds=30)
    contents = open_folder(tmp_path)
    assert [r.status for r in contents.records] == ["converged"] * 2 + ["skipped"] * 2
    assert contents.notes == ["toy: 2 of its 4 runs are missing."]
    records, fresh = run([Toy(["[]", "[damping=0.5]", "[damping=0.9]"])], tmp_path)
    assert [record.solver for record in fresh] == ["[damping=0.9]"]
    assert len(records.ran()) == 3


@posix
def test_a_run_that_was_suspended_is_timed_again(tmp_path):
    marker = tmp_path / "marker"
    with start('Toy(["[fault=naps]"], max_time=0.5)', tmp_path, TOY_MARKER=str(marker)) as command:
        wait_for(lambda: marker.exists() and marker.read_text())
        family = psutil.Process(command.pid), psutil.Process(int(marker.read_text()))
        family[0].suspend()
        time.sleep(2.5)
        for process in family:
            process.resume()
        assert command.wait(60) == 0
    (record,) = open_folder(tmp_path).records
    assert (record.status, record.cut_by_time) == ("converged", False)


@posix
def test_a_full_disk_stops_the_command_and_keeps_what_was_finished(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))"
    with start("Toy(sizes=(8, 40_000), max_iter=9)", tmp_path, limit) as command:
        errors = command.communicate(timeout=120)[1]
    assert "RunnerError: cannot write" in errors
    assert not list(tmp_path.rglob("*.partial"))
    records, fresh = run([Toy(sizes=(8, 40_000), max_iter=9)], tmp_path)
    assert [record.case for record in fresh] == ["n=40000"]
    assert len(records.ran()) == 2


def test_damaged_records_are_reported_and_rerun(folder, finished, caplog):
    empty, short, flipped, misfiled, deleted, sound = stored(folder)
    empty.write_bytes(b"")
    short.write_bytes(short.read_bytes()[:-5])
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    shutil.copy(sound, misfiled)
    deleted.unlink()
    contents = open_folder(folder)
    assert len(contents.records.ran()) == 1
    records, fresh = run([Toy(trials=6)], folder)
    for path in empty, short, flipped, misfiled:
        assert f"{path} is damaged" in caplog.text
        assert any(f"{path} is damaged" in note for note in contents.notes)
    assert len(fresh) == 5
    pd.testing.assert_frame_equal(numbers(records), numbers(finished[1]), check_exact=True)
    assert open_folder(folder).notes == []


@pytest.mark.parametrize("name", ["format.json", "plans/standard-0.json"])
def test_a_damaged_index_is_mended_without_running_anything(folder, name):
    path = folder / "store" / name
    path.write_text(path.read_text().replace("n=8", "n=9").replace("format", "?"))
    with pytest.raises(RunnerError):
        open_folder(folder)
    assert not run([Toy(trials=6)], folder)[1]
    assert len(open_folder(folder).records.ran()) == 6


def test_two_commands_on_one_folder_take_turns(tmp_path):
    with start("Toy(trials=5)", tmp_path, TOY_PAUSE="0.2") as other:
        wait_for(lambda: stored(tmp_path))
        _, fresh = run([Toy(trials=5), Toy(name="second")], tmp_path)
        assert other.communicate(timeout=120)[0].strip() == "5"
    assert [record.experiment for record in fresh] == ["second"]
    contents = open_folder(tmp_path)
    assert (len(contents.records.ran()), contents.notes) == (6, [])


def test_failures_and_missing_data_are_retried_but_refusals_are_not(folder):
    study = Toy(["[]", "[fault=raises]", "[fault=refuses]", "[fault=yields_nan]"])
    records, _ = run([study], folder, skip={"toy": "no data"})
    assert [record.reason for record in records] == ["", "no data", "no data", "no data"]
    assert [record.status for record in run([study], folder)[1]] == [
        *("failed", "skipped", "diverged")
    ]
    _, retried = run([study], folder, skip={"toy": "no data"})
    assert [record.solver for record in retried] == ["[fault=raises]"]


def test_later_commands_add_to_a_folder(folder):
    extras = ["[damping=0.5]", "[fault=raises]", "[]"]
    _, fresh = run([Toy(trials=6), Toy(name="second")], folder, solvers=extras)
    assert len(fresh) == 6 * 2 + 3
    records, fresh = run([Toy(trials=6)], folder)
    assert (len(records), fresh) == (6, [])
    kept = {(r.experiment, r.solver, r.added) for r in open_folder(folder).records}
    assert {entry for entry in kept if entry[0] == "toy"} == {
        *[("toy", "[]", False), ("toy", "[damping=0.5]", True)]
    }
    assert ("second", "[]", False) in kept


@pytest.mark.parametrize("change", [{"scale": "smoke"}, {"seed": 1}])
def test_other_scales_and_seeds_are_kept_apart(folder, change):
    run([Toy(name="second")], folder, skip={"second": "no data"}, **change)
    assert {record.experiment for record in open_folder(folder).records} == {"second"}
    run([], folder)
    assert len(open_folder(folder).records.ran()) == 6


def test_times_from_two_machines_are_flagged(folder, caplog):
    store, key = Store(folder), stored(folder)[0].stem
    outcome = store.read(key)
    elsewhere = {**outcome.machine, "name": "other-1", "host": "other", "cpu": "Abacus"}
    store.save(key, replace(outcome, machine=elsewhere, jobs=10_000).encode())
    records, _ = run([Toy(trials=6)], folder)
    assert records.frame["machine"].nunique() == 2
    assert "2 machines" in caplog.text
    crowded, mixed = open_folder(folder).notes
    assert "more jobs than cores" in crowded
    assert "Abacus: other" in mixed
    assert "other-1" in json.loads((folder / "manifest.json").read_text())["machines"]


def test_a_newer_format_is_refused_and_left_alone(folder):
    (folder / "store" / "format.json").write_text('{"format": 2}')
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    for use in open_folder, lambda folder: run([Toy()], folder):
        with pytest.raises(RunnerError, match=r"store format 2.*upgrade gaugebench"):
            use(folder)
    assert before == {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_folder_that_cannot_be_used_is_named(tmp_path):
    with pytest.raises(RunnerError, match="holds no results"):
        open_folder(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(RunnerError, match=r"cannot write to .*file"):
        run([Toy()], tmp_path / "file")
