"""The stopwatch that times solvers."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from math import inf
from time import perf_counter
from typing import Any

from numba.core import event

GRACE = 1.5  # the seconds by which a step may overrun the time limit


class Clock(event.Listener):
    """Counts seconds, except while it is paused or numba compiles or loads a kernel."""

    limit = inf  # the driver's max_time

    def __init__(self) -> None:
        self._origin = self._paused_at = perf_counter()
        self._pauses = 0  # they nest: numba may compile while the driver judges

    def read(self) -> float:
        """Return the seconds counted so far."""
        now = self._paused_at if self._pauses else perf_counter()
        return now - self._origin

    def on_start(self, event: Any = None) -> None:
        """Pause; numba calls this when it takes its compiler lock."""
        if self._pauses == 0:
            self._paused_at = perf_counter()
        self._pauses += 1

    def on_end(self, event: Any = None) -> None:
        """Resume, unless an outer pause still holds."""
        self._pauses -= 1
        if self._pauses == 0:
            self._origin += perf_counter() - self._paused_at

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave a block uncounted."""
        self.on_start()
        try:
            yield
        finally:
            self.on_end()

    @contextmanager
    def rehearsing(self, allowance: float) -> Iterator[None]:
        """Leave uncounted a block of solving, which may take the time limit plus ``allowance``."""
        limit = self.limit
        self.limit += allowance
        try:
            with self.paused():
                yield
        finally:
            self.limit = limit

    def patience(self) -> float:
        """Return the seconds after which a step that can be ended is to be."""
        return self.limit - self.read() + GRACE


_current: ContextVar[Clock] = ContextVar("clock")


@contextmanager
def running_clock(make: Callable[[], Clock] = Clock) -> Iterator[Clock]:
    """Start a clock that listens to numba for the length of a block."""
    with event.install_listener("numba:compiler_lock", make()) as clock:
        token = _current.set(clock)
        try:
            yield clock
        finally:
            _current.reset(token)


def untimed() -> AbstractContextManager[None]:
    """Pause the running clock, as for a black box's imports and conversions."""
    return _current.get(Clock()).paused()  # outside a solve, pause a clock that nobody reads


def rehearsal(allowance: float = 0.0) -> AbstractContextManager[None]:
    """Pause the running clock for a black box's first call, which only warms it up."""
    return _current.get(Clock()).rehearsing(allowance)


def patience() -> float:
    """Return the seconds that a program's next call may take under the running clock."""
    return _current.get(Clock()).patience()
