"""A word on the terminal when compilation takes long enough to look like a hang."""

import sys
from collections.abc import Container
from time import perf_counter
from typing import Any

from numba.core import event

_PATIENCE = 2.0  # seconds
_NOTICE = "gaugebench is compiling its inner loops. They are kept on disk for later runs."


class CompileNotice(event.Listener):
    """Adds up the time that functions of some modules take to compile, and speaks once."""

    def __init__(self, modules: Container[str]) -> None:
        self._modules = modules
        self._depth = 0  # of our compilations in progress: a kernel compiles those that it calls
        self._seconds = 0.0
        self._last_event = 0.0
        self._has_spoken = False

    def on_start(self, event: Any) -> None:
        self._count()
        self._depth += self._is_ours(event)

    def on_end(self, event: Any) -> None:
        self._count()
        self._depth -= self._is_ours(event)

    def _is_ours(self, event: Any) -> bool:
        return event.data["dispatcher"].py_func.__module__ in self._modules

    def _count(self) -> None:
        now = perf_counter()
        if self._depth:
            self._seconds += now - self._last_event
        self._last_event = now
        if self._seconds > _PATIENCE and not self._has_spoken:
            self._has_spoken = True
            if sys.stderr is not None and sys.stderr.isatty():
                print(_NOTICE, file=sys.stderr, flush=True)
