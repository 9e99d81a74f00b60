"""The cost of turning a store into a report."""

import shutil
import subprocess
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import gaugebench as gb
from gaugebench._cli import main
from gaugebench.experiments.publish import publish
from gaugebench.experiments.registry import EXPERIMENTS
from gaugebench.reports.tables import comparison_table
from gaugebench.runner.plan import Scale, Solve
from gaugebench.runner.suite import run_studies

from .measure import seconds, sized
from .private import Outcome, Records, Store, planned_runs

_JUDGED_ITERATES = 60
_EXPERIMENTS = sized([], ["latent-group-prox"])  # none stands for all


class Large(gb.Experiment):
    """Forty cases, five solvers and a hundred trials."""

    name = "large-report"
    compares_solvers = sized(True, False)

    def cases(self, scale: Scale) -> Iterable[gb.Case]:
        solvers = ["hybrid-fw-gp", "irbp", "lcpp", "fw-zeng", "lp-global"]
        for size in range(sized(40, 2)):
            yield gb.Case(f"size={size}", solvers, {"size": size}, trials=sized(100, 2))

    def run(self, case: gb.Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        raise NotImplementedError("the records are invented")

    def table(self, records: Records) -> gb.Table:
        return comparison_table(records)


def _invented(key: str, rng: np.random.Generator) -> Outcome:
    trace = {
        "n_iter": np.arange(_JUDGED_ITERATES),
        "time": rng.random(_JUDGED_ITERATES).cumsum() * rng.lognormal(-8),
    }
    for column in "objective", "gap", "relative_gap", "infeasibility", "relative_infeasibility":
        trace[column] = rng.uniform(0.5, 1, _JUDGED_ITERATES).cumprod()
    ends = {name: trace[name][-1] for name in trace if name != "relative_infeasibility"}
    return Outcome(key, {**ends, "status": gb.Status.CONVERGED, "trace": trace})


class Report:
    """`gaugebench report` on 20,000 stored runs with their traces, from reading to the page."""

    timeout = 300
    number, repeat, rounds, warmup_time = 1, 1, 1, 0

    def setup(self) -> None:
        EXPERIMENTS.register(Large)
        self._scratch = TemporaryDirectory()
        self.folder = Path(self._scratch.name)
        run_studies([Large()], self.folder, skip={Large.name: "to be invented"})
        store, rng = Store(self.folder), np.random.default_rng(0)
        plan: Any = store.read_plan(str(store.current()))
        for run in planned_runs(plan["experiments"]):
            store.save(run.key, _invented(run.key, rng).encode())

    def teardown(self) -> None:
        self._scratch.cleanup()

    def time_20_000_runs(self) -> None:
        (section,), _ = publish(self.folder)
        if section.faults or len(section.records.ran()) != sized(20_000, 20):
            raise RuntimeError(f"the report is incomplete: {section.faults}")


def _command(*words: str) -> None:
    subprocess.run([sys.executable, "-m", "gaugebench", *words], check=True, capture_output=True)


class SmokeReport:
    """The whole command `gaugebench report` on the smoke scale: from nothing, and once more.

    The targets are a quarter of what c5ecfd0 takes from nothing, and seconds.
    """

    timeout = 3600  # a first run compiles every solver
    unit = "seconds"
    params = ["first", "unchanged"]
    param_names = ["report"]

    def setup_cache(self) -> dict[str, float]:
        run = sized(_command, lambda *words: main(words))
        run("reproduce", *_EXPERIMENTS, "--scale", "smoke", "--out", "runs")
        shutil.copytree("runs/store", "report/store")
        times = {report: seconds(lambda: run("report", "report")) for report in self.params}
        if not any(Path("report").glob("*/*.pdf")):
            raise RuntimeError("the report has no figure")
        return times

    def track_wait(self, times: dict[str, float], report: str) -> float:
        return times[report]
