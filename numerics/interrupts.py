"""Ctrl-C that arrives while compiled code runs.

Python handles a signal at its next line. After a kernel, that line is in a helper with which numba
converts the result, and numba does not survive an exception there: it raises SystemError, or
crashes if the result is a named tuple. HiGHS swallows an exception in its callback. In either place
the signal is therefore put off until the next `deliver`.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from traceback import walk_stack
from types import FrameType

_CALLED_FROM_COMPILED_CODE = {"numba.core.serialize", "highspy.highs"}  # modules

_put_off: ContextVar[Callable[[], object] | None] = ContextVar("put_off", default=None)


@contextmanager
def guarded() -> Iterator[None]:
    """Guard a block that calls compiled code, and `deliver` often."""
    usual = signal.getsignal(signal.SIGINT)
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(number: int, frame: FrameType | None) -> None:
        modules = {caller.f_globals.get("__name__") for caller, _ in walk_stack(frame)}
        if modules & _CALLED_FROM_COMPILED_CODE:
            _put_off.set(partial(usual, number, None))
        else:
            usual(number, frame)

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is handle:  # a callback may have set its own
            signal.signal(signal.SIGINT, usual)
        deliver()


def is_put_off() -> bool:
    """Whether a Ctrl-C waits."""
    return _put_off.get() is not None


def deliver() -> None:
    """Handle a Ctrl-C that was put off, if there is one."""
    if (handle := _put_off.get()) is not None:
        _put_off.set(None)
        handle()
