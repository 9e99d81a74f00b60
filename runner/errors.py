"""The error that stops a whole command, as opposed to one run, and the log of lesser notices."""

import logging

log = logging.getLogger("gaugebench")

_LONGEST_REASON = 2000  # characters


class RunnerError(RuntimeError):
    """The folder or the cluster cannot be used. The message is meant for the user."""


def describe(error: BaseException) -> str:
    """Return an exception as one line of a record's reason."""
    return f"{type(error).__name__}: {error}".removesuffix(": ")[:_LONGEST_REASON]
