"""The time by which long computations are to end, which they look up as they go.

There are two ways to meet it. Work that is useless unfinished calls `check`, as every counted
product does. Work that has a valid answer at each stage, such as a bound, asks `has_passed`.
Outside `until`, there is no deadline.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from typing import NamedTuple, TypeVar

from gaugebench.numerics.interrupts import deliver, is_put_off

T = TypeVar("T")


class Overdue(BaseException):
    """Work was given up at the deadline. Like Ctrl-C, it passes through ``except Exception``."""


class _Deadline(NamedTuple):
    seconds_left: Callable[[], float]
    interrupts: bool


_current: ContextVar[_Deadline | None] = ContextVar("deadline", default=None)


@contextmanager
def until(seconds_left: Callable[[], float], *, interrupts: bool) -> Iterator[None]:
    """Set the deadline for a block. Only if it ``interrupts`` does `check` raise."""
    token = _current.set(_Deadline(seconds_left, interrupts))
    try:
        yield
    finally:
        _current.reset(token)


def seconds_left() -> float:
    """Return the time until the deadline, which may be negative or infinite."""
    deadline = _current.get()
    return inf if deadline is None else deadline.seconds_left()


def has_passed() -> bool:
    """Whether to make do with the answer at hand."""
    return seconds_left() <= 0


def check(needed: float = 0.0, reason: str = "") -> None:
    """Heed Ctrl-C. Raise `Overdue` unless a deadline that interrupts leaves ``needed`` seconds."""
    deliver()
    if _is_overdue(needed):
        raise Overdue(reason)


def needs_check() -> bool:
    """Whether `check` would raise, for a library's callback, which must not."""
    return is_put_off() or _is_overdue()


def _is_overdue(needed: float = 0.0) -> bool:
    deadline = _current.get()
    return deadline is not None and deadline.interrupts and deadline.seconds_left() <= needed


def attempt(task: Callable[[], T]) -> T | None:
    """Do a task that the caller can do without. Return None if the deadline interrupts it."""
    deadline = _current.get()
    if deadline is None or deadline.interrupts:
        return task()
    try:
        with until(deadline.seconds_left, interrupts=True):
            return task()
    except Overdue:
        return None
