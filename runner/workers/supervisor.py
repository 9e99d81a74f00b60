"""Keeps one worker process, and turns a crash, a hang or too much memory into a failed run.

The worker is a plain subprocess, since Dask's workers may not start `multiprocessing` children,
and since it must not run the user's main script again.
"""

import json
import os
import pickle
import shutil
import struct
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
from gaugebench.runner.held_modules import HeldModule
from gaugebench.runner.options import Limits
from gaugebench.runner.pickling import Pickled
from gaugebench.runner.sources import Fingerprint
from gaugebench.runner.store.outcome import Outcome
from gaugebench.runner.tasks import Task
from gaugebench.runner.workers.family import Family
from gaugebench.runner.workers.heartbeat import BeatFile, Phase
from gaugebench.runner.workers.journal import out_of_time
from gaugebench.solvers.programs.process import ending, last_words

ANSWER_HEADER = struct.Struct(">Q?")  # the outcome's length, and whether the worker is unfit

_TICK = 0.1  # the seconds between checks on a worker
_LONGEST_TICK = 0.5  # beyond this the whole command was suspended, and the worker is not to blame
_OUTPUT_KEPT = 65536  # bytes, from the end of what a run prints
_OUTPUT_QUOTED = 400  # characters of that, in a crashed run's reason
_MEMORY_SHARE = 0.8  # the default limit, as a share of the machine's memory
_START_LIMIT = 600.0  # importing from a cluster's shared disk can be very slow
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
    "JULIA_NUM_THREADS",
    "RCPP_PARALLEL_NUM_THREADS",
    "MC_CORES",  # R's parallel package
)


class Stopped(Exception):
    """The command is ending, so the run has no outcome."""


class _WorkerLost(Exception):
    """The worker died or outgrew its memory; the message is the run's reason."""


class _WorkerHung(_WorkerLost):
    """The worker's heartbeat is overdue."""


class _OutOfTime(_WorkerHung):
    """The solver is still inside one step after its time limit."""


class Supervisor:
    """Runs tasks one after another, replacing the worker whenever a run ruins it."""

    def __init__(self, limits: Limits, core: Fingerprint, jobs: int) -> None:
        self._limits = limits
        self._core = core
        self._jobs = jobs
        self._worker: _WorkerProcess | None = None
        self._stopping = threading.Event()
        self._busy = threading.Lock()

    def run(self, task: Task, pickles: Mapping[str, Pickled]) -> bytes:
        """Return the encoded outcome of a task.

        An earlier run may have leaked or corrupted memory, so only a fresh worker's death counts.
        """
        with self._busy:
            while not self._stopping.is_set():
                is_fresh = self._worker is None
                worker = self._started_worker()
                needed = {name: pickles[name] for name in (task.study, task.solver)}
                worker.send(task, needed, self._core)
                try:
                    content, unfit = worker.wait(self._stopping)
                except _OutOfTime:
                    outcome = out_of_time(worker.scratch, task, worker.last_output())
                    self._end_worker()
                    return outcome.encode()
                except _WorkerLost as reason:
                    self._end_worker()
                    if is_fresh or isinstance(reason, _WorkerHung):
                        return Outcome.unfinished(task.key, str(reason)).encode()
                else:
                    if unfit:
                        self._end_worker()
                    return content
        raise Stopped

    def check_modules(
        self, held: list[HeldModule], pickles: Mapping[str, Pickled]
    ) -> dict[str, list[str]]:
        """Return the attributes of the caller's modules that differ in the worker, by module."""
        with self._busy:
            worker = self._started_worker()
            worker.send(held, pickles, self._core)
            try:
                return json.loads(worker.wait(self._stopping)[0])
            except _WorkerLost:  # so will a run be that needs these modules, and it says why
                self._end_worker()
                return {}

    def stop(self) -> None:
        """End the worker, and any run in it. Any thread may call this."""
        self._stopping.set()
        with self._busy:
            self._end_worker()

    def _started_worker(self) -> "_WorkerProcess":
        if self._worker is None:
            self._worker = _WorkerProcess(self._limits, self._jobs)
        return self._worker

    def _end_worker(self) -> None:
        if self._worker is not None:
            self._worker.kill()
            self._worker = None


