"""The default solver against the fastest packages for the Lasso and sparse logistic regression."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from math import inf, isfinite, isnan, nan
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.ours import designs
from gaugebench.experiments.ours.speedups import faster_by, faster_on_every_case
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.logistic import Logistic
from gaugebench.problems.penalties import Linear
from gaugebench.problems.problem import Problem
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.plots import performance_profile
from gaugebench.reports.tables import Table, count_statuses
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers import driver
from gaugebench.solvers.result import Result

_OURS = "working-set"
_PEERS = "celer", "skglm", "sklearn"
_RERUN = *_PEERS, "cvxpy"  # the black boxes, for records that do not say how they were timed
_ACCURACY = 1e-6
_REFERENCE_GAP = 1e-9
_FASTEST_SKGLM = {  # where its defaults are not the fastest settings found
    "Lasso, MNIST, 0.1": "skglm[initial_size=10]",
    "Lasso, MNIST, 0.01": "skglm[gram=True]",
    "Lasso, Gaussian, 0.1": "skglm[initial_size=10]",
    "logistic, MNIST, 0.1": "skglm[initial_size=10]",
}
_FAR_BEHIND = {  # peers that take at least twice the best one's time, by both criteria
    "Lasso, Dorothea, 0.1": ("skglm", "sklearn"),
    "Lasso, Dorothea, 0.01": ("sklearn",),
    "Lasso, MNIST, 0.01": ("celer",),
    "Lasso, Gaussian, 0.01": ("sklearn",),
    "logistic, Dorothea, 0.1": ("sklearn",),
    "logistic, Dorothea, 0.01": ("sklearn",),
    "logistic, MNIST, 0.01": ("celer", "skglm"),
}

Criterion = Callable[[Record], float]
"""A run's wall time to 1e-6: infinite if it never got there, and NaN if that was not recorded."""


