"""A black box in another language, or in another Python environment."""

import hashlib
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.foreign import copied
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.penalties import Linear
from gaugebench.solvers.base import Restart
from gaugebench.solvers.black_box import BlackBox, Call
from gaugebench.solvers.clock import patience, rehearsal, untimed
from gaugebench.solvers.programs.command import resolve
from gaugebench.solvers.programs.exchange import Exchange, Launch
from gaugebench.solvers.requirements import needs, needs_real_vector, needs_stored_matrix

_START_UP = 30.0  # the seconds beyond the time limit that a staying program has for starting
_BYTES_AS_TEXT = "latin-1"  # any bytes survive it


class Program(BlackBox):
    """A `BlackBox` that is a command, and exchanges files of raw doubles with us.

    A subclass sets ``name`` and `command`. The command runs in a temporary folder that holds the
    `inputs` and ``effort.bin``. It writes its answer to ``x.bin``, and then the seconds that its
    solve took to ``seconds.bin``; or it gives up by creating the file ``stalled``. That time is
    marked as self-reported, and counts as the wall time of the call if it exceeds that.

    Attributes
    ----------
    command : tuple of str
        The executable and its arguments; no shell reads them. Paths start from the folder of the
        class's file. An argument that names a file is copied to the temporary folder, and its
        content is part of the key under which runs are stored.
    files : tuple of str
        Further files or folders that the script needs, which are treated alike.
    losses : tuple of classes
        The losses that the script handles; `LeastSquares` by default.
    stays : bool
        Whether the program, once it has answered, waits for a line on its standard input and then
        reads the next effort. Otherwise it exits, and is started again for each.

    Examples
    --------
    >>> class InR(Program):
    ...     name = "in-r"
    ...     command = ("Rscript", "fit.R")
    """

    command: Sequence[str] = ()
    files: ClassVar[Sequence[str]] = ()
    losses: ClassVar[tuple[type, ...]] = (LeastSquares,)
    stays: ClassVar[bool] = False

    def unsupported(self, problem: Any) -> str | None:
        """Refuse whatever the default `inputs` cannot state. Override the two together."""
        reason = (
            needs(problem, "loss", *self.losses)
            or needs(problem, "penalty", Linear)
            or needs(problem, "atoms", L1)
            or needs(problem, "sparsifier", None)
            or needs_real_vector(problem)
            or needs_stored_matrix(problem)
        )
        if reason:
            return reason
        loss, atoms = problem.loss, problem.atoms
        if loss.has_intercept or loss.weights is not None or loss.ridge > 0:
            return "takes no intercept, weights or ridge"
        if atoms.nonnegative or (atoms.flat_weights(problem.shape[0]) != 1).any():
            return "needs the plain l1 norm"
        return None

    def inputs(self, problem: Any, x0: Array) -> Mapping[str, Any]:
        """Return what the program is given, once and off the clock.

        By default it is to minimise the sum of the rows' losses plus ``weight`` times the l1 norm.

        Parameters
        ----------
        problem : one of `forms`, or whatever `set_up` returned
        x0 : array

        Returns
        -------
        mapping
            By name, text for ``NAME.txt``, or numbers for ``NAME.bin``, which lists a matrix
            column by column. A sparse matrix becomes ``NAME_rows.bin``, ``NAME_columns.bin`` and
            ``NAME_values.bin``, with indices from 1.
        """
        loss = problem.loss
        inputs = {"loss": type(loss).__name__, "shape": loss.A.shape, "x0": x0}
        inputs |= {"A": loss.A.matrix, "b": loss.b}
        if isinstance(getattr(problem, "penalty", None), Linear):
            inputs["weight"] = problem.penalty.weight / loss.scale
        return inputs

    def version(self) -> str:
        """Return text that changes when the installed program does, so that runs are repeated.

        By default it is a hash of the executable, which cannot tell of a library's upgrade.
        """
        executable = shutil.which(self._launch().words[0])
        if executable is None:
            return "absent"
        with Path(executable).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def solve(self, problem: Any, x0: Array, effort: int) -> Array | None:
        """Run the program for one effort alone, as to try out a script."""
        with closing(Exchange(self._launch(), self.stays)) as exchange:
            exchange.pose(self.inputs(problem, x0))
            reply = exchange.ask(effort)
        return None if reply is None else reply[0]

    def _rehearse(self, call: Call) -> None:
        if self.stays:  # a program that exits has nothing to keep warm
            with rehearsal(allowance=_START_UP):
                call(0)

    @contextmanager
    def _calls(self, problem: Any, x0: Array) -> Iterator[Call]:
        def call(effort: int) -> Restart | None:
            if (reply := exchange.ask(effort, patience())) is None:
                return None
            answer, seconds = reply
            with untimed():
                x = self.restore(prepared, answer)
            if isinstance(x, np.ndarray):
                if x.size != x0.size:
                    exchange.fail(f"wrote {x.size} numbers in x.bin, but x has {x0.size}")
                x = x.reshape(x0.shape, order="F")
            return Restart(x, seconds=seconds)

        with closing(Exchange(self._launch(), self.stays)) as exchange:
            with untimed():
                prepared = self.set_up(problem, copied(x0))
                exchange.pose(self.inputs(prepared, copied(x0)))
            yield call

    def __getstate__(self) -> dict[str, Any]:
        """A pickle carries the scripts, so they reach any worker and enter the store's key."""
        words, scripts = self._launch()
        texts = {name: content.decode(_BYTES_AS_TEXT) for name, content in scripts.items()}
        return {**vars(self), "_carried": [words, texts, self.version()]}

    def _launch(self) -> Launch:
        if "_carried" in vars(self):
            words, texts, _ = vars(self)["_carried"]
            return Launch(words, {name: t.encode(_BYTES_AS_TEXT) for name, t in texts.items()})
        words, scripts = resolve(self)
        return Launch(words, {name: path.read_bytes() for name, path in scripts.items()})
