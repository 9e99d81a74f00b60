"""The error that stops a whole command, as opposed to one run, and the log of lesser notices."""

import logging

log = logging.getLogger("gaugebench")


class RunnerError(RuntimeError):
    """The folder or the cluster cannot be used. The message is meant for the user."""
