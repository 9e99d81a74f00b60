"""Keeps one worker process, and turns its death, silence or greed into a failed run.

The worker is a plain subprocess, since Dask's workers may not start `multiprocessing` children,
and since it must not run the user's main script again.
"""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any

import psutil

from gaugebench.runner.errors import RunnerError
from gaugebench.runner.options import Limits
from gaugebench.runner.parcels import Parcel
from gaugebench.runner.sources import Stamp
from gaugebench.runner.store.outcome import Outcome
from gaugebench.runner.tasks import Task
from gaugebench.runner.workers.watch import GRACE, Board, Phase

_TICK = 0.1
_LONGEST_TICK = 0.5  # beyond this the whole command was suspended, and the worker is not to blame
_OUTPUT_KEPT = 65536
_START_LIMIT = 600.0  # importing from a cluster's shared disk can be very slow
_THREAD_VARIABLES = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS", "RAYON_NUM_THREADS"),
)


class Stopped(Exception):
    """The command is ending, so the run has no outcome."""


class _Lost(Exception):
    """The worker died or outgrew its memory; the message is the run's reason."""


class _Hung(_Lost):
    """The worker broke its promise to show life."""


class Supervisor:
    """Runs tasks one after another, replacing the worker whenever a run ruins it."""

    def __init__(self, limits: Limits, core: Stamp, jobs: int) -> None:
        self._limits, self._core, self._jobs = limits, core, jobs
        self._child: _Child | None = None
        self._stopping, self._busy = threading.Event(), threading.Lock()

    def run(self, task: Task, parcels: Mapping[str, Parcel]) -> bytes:
        """Return the encoded outcome of a task.

        An earlier run may have leaked or corrupted memory, so only a fresh worker's death counts.
        """
        with self._busy:
            while not self._stopping.is_set():
                used = self._child is not None
                self._child = self._child or _Child(self._limits, self._jobs)
                self._child.send(task, parcels, self._core)
                try:
                    content, spoilt = self._child.wait(task, self._stopping)
                except _Lost as reason:
                    self._retire()
                    if isinstance(reason, _Hung) or not used:
                        return Outcome.unfinished(task.key, str(reason)).encode()
                else:
                    if spoilt:
                        self._retire()
                    return content
        raise Stopped

    def stop(self) -> None:
        """End the worker, and any run in it. Any thread may call this."""
        self._stopping.set()
        with self._busy:
            self._retire()

    def _retire(self) -> None:
        if self._child is not None:
            self._child.kill()
            self._child = None


class _Child:
    """One worker process, and the threads that serve its pipes."""

    def __init__(self, limits: Limits, jobs: int) -> None:
        self._hang_limit = limits.hang
        self._memory_limit = limits.memory or 0.8 * psutil.virtual_memory().total
        try:
            self._scratch = Path(tempfile.mkdtemp(prefix="gaugebench-"))
            self._board = Board(self._scratch / "board", create=True)
            self.process = _spawn(self._scratch, limits.hang, jobs)
        except OSError as error:
            raise RunnerError(f"cannot start a worker: {error}") from error
        self._delivered: set[str] = set()
        self._requests: SimpleQueue[bytes] = SimpleQueue()
        self._answers: SimpleQueue[tuple[bytes, bool] | None] = SimpleQueue()
        self._output = b""  # the end of what the current run has printed
        self._threads = [
            threading.Thread(target=serve, daemon=True)
            for serve in (self._write_requests, self._read_answers, self._read_output)
        ]
        for thread in self._threads:
            thread.start()

    def send(self, task: Task, parcels: Mapping[str, Parcel], core: Stamp) -> None:
        """Send a task with the parcels that the worker has not had yet."""
        new = {name: parcels[name] for name in {task.study, task.solver} - self._delivered}
        self._delivered.update(new)
        self._output = b""
        self._requests.put(pickle.dumps((task, new, core)))

    def wait(self, task: Task, stopping: threading.Event) -> tuple[bytes, bool]:
        """Return the answer, and whether the worker is unfit for more."""
        promise, silence, now = self._board.read(), 0.0, monotonic()
        while not stopping.is_set():
            with suppress(Empty):
                if answer := self._answers.get(timeout=_TICK):
                    return answer
            if self.process.poll() is not None:
                raise _Lost(self._cause_of_death())
            if self._resident_bytes() > self._memory_limit:
                raise _Lost(f"exceeded the memory limit of {self._memory_limit / 1e6:.0f} MB")
            before, now = now, monotonic()
            silence += min(now - before, _LONGEST_TICK)
            if (latest := self._board.read()) != promise:
                promise, silence = latest, 0.0
            elif silence > (promise.seconds if promise.serial else _START_LIMIT):
                raise _Hung(self._cause_of_silence(promise.phase, task))
        raise Stopped

    def kill(self) -> None:
        """End the worker and whatever it started."""
        for process in self._family():
            with suppress(psutil.Error):
                process.kill()
        self.process.wait()
        self._requests.put(b"")
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _family(self) -> list[psutil.Process]:
        with suppress(psutil.Error):
            if self.process.poll() is None:
                worker = psutil.Process(self.process.pid)
                return [worker, *worker.children(recursive=True)]
        return []

    def _resident_bytes(self) -> int:
        with suppress(psutil.Error):
            return psutil.Process(self.process.pid).memory_info().rss
        return 0

    def _cause_of_silence(self, phase: int, task: Task) -> str:
        if phase == Phase.LIMITED:
            limit = task.case.budget.max_time
            return f"hung: still inside one step {GRACE:g} s after the time limit of {limit:g} s"
        if phase == Phase.COMPILING:
            return "hung: numba never finished compiling"
        return f"hung: no sign of life within the hang limit of {self._hang_limit:g} s"

    def _cause_of_death(self) -> str:
        self._threads[-1].join(timeout=1)
        code = self.process.returncode
        cause = f"the worker exited with code {code}"
        with suppress(ValueError):
            cause = f"the worker was killed by {signal.Signals(-code).name}"
        text = self._output.decode(errors="replace").strip()
        _, marker, crash = text.rpartition("Fatal Python error: ")
        lines = crash.splitlines()
        if marker:  # its first line and the innermost frame of the thread that crashed
            lines = lines[:1] + crash.partition("Current thread")[2].splitlines()[1:2]
        words = " ".join(line.strip() for line in lines[-2:])[-400:]
        return f"{cause}: {words}" if words else cause

    def _write_requests(self) -> None:
        pipe: Any = self.process.stdin
        with suppress(OSError), pipe:
            while request := self._requests.get():
                pipe.write(request)
                pipe.flush()

    def _read_answers(self) -> None:
        pipe: Any = self.process.stdout
        with pipe:
            while len(head := pipe.read(9)) == 9:
                size = int.from_bytes(head[:8])
                if len(content := pipe.read(size)) == size:
                    self._answers.put((content, bool(head[8])))
        self._answers.put(None)

    def _read_output(self) -> None:
        pipe: Any = self.process.stderr
        with pipe:
            while chunk := pipe.read1(_OUTPUT_KEPT):
                self._output = (self._output + chunk)[-_OUTPUT_KEPT:]


def _spawn(*arguments: object) -> subprocess.Popen[bytes]:
    environment = {
        **os.environ,
        **dict.fromkeys(_THREAD_VARIABLES, "1"),
        "PYTHONHASHSEED": "0",
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
    }
    command = [sys.executable, "-P", "-m", "gaugebench.runner.workers.worker", *map(str, arguments)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment)
