"""What Dask and Windows do differently, imitated here."""

import _thread
import json
import os
import shlex
import signal
import sys
import threading
import time

import psutil
import pytest

from gaugebench.runner.workers import supervisor
from tests.runner.support import ROOT, is_gone, run, wait_for
from tests.runner.toys import Toy

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the faults use POSIX calls")


class Environment(Toy):
    def run(self, case, rng, solve):
        super().run(case, rng, solve)
        return {name: os.environ.get(name) for name in ("MALLOC_TRIM_THRESHOLD_", "TOY_PAUSE")}


def test_dasks_allocator_setting_does_not_reach_a_worker(tmp_path, monkeypatch):
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    monkeypatch.setenv("TOY_PAUSE", "0")
    (record,), _ = run([Environment()], tmp_path)
    assert record.measurements == {"MALLOC_TRIM_THRESHOLD_": None, "TOY_PAUSE": "0"}


def test_the_benchmarks_pin_every_thread_pool_that_workers_do():
    pinned = json.loads((ROOT / "asv.conf.json").read_text())["matrix"]["env_nobuild"]
    assert "VECLIB_MAXIMUM_THREADS" in pinned  # Accelerate's
    assert pinned == {name: ["1"] for name in supervisor._THREAD_VARIABLES}


def test_the_memory_limit_sees_past_a_launcher(tmp_path, monkeypatch):
    """In a virtual environment on Windows, python.exe is a small parent of the real interpreter."""
    launcher = tmp_path / "python"
    launcher.write_text(f'#!/bin/sh\n{shlex.quote(sys.executable)} "$@"\nexit $?\n')
    launcher.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(launcher))
    (record,), _ = run([Toy(["[fault=hoards]"])], tmp_path, memory_limit="550MB")
    assert (record.status, record.reason) == ("failed", "exceeded the memory limit of 550 MB")


def test_a_ctrl_c_that_wakes_no_waiting_thread_still_ends_the_run(tmp_path, monkeypatch):
    """Like Ctrl-C on Windows, ``interrupt_main`` only sets a flag."""
    marker = tmp_path / "marker"
    monkeypatch.setenv("TOY_MARKER", str(marker))
    workers = []

    def press_ctrl_c():
        wait_for(lambda: marker.exists() and marker.read_text())
        workers.append(psutil.Process(int(marker.read_text().split()[0])))
        _thread.interrupt_main()

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=press_ctrl_c, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            run([Toy(["[fault=hangs]"])], tmp_path)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert time.time() - float(marker.read_text().split()[1]) < 30  # the step sleeps for 60 s
    assert is_gone(workers[0])
