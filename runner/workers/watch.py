"""How long a worker may stay silent: it writes that to shared memory, and its supervisor reads.

Messages would wake the supervisor and disturb the timing, and a watchdog thread inside the worker
could not run while compiled code holds the interpreter.
"""

import mmap
import struct
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

from numba.core import event

from gaugebench.solvers.clock import Clock

GRACE = 1.5  # the seconds by which a step may overrun the time limit
_COMPILE_LIMIT = 1800.0
_LAYOUT = struct.Struct("qdq")


class Phase(IntEnum):
    """What a worker is doing, which decides how its silence is explained."""

    UNLIMITED = 0
    LIMITED = 1
    COMPILING = 2


class Promise(NamedTuple):
    """The worker will make its next promise within ``seconds``."""

    serial: int
    seconds: float
    phase: int


class Board:
    """The latest promise, in a file that both processes map."""

    def __init__(self, path: Path, create: bool = False) -> None:
        if create:
            path.write_bytes(bytes(_LAYOUT.size))
        with path.open("r+b") as file:
            self._memory = mmap.mmap(file.fileno(), _LAYOUT.size)

    def read(self) -> Promise:
        """Return the latest promise."""
        return Promise(*_LAYOUT.unpack_from(self._memory))

    def write(self, promise: Promise) -> None:
        """Replace the promise."""
        self._memory[:] = _LAYOUT.pack(*promise)


class Watch(event.Listener):
    """The worker's side. Compiling suspends a promise, and importing a module renews it."""

    def __init__(self, board: Board, hang_limit: float) -> None:
        self.hang_limit = hang_limit
        self._board, self._serial, self._compilations = board, 0, 0
        self._imported: set[str] = set()
        self.promise(hang_limit)

    def promise(self, seconds: float, phase: Phase = Phase.UNLIMITED) -> None:
        """Undertake to show life again within so many seconds."""
        self._terms = seconds, phase
        self._publish()

    def on_start(self, event: Any) -> None:
        """numba has taken its compiler lock."""
        self._compilations += 1
        self._publish()

    def on_end(self, event: Any) -> None:
        """numba has released its compiler lock."""
        self._compilations -= 1
        self._publish()

    def find_spec(self, name: str, *_: Any) -> None:
        """As an import hook, find nothing but count each new module as a sign of life."""
        if name not in self._imported:
            self._imported.add(name)
            self._publish()

    def _publish(self) -> None:
        self._serial += 1
        terms = (_COMPILE_LIMIT, Phase.COMPILING) if self._compilations else self._terms
        self._board.write(Promise(self._serial, *terms))


class WatchedClock(Clock):
    """The driver's clock, promising each time it resumes to pause again before the limit."""

    def __init__(self, watch: Watch, max_time: float | None) -> None:
        super().__init__()
        self._watch, self._max_time = watch, max_time

    def on_start(self, event: Any = None) -> None:
        super().on_start()
        self._watch.promise(self._watch.hang_limit)

    def on_end(self, event: Any = None) -> None:
        if self._pauses == 1:
            if self._max_time is None:  # judgements grow further apart as a run goes on
                self._watch.promise(self._watch.hang_limit + self.read())
            else:
                self._watch.promise(self._max_time - self.read() + GRACE, Phase.LIMITED)
        super().on_end()