class LassoPeers(Experiment):
    """The working-set solver against celer, skglm and scikit-learn."""

    name = "lasso-peers"
    source = "gaugebench's own comparison; its claims are the project's targets"
    datasets = ("dorothea", "mnist")
    compares_solvers = True

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        lines = [
            designs.DESCRIPTION,
            "The weight is 0.1 or 0.01 of the least weight that gives zero.",
            "working-set is charged the wall time of posing the problem and of the whole call of "
            "solve, from zero to a proved relative gap of 1e-6, checks and certificates included.",
            "A peer runs from scratch at tolerances that fall from 0.1 by factors of sqrt(10), and "
            "is charged the wall time of one call alone. By the true criterion that is the first "
            "whose objective is within a relative 1e-6 of the optimum, itself proved to 1e-9. By "
            "the proved criterion it is the first that our certificate confirms.",
            "All run on one thread. Imports, compilation and peers' input checks are not timed.",
            "Every solver gets the same matrix stored by column, the layout that all of them "
            "prefer. Peers' other conversions (32-bit indices, rows for LIBLINEAR, dropping zero "
            "columns for skglm's Gram solver) are not timed.",
            "Peers use the settings found fastest to a proved gap on each case: a first working "
            "set of 10 or 100, and the Gram matrix on MNIST where it pays. working-set keeps its "
            "defaults.",
            "The convergence curves show each solver's own time, without judging. Each point of a "
            "peer's curve is one call.",
            "spgl1 has no penalised form, and cvxpy is not meant for these sizes.",
            at_scale(
                scale,
                smoke="One trial on about 150 rows, and without skglm, which compiles slowly.",
                standard="Three trials. A peer is left out of a case on which it takes at least "
                "twice the best peer's time by both criteria.",
                paper="Ten trials.",
            ),
        ]
        return [Setting(line, "ours") for line in lines]

    def cases(self, scale: Scale) -> Iterator[Case]:
        for (model, data), fraction in product(designs.TASKS, (0.1, 0.01)):
            name = f"{model}, {data}, {fraction}"
            specs = {solver: solver for solver in (_OURS, *_PEERS)}
            specs["skglm"] = _FASTEST_SKGLM.get(name, "skglm")
            far_behind: Sequence[str] = _FAR_BEHIND.get(name, ())
            left_out = at_scale(scale, smoke=["skglm"], standard=far_behind, paper=[])
            yield Case(
                name,
                {solver: spec for solver, spec in specs.items() if solver not in left_out},
                {"model": model, "data": data, "fraction": fraction, "reduced": scale == "smoke"},
                trials=at_scale(scale, smoke=1, standard=3, paper=10),
                budget=Budget(
                    _ACCURACY, max_time=at_scale(scale, smoke=20, standard=120, paper=600)
                ),
            )

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        A, b = designs.load(case["data"], case["reduced"], rng)
        loss_class = LeastSquares if case["model"] == "Lasso" else Logistic
        loss = loss_class(A, b)
        penalty = Linear(case["fraction"] * np.abs(loss.gradient(loss.origin())).max())
        problem = Problem(loss, penalty)
        result = solve(problem)
        measured: dict[str, float] = {"nonzeros": int(np.count_nonzero(result.x))}
        if result.timing != "cumulative":
            measured["accurate_call_time"] = _accurate_call_time(problem, result)
        elif result.solver == _OURS:
            measured["call_time"] = _call_time(lambda: Problem(loss_class(A, b), penalty))
        return measured

    def table(self, records: Records) -> Table:
        runs = records.frame.copy()
        frame = runs.groupby(["case", "solver"], sort=False).agg(
            time=("time", "median"),
            gap=("relative_gap", "max"),
            nonzeros=("nonzeros", "median"),
            status=("status", count_statuses),
        )
        formats = {"own time (s)": ".4f", "relative gap": ".0e", "nonzeros": ".0f"}
        headline = {}
        for name, criterion in ("true", _to_true_error), ("proved", _to_proved_gap):
            runs[f"{name} (s)"] = [criterion(run) for run in records]
            times = _wall_times(records, criterion).groupby("case", sort=False).median()
            headline[f"{name} (s)"] = times.stack()
            headline[f"{name} speed-up"] = times.div(times.get(_OURS, nan), axis=0).stack()
            formats |= {f"{name} (s)": ".4f", f"{name} speed-up": ".1f"}
        frame = pd.DataFrame(headline).reindex(frame.index).join(frame)
        frame = frame.rename(columns={"time": "own time (s)", "gap": "relative gap"})
        timed = runs.rename(columns={"time": "own time (s)"}).replace(inf, nan)
        for column in "true (s)", "proved (s)", "own time (s)":
            spreads = timed.groupby(["case", "solver"])[column].std()
            frame[f"{column} sd"] = spreads.where(np.isfinite(frame[column]).reindex(spreads.index))
        caption = (
            "Median wall time to a true relative error of 1e-6 and to a proved one; working-set "
            "proves its answer in both. A speed-up is the row's time over that of working-set. Own "
            "time is to the last point, without judging, and the gap is the largest left there."
        )
        runs["solved"] = True  # a run that did not get there has no finite time
        table = Table(frame.reset_index(), caption, formats)
        return table.with_winners(runs, "true (s)").with_winners(runs, "proved (s)")

    def figures(self, records: Records) -> Mapping[str, Figure]:
        timed = Records(replace(run, time=_to_true_error(run)) for run in records)
        if any(isnan(run.time) for run in timed):
            return {}
        profile = performance_profile(timed, solved=lambda run: isfinite(run.time))
        cost = "The cost is the wall time to a true error of 1e-6, as in the table."
        profile.set_label(f"{profile.get_label()} {cost}")
        return {"profile": profile}

    def claims(self) -> Sequence[Claim]:
        def target(text: str, goal: str, rule: str, check: Callable[[Records], Finding]) -> Claim:
            speedup = (
                "; a speed-up is the wall time of the best peer's call to a true error of 1e-6 "
                "over that of working-set's whole solve, with its interval over trials"
            )
            explanation = (
                "Our time includes the proof of the answer, and the peer's is that of a user who "
                "knew the loosest tolerance that would do. Times depend on the machine and its "
                "load: run with --jobs 1 on an idle one. More trials narrow an interval."
            )
            return Claim(text, goal, rule + speedup, check, explanation, _PEERS, kind="ours")

        return [
            target(
                "working-set beats the best peer on every Lasso case",
                "our target: faster on all six",
                "every speed-up is above 1",
                partial(_judge, "Lasso", faster_on_every_case),
            ),
            target(
                "working-set is three times faster on the Lasso",
                "our target: 3 in geometric mean",
                "the geometric mean of the six speed-ups is above 3",
                partial(_judge, "Lasso", partial(faster_by, 3)),
            ),
            target(
                "working-set keeps up with the best peer on logistic regression",
                "our target: no slower on any case",
                "every speed-up is above 1",
                partial(_judge, "logistic", faster_on_every_case),
            ),
        ]


