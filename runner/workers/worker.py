"""The process in which solvers run. It takes tasks on its input and answers on its output."""

import ctypes
import faulthandler
import os
import pickle
import queue
import signal
import sys
import threading
import warnings
from collections import defaultdict
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from numba.core import event
from threadpoolctl import ThreadpoolController

from gaugebench.datasets.download import MissingData
from gaugebench.runner.errors import describe
from gaugebench.runner.parcels import Parcel, Unpacker
from gaugebench.runner.sources import Stamp
from gaugebench.runner.store.outcome import Outcome
from gaugebench.runner.tasks import Task
from gaugebench.runner.workers import provenance
from gaugebench.runner.workers.attempt import Attempt
from gaugebench.runner.workers.watch import Board, Watch
from gaugebench.solvers.base import UnsupportedProblem
from gaugebench.solvers.result import Status

_PR_SET_PDEATHSIG = 1
_TRIES = 3


class Worker:
    """What a process keeps between its runs."""

    def __init__(self, scratch: Path, watch: Watch, jobs: int) -> None:
        self._watch, self._jobs, self._unpacker = watch, jobs, Unpacker(scratch)
        self._parcels: dict[str, Parcel] = {}
        self._studies: dict[str, Any] = {}
        self._warm: dict[Hashable, set[Hashable]] = defaultdict(set)
        self._pools, self._machine = ThreadpoolController(), provenance.machine()
        self.spoilt = self._suspended = False

    def answer(self, task: Task, parcels: Mapping[str, Parcel], core: Stamp) -> bytes:
        """Return the encoded outcome of a task, whatever happens in it."""
        self._parcels.update(parcels)
        self._watch.promise(self._watch.hang_limit)
        try:
            self._unpacker.verify(core)
            return Outcome(
                task.key, self._run_undisturbed(task), self._machine, self._jobs
            ).encode()
        except UnsupportedProblem as error:
            outcome = replace(Outcome.unfinished(task.key, str(error), Status.SKIPPED), final=True)
        except MissingData as error:
            outcome = Outcome.unfinished(task.key, str(error), Status.SKIPPED)
        except BaseException as error:  # a solver may even call sys.exit
            self.spoilt |= isinstance(error, MemoryError)
            outcome = Outcome.unfinished(task.key, describe(error))
        return outcome.encode()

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
        """The solver is unpacked anew, in case it keeps state."""
        if task.study not in self._studies:
            self._studies[task.study] = self._unpacker.open(self._parcels[task.study])
        solver = self._unpacker.open(self._parcels[task.solver])
        warm = self._warm[task.study, task.solver]
        attempt = Attempt(solver, task.case, [task.seed, task.trial], self._watch, warm)
        self._pools.limit(limits=1)  # an earlier solver may have asked for more
        try:
            with warnings.catch_warnings():  # a solver's filters end with its run
                return attempt.run(self._studies[task.study])
        finally:
            self.spoilt |= attempt.tampered


def main(scratch: Path, hang_limit: float, jobs: int) -> None:
    """Serve the supervisor until it closes the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C, the supervisor decides
    if sys.platform == "linux":  # die with the supervisor, even inside compiled code
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    requests, answers = _take_standard_streams()
    faulthandler.enable()
    watch = Watch(Board(scratch / "board"), hang_limit)
    worker = Worker(scratch, watch, jobs)
    if sys.platform != "win32":
        signal.signal(signal.SIGCONT, worker.note_suspension)
    event.register("numba:compiler_lock", watch)
    sys.meta_path.insert(0, watch)
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    while True:
        content = worker.answer(*inbox.get())
        answers.write(len(content).to_bytes(8) + bytes([worker.spoilt]) + content)
        answers.flush()


def _take_standard_streams() -> tuple[IO[bytes], IO[bytes]]:
    """Move the pipes out of solvers' reach: what they print goes to stderr."""
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return pipes


def _listen(requests: IO[bytes], inbox: queue.SimpleQueue[Any]) -> None:
    try:
        with suppress(EOFError):
            while True:
                inbox.put(pickle.load(requests))
    except Exception as error:
        print(describe(error), file=sys.stderr, flush=True)
    os._exit(1)


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]))