class _WorkerProcess:
    """One worker process, and the threads that serve its pipes."""

    def __init__(self, limits: Limits, jobs: int) -> None:
        self._hang_limit = limits.hang
        self._memory_limit = limits.memory or _MEMORY_SHARE * psutil.virtual_memory().total
        try:
            self.scratch = Path(tempfile.mkdtemp(prefix="gaugebench-"))
            self._beats = BeatFile(self.scratch / "heartbeat", create=True)
            self.process = _spawn(self.scratch, limits.hang, jobs)
        except OSError as error:
            raise RunnerError(f"cannot start a worker: {error}") from error
        self._family = Family(self.process.pid)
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

    def send(
        self, request: Task | list[HeldModule], pickles: Mapping[str, Pickled], core: Fingerprint
    ) -> None:
        """Send a request, with those of its pickles that the worker has not had yet."""
        new = {name: pickles[name] for name in pickles.keys() - self._delivered}
        self._delivered.update(new)
        self._output = b""
        self._requests.put(pickle.dumps((request, new, core)))

    def wait(self, stopping: threading.Event) -> tuple[bytes, bool]:
        """Return the answer, and whether the worker is unfit for more."""
        beat = self._beats.read()
        silence = 0.0
        checked_at = monotonic()
        while not stopping.is_set():
            with suppress(Empty):
                if answer := self._answers.get(timeout=_TICK):
                    return answer
            if self.process.poll() is not None:
                raise _WorkerLost(self._cause_of_death())
            if self._family.resident_bytes() > self._memory_limit:
                limit = f"{self._memory_limit / 1e6:.0f} MB"
                raise _WorkerLost(f"exceeded the memory limit of {limit}{self.last_output()}")
            now = monotonic()
            silence += min(now - checked_at, _LONGEST_TICK)
            checked_at = now
            latest = self._beats.read()
            timeout = beat.timeout if beat.serial > 0 else _START_LIMIT
            if latest != beat:
                beat = latest
                silence = 0.0
            elif silence > timeout:
                raise self._overdue(beat.phase)
        raise Stopped

    def kill(self) -> None:
        """End the worker and whatever it started."""
        self._family.kill()
        self.process.wait()
        self._requests.put(b"")  # ends the thread that writes them
        shutil.rmtree(self.scratch, ignore_errors=True)

    def last_output(self) -> str:
        """Return a remark for the end of a reason, if the run has printed anything."""
        words = last_words(self._output)
        return f"; its last output: {words}" if words else ""

    def _overdue(self, phase: int) -> _WorkerHung:
        if phase == Phase.LIMITED:
            return _OutOfTime()
        if phase == Phase.COMPILING:
            return _WorkerHung("hung: numba never finished compiling")
        limit = f"the hang limit of {self._hang_limit:g} s"
        return _WorkerHung(f"hung: no sign of life within {limit}{self.last_output()}")

    def _cause_of_death(self) -> str:
        self._threads[-1].join(timeout=1)  # let the last output arrive
        cause = f"the worker {ending(self.process.returncode)}"
        text = self._output.decode(errors="replace").strip()
        _, marker, crash = text.rpartition("Fatal Python error: ")
        lines = crash.splitlines()
        if marker:  # faulthandler's report: quote its headline and the innermost frame
            stack = crash.partition("Current thread")[2].splitlines()
            lines = lines[:1] + stack[1:2]
        words = " ".join(line.strip() for line in lines[-2:])[-_OUTPUT_QUOTED:]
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
            while True:
                header = pipe.read(ANSWER_HEADER.size)
                if len(header) < ANSWER_HEADER.size:
                    break
                size, unfit = ANSWER_HEADER.unpack(header)
                content = pipe.read(size)
                if len(content) == size:
                    self._answers.put((content, unfit))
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
    # Dask's nanny sets this. It makes glibc hand freed memory back at once, so that a solver's
    # temporary arrays cost page faults that they do not cost elsewhere.
    environment.pop("MALLOC_TRIM_THRESHOLD_", None)
    command = [sys.executable, "-P", "-m", "gaugebench.runner.workers.worker", *map(str, arguments)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment)