def _call_time(pose: Callable[[], Problem]) -> float:
    """Return what a caller waits to pose the problem and have it solved, with no curve to draw."""
    start = perf_counter()
    result = driver.solve(pose(), _OURS, tol=_ACCURACY)
    seconds = perf_counter() - start
    return seconds if result.status == "converged" else inf


def _accurate_call_time(problem: Problem, result: Result) -> float:
    """Return the time of a peer's first call whose objective is truly within `_ACCURACY`.

    The reference owes nothing to the solver that finds it, since the certificate proves it.
    """
    reference = driver.solve(problem, _OURS, x0=result.x, tol=_REFERENCE_GAP)
    if reference.status != "converged":
        raise RuntimeError(f"the reference optimum is not proved: its solve {reference.status}")
    calls = result.trace
    accurate = calls["time"][calls["objective"] <= reference.objective * (1 + _ACCURACY)]
    return float(accurate.iloc[0]) if accurate.size else inf


def _to_proved_gap(run: Record) -> float:
    """A peer's time is that of its last call; any other solver's is that of the whole solve."""
    if run.status != "converged":
        return inf
    if _is_peer(run):
        return run.time
    has_defaults = (run.spec or run.solver) == _OURS
    return run.measurements.get("call_time", run.wall_time) if has_defaults else run.wall_time


def _to_true_error(run: Record) -> float:
    if _is_peer(run):
        return run.measurements.get("accurate_call_time", nan)
    return _to_proved_gap(run)


def _is_peer(run: Record) -> bool:
    if run.timing:
        return run.timing != "cumulative"
    return (run.spec or run.solver).partition("[")[0] in _RERUN


def _wall_times(records: Records, criterion: Criterion) -> pd.DataFrame:
    """Return a row for each case and trial, and a column for each solver."""
    times: dict[str, dict[tuple[str, int], float]] = {}
    for run in records:
        times.setdefault(run.solver, {})[run.case, run.trial] = criterion(run)
    instances = dict.fromkeys((run.case, run.trial) for run in records)
    return pd.DataFrame(times, pd.MultiIndex.from_tuples(instances, names=["case", "trial"]))


def _speedups(records: Records, criterion: Criterion) -> pd.DataFrame:
    """Return the best peer's time over ours, with a row for each trial and a column for each case.

    The best peer is that with the least median time on the case. Without one there is NaN.
    """
    speedups = {}
    for case, times in _wall_times(records, criterion).groupby("case", sort=False):
        times = times.droplevel("case")
        medians = times.drop(columns=_OURS).median().dropna()
        best_peer = nan if medians.empty else times[medians.idxmin()]
        speedups[case] = best_peer / times[_OURS]
    return pd.DataFrame(speedups)


def _judge(model: str, rule: Callable[[pd.DataFrame], Finding], records: Records) -> Finding:
    """Apply a rule to the true speed-ups on one model, and mention the proved ones."""
    records = records.where(model=model)
    if any(run.status != "converged" for run in records.where(solver=_OURS)):
        return Finding("working-set did not prove its answer on every case", False)
    speedups = _speedups(records, _to_true_error)
    if not np.isfinite(speedups.to_numpy()).all():
        return Finding("on some case no peer reached 1e-6, or no wall time is recorded", None)
    finding = rule(speedups)
    proved = rule(_speedups(records, _to_proved_gap))
    measured = f"{finding.measured}; with the peers driven to a proved gap, {proved.measured}"
    if records[0].parameters["reduced"]:
        return Finding(f"{measured}; at sizes too small to tell", None)
    return replace(finding, measured=measured)
