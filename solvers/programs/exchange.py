"""The folder through which a program gets its problem and gives its answers."""

import shutil
import tempfile
from collections.abc import Mapping
from math import inf
from pathlib import Path
from time import monotonic, sleep
from typing import Any, NamedTuple, NoReturn

import numpy as np
from scipy import sparse

from gaugebench.numerics.checks import Array
from gaugebench.solvers.base import OutOfTime
from gaugebench.solvers.programs.process import Process, ending

_DOUBLE = np.dtype("<f8")
_POLL = 0.005  # the seconds between looks for an answer


class ProgramError(RuntimeError):
    """A program could not be started, or gave no usable answer."""


class Launch(NamedTuple):
    """A command, and the content of each file that it needs in its working folder, by path."""

    words: list[str]
    scripts: dict[str, bytes]


class Exchange:
    """A program's calls on one problem, in a temporary folder that `close` removes.

    A program that ``stays`` is started once, and waits for a line of input between its answers.
    """

    def __init__(self, launch: Launch, stays: bool) -> None:
        self._launch = launch
        self._stays = stays
        self._folder = Path(tempfile.mkdtemp(prefix="gaugebench-program-"))
        self._process: Process | None = None

    def pose(self, inputs: Mapping[str, Any]) -> None:
        """Write the scripts and the problem."""
        for name, content in self._launch.scripts.items():
            (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self._folder / name).write_bytes(content)
        for name, value in inputs.items():
            _write(self._folder, name, value)

    def ask(self, effort: int, patience: float = inf) -> tuple[Array, float] | None:
        """Return the answer at an effort and the seconds it claims, or None if it gives up.

        Raises `OutOfTime` if that takes more than ``patience`` seconds.
        """
        for name in "x.bin", "seconds.bin", "stalled":
            (self._folder / name).unlink(missing_ok=True)
        _write(self._folder, "effort", effort)
        self._wait(self._call(), patience)
        if (self._folder / "stalled").exists():
            return None
        answer, seconds = self._read("x.bin"), self._read("seconds.bin")
        if seconds.size != 1 or seconds[0] < 0:
            self.fail(f"must write one nonnegative number in seconds.bin, not {seconds[:3]}")
        return answer, float(seconds[0])

    def fail(self, fault: str) -> NoReturn:
        """Raise an error that says what the program did, and what it last printed."""
        raise ProgramError(self._describe(fault)) from None

    def close(self) -> None:
        """End the program, and remove its files."""
        if self._process:
            self._process.end()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _call(self) -> Process:
        if self._process and self._stays:
            self._process.wake()
            return self._process
        try:
            self._process = Process(self._launch.words, self._folder, has_input=self._stays)
        except FileNotFoundError:
            self.fail("was not found: install it, or give its path")
        except OSError as error:
            self.fail(f"cannot be started: {error.strerror}")
        return self._process

    def _wait(self, process: Process, patience: float) -> None:
        called_at = monotonic()
        while (exit_code := process.exit_code()) is None:
            if self._stays and self._has_answered():
                return
            if monotonic() - called_at > patience:
                raise OutOfTime(self._describe("was ended at the time limit"))
            sleep(_POLL)
        process.end()  # what it left running would disturb the next call
        if exit_code != 0:
            self.fail(ending(exit_code))

    def _has_answered(self) -> bool:
        seconds = self._folder / "seconds.bin"  # it is written last
        is_timed = seconds.is_file() and seconds.stat().st_size > 0
        return is_timed or (self._folder / "stalled").exists()

    def _read(self, name: str) -> Array:
        path = self._folder / name
        if not path.is_file():
            self.fail(f"wrote no {name}")
        size = path.stat().st_size
        if size % _DOUBLE.itemsize:
            self.fail(f"wrote {size} bytes in {name}, which must hold binary doubles of 8 each")
        values = np.fromfile(path, _DOUBLE)
        if not np.isfinite(values).all():
            self.fail(f"wrote NaN or infinity in {name}")
        return values

    def _describe(self, fault: str) -> str:
        output = ""
        if self._process:
            self._process.end()
            output = self._process.last_output()
        description = f"{self._launch.words[0]} {fault}"
        return f"{description}; its last output: {output}" if output else description


def _write(folder: Path, name: str, value: Any) -> None:
    """Write text as NAME.txt, numbers as NAME.bin, and a sparse matrix as three such files."""
    if isinstance(value, str):
        (folder / f"{name}.txt").write_bytes(f"{value}\n".encode())
    elif sparse.issparse(value):
        entries = value.tocsc().tocoo()
        _write(folder, f"{name}_rows", entries.row + 1)  # R, MATLAB and Julia count from 1
        _write(folder, f"{name}_columns", entries.col + 1)
        _write(folder, f"{name}_values", entries.data)
    elif np.asarray(value).dtype.kind in "biuf":
        np.asarray(value, _DOUBLE).ravel(order="F").tofile(folder / f"{name}.bin")
    else:
        raise TypeError(
            f"a program's input {name!r} must be text, real numbers or a sparse matrix, "
            f"not {type(value).__name__}"
        )
