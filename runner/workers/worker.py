"""The process in which solvers run. It takes tasks on its input and answers on its output."""

import ctypes
import faulthandler
import os
import pickle
import queue
import signal
import sys
import tempfile
import threading
import warnings
from collections import defaultdict
from collections.abc import Hashable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from numba.core import event
from threadpoolctl import ThreadpoolController

from gaugebench.datasets.download import MissingData
from gaugebench.runner.files import to_json
from gaugebench.runner.held_modules import HeldModule, changed_in_memory
from gaugebench.runner.pickling import Pickled, Unpickler
from gaugebench.runner.sources import Fingerprint
from gaugebench.runner.store.outcome import Outcome
from gaugebench.runner.tasks import Task
from gaugebench.runner.workers import provenance
from gaugebench.runner.workers.heartbeat import BeatFile, Heartbeat
from gaugebench.runner.workers.journal import Journal
from gaugebench.runner.workers.supervisor import ANSWER_HEADER
from gaugebench.runner.workers.timed_run import TimedRun
from gaugebench.solvers.base import UnsupportedProblem
from gaugebench.solvers.plugin_errors import describe
from gaugebench.solvers.programs.process import ECHO
from gaugebench.solvers.result import Status

_PR_SET_PDEATHSIG = 1  # Linux's prctl option: the signal to receive when the parent dies
_TRIES = 3  # to time a run without being suspended


class Worker:
    """What a process keeps between its runs."""

    def __init__(self, scratch: Path, heartbeat: Heartbeat, jobs: int) -> None:
        self._heartbeat = heartbeat
        self._jobs = jobs
        self._unpickler = Unpickler(scratch)
        self._pickles: dict[str, Pickled] = {}
        self._studies: dict[str, Any] = {}
        self._warmed_up: dict[Hashable, set[Hashable]] = defaultdict(set)
        self._thread_pools = ThreadpoolController()
        self._machine = provenance.machine()
        self._journal = Journal(scratch, self._machine, jobs)
        self._suspended = False
        self.unfit = False  # for further runs; the supervisor then replaces this process

    def answer(self, task: Task, pickles: Mapping[str, Pickled], core: Fingerprint) -> bytes:
        """Return the encoded outcome of a task, whatever happens in it."""
        self._pickles.update(pickles)
        self._heartbeat.beat(self._heartbeat.hang_limit)
        try:
            self._unpickler.verify(core)
            values = self._run_undisturbed(task)
            return Outcome(task.key, values, self._machine, self._jobs).encode()
        except UnsupportedProblem as error:
            outcome = Outcome(task.key, {"status": Status.SKIPPED, "reason": str(error)})
        except MissingData as error:
            outcome = Outcome.unfinished(task.key, str(error), Status.SKIPPED)
        except BaseException as error:  # a solver may even call sys.exit
            self.unfit |= isinstance(error, MemoryError)
            outcome = Outcome.unfinished(task.key, describe(error))
        return outcome.encode()

    def check_modules(self, held: list[HeldModule], pickles: Mapping[str, Pickled]) -> bytes:
        """Return, as JSON, the attributes of the caller's modules that a fresh import lacks."""
        self._pickles.update(pickles)
        return to_json(changed_in_memory(held, pickles.values(), self._unpickler))

    def note_suspension(self, *_: object) -> None:
        """The process was stopped, as by Ctrl-Z, while the clock ran on."""
        self._suspended = True

    def _run_undisturbed(self, task: Task) -> dict[str, Any]:
        for _ in range(_TRIES):
            self._suspended = False
            values = self._run(task)
            if not self._suspended:
                return values
        raise RuntimeError(f"the worker was suspended in each of {_TRIES} tries to time the run")

    def _run(self, task: Task) -> dict[str, Any]:
        """Return the fields of a record. The solver is unpickled anew, in case it keeps state."""
        if task.study not in self._studies:
            self._studies[task.study] = self._unpickler.load(self._pickles[task.study])
        solver = self._unpickler.load(self._pickles[task.solver])
        warmed_up = self._warmed_up[task.study, task.solver]
        seed = [task.seed, task.trial]
        timed = TimedRun(solver, task.case, seed, self._heartbeat, self._journal, warmed_up)
        self._thread_pools.limit(limits=1)  # an earlier solver may have asked for more
        try:
            with warnings.catch_warnings():  # a solver's filters end with its run
                return timed.run(self._studies[task.study])
        finally:
            self.unfit |= timed.tampered


def main(scratch: Path, hang_limit: float, jobs: int) -> None:
    """Serve the supervisor until it closes the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C, the supervisor decides
    if sys.platform == "linux":  # die with the supervisor, even inside compiled code
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    requests, answers = _take_standard_streams()
    faulthandler.enable()
    ECHO.set(True)
    tempfile.tempdir = str(scratch)  # the supervisor removes it, however this process ends
    heartbeat = Heartbeat(BeatFile(scratch / "heartbeat"), hang_limit)
    worker = Worker(scratch, heartbeat, jobs)
    if sys.platform != "win32":
        signal.signal(signal.SIGCONT, worker.note_suspension)
    event.register("numba:compiler_lock", heartbeat)
    sys.meta_path.insert(0, heartbeat)
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    while True:
        request, pickles, core = inbox.get()
        if isinstance(request, Task):
            content = worker.answer(request, pickles, core)
        else:
            content = worker.check_modules(request, pickles)
        answers.write(ANSWER_HEADER.pack(len(content), worker.unfit) + content)
        answers.flush()


def _take_standard_streams() -> tuple[IO[bytes], IO[bytes]]:
    """Move the pipes out of solvers' reach: what they print goes to stderr."""
    requests = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return requests, answers


def _listen(requests: IO[bytes], inbox: queue.SimpleQueue[Any]) -> None:
    """Pass requests on, and end the process, even during a run, once the pipe closes."""
    try:
        with suppress(EOFError):
            while True:
                inbox.put(pickle.load(requests))
    except Exception as error:
        print(describe(error), file=sys.stderr, flush=True)
    os._exit(1)


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]))
