"""Whole regularisation paths against glmnet, celer, scikit-learn and adelie."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.ours import designs
from gaugebench.experiments.ours.path_routines import PEERS, OurPath, loosest_tolerance
from gaugebench.experiments.ours.speedups import faster_by, faster_on_every_case
from gaugebench.experiments.ours.whole_path import ACCURACY, WholePath
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.plots import performance_profile
from gaugebench.reports.tables import Table, count_statuses
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Records
from gaugebench.solvers import registry
from gaugebench.solvers.base import Solver

_OURS = OurPath.name
_AT_SMOKE = {  # R takes longer to start than all the rest to run
    "Lasso, Gaussian": tuple(PEERS),
    "logistic, MNIST": ("celer", "adelie"),
}


class LassoPath(Experiment):
    """Paths of 100 weights against glmnet, celer, scikit-learn and adelie."""

    name = "lasso-path"
    source = "gaugebench's own comparison; its claims are the project's targets"
    key_figure = "profile"
    datasets = ("dorothea", "mnist")

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        lines = [
            designs.DESCRIPTION,
            "100 weights, geometric from the least that gives zero down to a hundredth of it.",
            "gaugebench is charged the wall time of the public call of path, with the problem's "
            "construction from the arrays, the choice of the weights, and a proof of a relative "
            "gap of 1e-6 at each.",
            "A peer is charged the wall time of one call of its own routine for paths, and proves "
            "nothing. Its tolerance is the loosest power of sqrt(10) at which every objective is "
            "within a relative 1e-6 of the optimum, itself proved to 1e-9. The search for that "
            "tolerance is not timed.",
            "All run on one thread, and get the same matrix stored by column. Imports, compilation "
            "and a peer's conversions are not timed. glmnet and adelie run in processes of their "
            "own and time their own calls, without starting up or reading the data.",
            "glmnet does not standardise, ends no path early, has its column names made beforehand "
            "and its pmax cut to four times the rows. celer prunes, and takes Newton steps on the "
            "logistic loss. On the MNIST Lasso, glmnet, scikit-learn and adelie use covariances. "
            "scikit-learn has no warm start in LIBLINEAR, so it fits each logistic weight anew.",
            at_scale(
                scale,
                smoke="One trial of two cases on 150 rows, the second without glmnet and sklearn.",
                standard="Three trials against glmnet alone, of which the claims speak. The other "
                "peers take minutes, and run at the paper scale or with --solver.",
                paper="Ten trials.",
            ),
        ]
        return [Setting(line, "ours") for line in lines]

    def cases(self, scale: Scale) -> Iterator[Case]:
        for model, data in designs.TASKS:
            name = f"{model}, {data}"
            peers = at_scale(scale, smoke=_AT_SMOKE.get(name), standard=["glmnet"], paper=PEERS)
            if peers:
                yield Case(
                    name,
                    [_OURS, *peers],
                    {"model": model, "data": data, "reduced": scale == "smoke"},
                    trials=at_scale(scale, smoke=1, standard=3, paper=10),
                    budget=Budget(
                        ACCURACY, max_time=at_scale(scale, smoke=60, standard=300, paper=1800)
                    ),
                )

    def solver(self, spec: str) -> Solver:
        if spec in PEERS:
            return PEERS[spec]()
        return OurPath(None if spec == _OURS else registry.create(spec))

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        seed = int(rng.integers(2**32)) if case["data"] == "Gaussian" else 0  # the rest is fixed
        path = instance(case["model"], case["data"], case["reduced"], seed)
        result = solve(path)
        return {"peer_tolerance": loosest_tolerance(path, result.solver)}

    def table(self, records: Records) -> Table:
        runs = records.frame
        frame = runs.groupby(["case", "solver"], sort=False).agg(
            tolerance=("peer_tolerance", "min"),
            error=("relative_gap", "max"),
            status=("status", count_statuses),
        )
        times = _times(runs).groupby("case").median()
        frame.insert(0, "time (s)", times.stack())
        frame.insert(1, "speed-up", times.div(times.get(_OURS, np.nan), axis=0).stack())
        frame["time (s) sd"] = _times(runs).groupby("case").std().stack()
        caption = (
            "Median wall time for a path whose every objective is within a relative 1e-6 of the "
            "optimum, which gaugebench alone proves. A speed-up is the row's time over that of "
            "gaugebench. The tolerance is the peer's own, and the error the largest on any path. "
            "The times of glmnet and adelie are self-reported."
        )
        formats = {"time (s)": ".3f", "speed-up": ".1f", "tolerance": ".0e", "error": ".0e"}
        table = Table(frame.reset_index(), caption, formats)
        return table.with_winners(runs.rename(columns={"time": "time (s)"}), "time (s)")

    def figures(self, records: Records) -> Mapping[str, Figure]:
        return {"profile": performance_profile(records)}

    def claims(self) -> Sequence[Claim]:
        def target(text: str, goal: str, rule: str, check: Callable[[Records], Finding]) -> Claim:
            speedup = "; a speed-up is glmnet's wall time over ours, with its interval over trials"
            explanation = (
                "Our time includes the problem's construction and a proof at every weight, and "
                "glmnet's is that of a user who knew the loosest threshold that would do. Times "
                "depend on the machine and its load: run with --jobs 1 on an idle one."
            )
            others = tuple(peer for peer in PEERS if peer != "glmnet")
            return Claim(text, goal, rule + speedup, check, explanation, others, kind="ours")

        return [
            target(
                "Every Lasso path is faster than glmnet's",
                "our target: faster on all three",
                "every speed-up is above 1",
                partial(_judge, "Lasso", faster_on_every_case),
            ),
            target(
                "Lasso paths are three times faster than glmnet's",
                "our target: 3 in geometric mean",
                "the geometric mean of the three speed-ups is above 3",
                partial(_judge, "Lasso", partial(faster_by, 3)),
            ),
            target(
                "Logistic paths are twice as fast as glmnet's",
                "our target: 2 in geometric mean",
                "the geometric mean of the two speed-ups is above 2",
                partial(_judge, "logistic", partial(faster_by, 2)),
            ),
        ]


@lru_cache(maxsize=1)  # the runs on an instance follow one another
def instance(model: str, data: str, reduced: bool, seed: int) -> WholePath:
    """Return a case's data with its proved optima."""
    A, b = designs.load(data, reduced, np.random.default_rng(seed))
    return WholePath.proved(A, b, is_logistic=model == "logistic")


def _times(runs: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each case and trial, and a column for each solver; NaN if inaccurate."""
    accurate = runs.assign(time=runs["time"].where(runs["status"] == "converged"))
    return accurate.pivot(index=["case", "trial"], columns="solver", values="time")


def _judge(model: str, rule: Callable[[pd.DataFrame], Finding], records: Records) -> Finding:
    """Apply a rule to the speed-ups on a model, with a row for each trial."""
    records = records.where(model=model)
    if any(run.status != "converged" for run in records.where(solver=_OURS)):
        return Finding("gaugebench did not prove every path", False)
    times = _times(records.frame)
    if "glmnet" not in times or times["glmnet"].isna().any():
        return Finding("glmnet did not run, or did not reach 1e-6, on some case", None)
    cases = records.frame["case"].unique()
    finding = rule((times["glmnet"] / times[_OURS]).unstack("case")[cases])
    if records[0].parameters["reduced"]:
        return Finding(f"{finding.measured}; at sizes too small to tell", None)
    return finding
