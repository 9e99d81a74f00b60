"""What isolation and the store add to the cost of a run."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import gaugebench as gb
from gaugebench.runner.options import Options
from gaugebench.runner.plan import Scale, Solve, Study
from gaugebench.runner.suite import run_studies

from .measure import seconds, sized

_RUNS = sized(1000, 2)


class Trivial(Study):
    """A soft threshold of ten numbers, so that nearly all of a run's cost is overhead."""

    name = "trivial"

    def cases(self, scale: Scale) -> Iterable[gb.Case]:
        return [gb.Case("only", ["ista"], trials=_RUNS)]

    def run(self, case: gb.Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        result = solve(gb.Problem(gb.SquaredDistance(rng.standard_normal(10)), gb.Linear(0.5)))
        return {"nonzeros": np.count_nonzero(result.x)}


class Overhead:
    """A whole command with one job, from planning to the manifest, over its number of runs."""

    timeout = 300
    unit = "ms"

    def setup(self) -> None:
        self._scratch = TemporaryDirectory()

    def teardown(self) -> None:
        self._scratch.cleanup()

    def _command(self) -> None:
        records = run_studies([Trivial()], Path(self._scratch.name), Options(jobs=1))
        if len(records.ran()) != _RUNS:
            raise RuntimeError(f"a run failed: {records[0].reason}")

    def track_per_run(self) -> float:
        return 1000 * seconds(self._command) / _RUNS

    def track_per_reused_run(self) -> float:
        self._command()
        return 1000 * seconds(self._command) / _RUNS
