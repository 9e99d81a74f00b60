"""The settings of one command."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from gaugebench.numerics import checks
from gaugebench.runner.plan import Scale
from gaugebench.solvers import registry

_HANG_LIMITS = {"smoke": 120.0, "standard": 600.0, "paper": 3600.0}
_POWERS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


@dataclass(frozen=True)
class Options:
    """What to run besides the studies' own plans, and within which limits.

    Attributes
    ----------
    scale : "smoke", "standard" or "paper"
    seed : int
    trials : int, optional
        Replaces the number of trials of every case.
    solvers : sequence of str
        Specs or grids added to every case. Where one does not apply, its runs are skipped.
    plugins : sequence of paths
        Files that define solvers.
    max_time : float, optional
        Replaces the time limit of every solve.
    jobs : int, optional
        Local worker processes; by default one for each fast physical core that may be used.
    memory_limit : int or str, optional
        The resident bytes a worker may hold, or a size such as ``"4GB"``. By default, four fifths
        of the machine's memory.
    hang_limit : float, optional
        The seconds a run may go without a sign of life where no time limit applies. By default
        120, 600 or 3600, with the scale.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then replace the local ones.
    """

    scale: Scale = "standard"
    seed: int = 0
    trials: int | None = None
    solvers: Sequence[str] = ()
    plugins: Sequence[str | Path] = ()
    max_time: float | None = None
    jobs: int | None = None
    memory_limit: int | str | None = None
    hang_limit: float | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        checks.one_of("scale", self.scale, get_args(Scale))
        checks.store(self, seed=checks.count("seed", self.seed))
        specs = tuple(spec for grid in self.solvers for spec in registry.expand(grid))
        checks.store(self, solvers=specs)
        for name in "trials", "jobs":
            number = getattr(self, name)
            if number is not None:
                checks.store(self, **{name: checks.count(name, number, least=1)})
        for name in "max_time", "hang_limit":
            seconds = getattr(self, name)
            if seconds is not None:
                checks.store(self, **{name: checks.positive(name, seconds)})
        self.limits()  # raises for a bad memory_limit

    def limits(self) -> "Limits":
        """Return the limits that a worker's supervisor enforces."""
        memory = None if self.memory_limit is None else _bytes(self.memory_limit)
        hang = _HANG_LIMITS[self.scale] if self.hang_limit is None else self.hang_limit
        return Limits(hang, memory)


@dataclass(frozen=True)
class Limits:
    """The seconds of silence and the bytes of memory after which a worker is killed."""

    hang: float
    memory: int | None


def _bytes(size: int | str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d*)?)\s*(?:([kmgt])(i)?)?b?", str(size).strip().lower())
    if match is not None:
        number, prefix, binary = match.groups(default="")
        base = 1024 if binary else 1000  # GiB or GB
        count = int(float(number) * base ** _POWERS[prefix])
        if count >= 10**6:
            return count
    raise ValueError(f"memory_limit must be a size of 1MB or more, such as '4GB', got {size!r}")
