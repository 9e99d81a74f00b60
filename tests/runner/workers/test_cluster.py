"""A real Dask scheduler and two workers, on the loopback interface."""

import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack

import pandas as pd
import psutil
import pytest

from gaugebench.runner.errors import RunnerError
from gaugebench.runner.options import Options
from gaugebench.runner.store.diff import compare_records
from gaugebench.runner.suite import run_studies
from gaugebench.runner.workers import cluster as cluster_module
from tests.runner.support import numbers, run, wait_for, write_plugin
from tests.runner.toys import Toy

distributed = pytest.importorskip("distributed")


@pytest.fixture
def scheduler():
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address=None, protocol="tcp"
    ) as cluster:
        yield cluster


@pytest.fixture
def workers(scheduler, tmp_path):
    """They start in an empty folder, so they cannot import these tests or a plugin."""
    (tmp_path / "node").mkdir()
    command = [
        *(sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address),
        *("--host", "127.0.0.1", "--no-dashboard", "--no-nanny", "--nthreads", "1"),
        *("--dashboard-address", "127.0.0.1:0"),
    ]
    with ExitStack() as stack:
        started = []
        for _ in range(2):
            worker = subprocess.Popen(command, cwd=tmp_path / "node", stderr=subprocess.DEVNULL)
            started.append(stack.enter_context(worker))
            stack.callback(worker.kill)
        scheduler.wait_for_workers(2, timeout=120)
        yield started


def test_a_cluster_that_loses_a_worker_gives_the_local_table(scheduler, workers, tmp_path):
    name, plugin = write_plugin(tmp_path / "plugin", 1)
    studies = [
        Toy(["[]", "[damping=0.5]", name], (8, 9), 10),
        Toy(["[fault=segfaults]"], name="bad"),
    ]
    local, _ = run(studies, tmp_path / "local", plugins=[plugin])
    finished = []

    def sabotage(progress):
        if not finished:  # planning is over, and from now on no disk holds the plugin
            shutil.rmtree(plugin.parent)
        finished.append(progress.record)
        if len(finished) == 12:
            workers[0].kill()

    options = Options(scheduler=scheduler.scheduler_address)
    remote = run_studies(studies, tmp_path / "remote", options, progress=sabotage)
    assert workers[0].wait(10) != 0
    assert len(remote.ran()) == 60
    assert "SIGSEGV" in remote[-1].reason
    pd.testing.assert_frame_equal(numbers(remote), numbers(local), check_exact=True)
    assert compare_records(local, remote, rtol=0).differences == []
    wait_for(lambda: not psutil.Process(workers[1].pid).children())


def test_losing_the_scheduler_stops_the_command(scheduler, tmp_path, monkeypatch):
    submit = cluster_module._submit

    def submit_and_close(*arguments):
        futures = submit(*arguments)
        scheduler.close()
        return futures

    monkeypatch.setattr(cluster_module, "_submit", submit_and_close)
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 2)
    with pytest.raises(RunnerError, match="lost the scheduler"):
        run([Toy()], tmp_path, scheduler=scheduler.scheduler_address)


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(RunnerError, match=f"cannot reach a Dask scheduler at {address}"):
            run([Toy()], tmp_path, scheduler=address)
