"""A running program, which is ended together with all that it started."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import psutil

ECHO = ContextVar("echo", default=False)
"""Whether programs' output also goes to ours. A worker sets it, as it may be killed unasked."""

_OUTPUT_KEPT = 8192  # bytes, from the end
_LINES_QUOTED = 6  # R and Octave follow an error's message with a few lines of call stack
_CHARACTERS_QUOTED = 600
_FOR_THIS_PYTHON_ALONE = "PYTHONPATH", "PYTHONHOME"  # another environment has its own libraries
_GUARD = """
import os, sys
sys.stdin.read()
import shutil
shutil.rmtree(sys.argv[1], ignore_errors=True)
os.killpg(0, 9)
"""


class Process:
    """A program in a process group of its own, with the end of what it has printed.

    The group's leader is a guard, whose input closes if this process is killed outright. It then
    removes the program's folder, and kills the group. Windows has no such groups.
    """

    def __init__(self, words: Sequence[str], folder: Path, has_input: bool) -> None:
        environment = {k: v for k, v in os.environ.items() if k not in _FOR_THIS_PYTHON_ALONE}
        environment["TMPDIR"] = str(folder)  # a killed program cannot tidy up after itself
        self._output = b""
        self._guard = None
        if sys.platform != "win32":
            guard = [sys.executable, "-I", "-S", "-c", _GUARD, str(folder)]
            self._guard = subprocess.Popen(guard, stdin=subprocess.PIPE, process_group=0)
        try:
            self._program = subprocess.Popen(
                words,
                bufsize=0,
                stdin=subprocess.PIPE if has_input else subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                cwd=folder,
                env=environment,
                process_group=self._guard.pid if self._guard else None,
            )
        except BaseException:
            self._end_group()
            raise
        self._reader = threading.Thread(target=self._read_output, args=[ECHO.get()], daemon=True)
        self._reader.start()

    def wake(self) -> None:
        """Send it an empty line. If it has died, `exit_code` will tell."""
        pipe: Any = self._program.stdin
        with suppress(OSError):
            pipe.write(b"\n")

    def exit_code(self) -> int | None:
        """Return None while it runs, and minus the signal's number if one killed it."""
        return self._program.poll()

    def end(self) -> None:
        """Kill it and its descendants, and collect the rest of its output."""
        family = []
        with suppress(psutil.Error):
            if self._program.poll() is None:  # a descendant may have left the group
                family = psutil.Process(self._program.pid).children(recursive=True)
        self._program.kill()
        for process in family:
            with suppress(psutil.Error):
                process.kill()
        self._end_group()
        self._program.wait()
        if self._program.stdin:
            self._program.stdin.close()
        self._reader.join(timeout=1)  # a daemon that escaped both may still hold the pipe

    def last_output(self) -> str:
        """Return the last few lines that it printed, as one."""
        return last_words(self._output)

    def _end_group(self) -> None:
        if self._guard and self._guard.returncode is None:
            with suppress(OSError):
                os.killpg(self._guard.pid, signal.SIGKILL)
            self._guard.communicate()

    def _read_output(self, echoes: bool) -> None:
        pipe: Any = self._program.stdout
        with pipe:
            while chunk := pipe.read(_OUTPUT_KEPT):
                self._output = (self._output + chunk)[-_OUTPUT_KEPT:]
                if echoes:
                    with suppress(OSError):
                        os.write(2, chunk)


def last_words(output: bytes) -> str:
    """Return the last few lines of some output as one, without what a terminal would obey."""
    lines = [line for line in output.decode(errors="replace").splitlines() if line.strip()]
    printable = "".join(c if c.isprintable() else " " for c in " ".join(lines[-_LINES_QUOTED:]))
    return " ".join(printable.split())[-_CHARACTERS_QUOTED:]


def ending(exit_code: int) -> str:
    """Say how a process ended."""
    with suppress(ValueError):  # a negative code is a signal's number
        return f"was killed by {signal.Signals(-exit_code).name}"
    return f"exited with code {exit_code}"
