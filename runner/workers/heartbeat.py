"""A worker's heartbeat, in shared memory. Each beat tells its supervisor when the next is due.

Messages would wake the supervisor and disturb the timing, and a watchdog thread inside the worker
could not run while compiled code holds the interpreter.
"""

import mmap
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from numba.core import event

from gaugebench.solvers.clock import GRACE, Clock

_COMPILE_LIMIT = 1800.0  # seconds
_LAYOUT = struct.Struct("qdq")  # the fields of a Beat


class Phase(IntEnum):
    """What a worker is doing, which decides how its silence is explained."""

    UNLIMITED = 0  # only the hang limit applies
    LIMITED = 1  # the solver is running against a time limit
    COMPILING = 2


class Beat(NamedTuple):
    """A sign of life. The next is due within ``timeout`` seconds; ``serial`` counts from 1."""

    serial: int
    timeout: float
    phase: int


class BeatFile:
    """The latest beat, in a file that both processes map."""

    def __init__(self, path: Path, create: bool = False) -> None:
        if create:
            path.write_bytes(bytes(_LAYOUT.size))
        with path.open("r+b") as file:
            self._memory = mmap.mmap(file.fileno(), _LAYOUT.size)

    def read(self) -> Beat:
        """Return the latest beat."""
        return Beat(*_LAYOUT.unpack_from(self._memory))

    def write(self, beat: Beat) -> None:
        """Replace the beat."""
        self._memory[:] = _LAYOUT.pack(*beat)


class Heartbeat(event.Listener):
    """The worker's side. It also beats on each new import, and allows longer for compiling."""

    def __init__(self, file: BeatFile, hang_limit: float) -> None:
        self.hang_limit = hang_limit
        self._file = file
        self._serial = 0
        self._compilations = 0
        self._imported: set[str] = set()
        self.beat(hang_limit)

    def beat(self, timeout: float, phase: Phase = Phase.UNLIMITED) -> None:
        """Show life, and say within how many seconds the next beat is due."""
        self._timeout = timeout
        self._phase = phase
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
        if self._compilations:
            self._file.write(Beat(self._serial, _COMPILE_LIMIT, Phase.COMPILING))
        else:
            self._file.write(Beat(self._serial, self._timeout, self._phase))


class HeartbeatClock(Clock):
    """The driver's clock. It beats when it pauses or resumes, so at each judged iterate."""

    def __init__(self, heartbeat: Heartbeat, max_time: float | None) -> None:
        super().__init__()
        self._heartbeat = heartbeat
        self._max_time = max_time

    def on_start(self, event: Any = None) -> None:
        super().on_start()
        if self._pauses == 1:
            self._heartbeat.beat(self._heartbeat.hang_limit)

    def on_end(self, event: Any = None) -> None:
        if self._pauses == 1:  # the outermost pause ends, and the solver goes on
            if self._max_time is None:  # judgements grow further apart as a run goes on
                self._heartbeat.beat(self._heartbeat.hang_limit + self.read())
            else:
                self._heartbeat.beat(self._max_time - self.read() + GRACE, Phase.LIMITED)
        super().on_end()

    def patience(self) -> float:
        """The supervisor ends a step that overruns, and makes its record."""
        return inf

    @contextmanager
    def rehearsing(self, allowance: float) -> Iterator[None]:
        with self.paused():
            if self._max_time is not None:
                self._heartbeat.beat(self._max_time + allowance + GRACE, Phase.LIMITED)
            yield
