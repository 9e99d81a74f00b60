"""Figures 1 and 2 of the hybrid paper: how many measurements recover a sparse vector."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic import planted
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.hybrid_fw_gp.sparse_recovery_claims import (
    CLAIMS,
    EXACT,
    HYBRID,
    MANY_ROWS,
    PAPER_SIZE,
)
from gaugebench.problems.losses.cauchy import Cauchy
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.penalties import Ball, Linear
from gaugebench.problems.problem import Problem
from gaugebench.problems.sparsifiers import L0, Lp
from gaugebench.reports.claims import Claim
from gaugebench.reports.plots import convergence, performance_profile
from gaugebench.reports.style import panels, shared_legend, solver_style
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Records
from gaugebench.solvers.result import Iterate

PGD = "ista[backtracking=False]"
P = 0.5
SUCCESS = 1e-3  # the relative error below which the signal counts as recovered
# Of 5e-4, 1e-3, 1.5e-3 and 3e-3, the one that recovers most often on draws outside the study.
WEIGHT_PER_ROW = 1e-3
BALLS = {"lp ball": Lp(P), "l0 ball": L0(), "l1 ball": Lp(1)}
SQUARED = {
    "lp ball": {HYBRID: HYBRID, "lp-PGD": "ista[backtracking=False, projection=irbp]", EXACT: PGD},
    "l0 ball": {"IHT": PGD},
    "l1 ball": {"l1-PGD": PGD},
    "lp penalty": {"half thresholding": PGD},
}
OWN_SOLVERS = {label for solvers in SQUARED.values() for label in solvers}


class _Design(NamedTuple):
    size: int
    rows: Sequence[int]
    trials: int
    judged_trials: int  # from MANY_ROWS on, where the claims are judged and runs are short
    limit: int  # in iterations
    ball_limit: int  # the same on the squared loss's lp ball, where IRBP is dear


def _design(scale: Scale) -> _Design:
    return at_scale(
        scale,
        smoke=_Design(50, (10, 50), 1, 1, 300, 300),
        standard=_Design(
            PAPER_SIZE, (200, 300, 400, 500, 600, 700, 850, 1000), 3, 10, 10_000, 3000
        ),
        paper=_Design(PAPER_SIZE, range(50, 1001, 50), 20, 20, 50_000, 50_000),
    )


class SparseRecovery(Experiment):
    """Recovery of a sparse vector from few measurements."""

    name = "sparse-recovery"
    source = (
        "Minimization over the nonconvex sparsity constraint using a hybrid first-order method, "
        "Figures 1 and 2"
    )

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        size, rows, trials, judged_trials, limit, ball_limit = _design(scale)
        more = f", and {judged_trials} from m = {MANY_ROWS}" if judged_trials != trials else ""
        return [
            Setting(f"n = {size:,}, a tenth of it nonzero; the noise is 1e-4.", "authors"),
            Setting("A is standard normal. Nonzeros are +-1; for the Cauchy loss, Gaussian too."),
            Setting("A run succeeds if its last point has a relative error below 1e-3.", "authors"),
            Setting("Each radius r is the truth's own level. Every step is 1/L.", "authors"),
            Setting("The start is 0.9 (r v / ||v||_1)^(1/p), with v uniform.", "authors"),
            Setting(f"p = {P}; m = {', '.join(map(str, rows))}; trials: {trials}{more}.", "ours"),
            Setting("lp-PGD projects by IRBP. All methods share the lp ball's start.", "ours"),
            Setting("lp-PGD with the exact projection is an addition, in no claim.", "ours"),
            Setting("Half thresholding's weight is m / 1000, tuned on other draws.", "ours"),
            Setting(
                f"A run ends at a certified 1e-6 or after {limit:,} iterations "
                f"({ball_limit:,} for the squared loss on the lp ball). Its time to recovery ends "
                "at the first iterate seen to succeed, checked every 20.",
                "ours",
            ),
        ]

    def cases(self, scale: Scale) -> Iterator[Case]:
        design = _design(scale)
        studies = [("squared", "+-1", model, solvers) for model, solvers in SQUARED.items()]
        studies += [("Cauchy", kind, "lp ball", {HYBRID: HYBRID}) for kind in ("+-1", "Gaussian")]
        for loss, nonzeros, model, solvers in studies:
            is_dear = (loss, model) == ("squared", "lp ball")
            budget = Budget(1e-6, design.ball_limit if is_dear else design.limit)
            study = {"loss": loss, "nonzeros": nonzeros, "model": model, "n": design.size}
            for m in design.rows:
                name = f"{loss}, {nonzeros}, {model}, m={m}"
                trials = design.judged_trials if m >= MANY_ROWS else design.trials
                yield Case(name, solvers, study | {"m": m}, trials, budget)

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        truth = planted.sparse_vector(rng, case["n"], case["n"] // 10, case["nonzeros"] == "+-1")
        shares = rng.uniform(size=truth.size)
        start = 0.9 * (Lp(P).value(truth).sum() * shares / shares.sum()) ** (1 / P)
        data = planted.measure(rng, truth, case["m"])
        times_of_success = []

        def watch(iterate: Iterate) -> dict[str, float]:
            error = data.error(iterate.x)
            if error < SUCCESS:
                times_of_success.append(iterate.time)
            return {"error": error}

        every = range(0, case.budget.max_iter or 0, 20)
        result = solve(_problem(case, data), x0=start, callback=watch, judge_at=every)
        error = data.error(result.x)
        success = error < SUCCESS
        return {
            "error": error,
            "success": success,
            "recovery_time": times_of_success[0] if success else np.nan,
        }

    def table(self, records: Records) -> Table:
        headers = {"recovery_time": "time to recovery (s)", "n_iter": "iterations"}
        formats = {"success": ".2f", "time to recovery (s)": ".3g", "iterations": ".0f"}
        runs = _runs(records).rename(columns=headers)
        summary = summarise(runs, ["loss", "nonzeros", "method", "m"], list(formats))
        caption = "The share of trials that succeed, and means; times count successes alone."
        table = Table(summary.drop(columns=["success sd", "iterations sd"]), caption, formats)
        runs["solved"] = runs["success"] == 1
        by = ["loss", "nonzeros", "m"]
        return table.with_winners(runs, headers["recovery_time"], by, name="method")

    def figures(self, records: Records) -> Mapping[str, Figure]:
        by_loss = _runs(records).groupby("loss", sort=False)
        curves = {f"{str(loss).lower()}-loss": _curves(str(loss), runs) for loss, runs in by_loss}
        return curves | _comparison(records.where(loss="squared"))

    def claims(self) -> Sequence[Claim]:
        return CLAIMS


def _problem(case: Case, data: planted.Planted) -> Problem:
    loss = (Cauchy if case["loss"] == "Cauchy" else LeastSquares)(data.A, data.b)
    if case["model"] == "lp penalty":
        return Problem(loss, Linear(WEIGHT_PER_ROW * case["m"]), sparsifier=Lp(P))
    sparsifier = BALLS[case["model"]]
    return Problem(loss, Ball(sparsifier.value(data.truth).sum()), sparsifier=sparsifier)


def _runs(records: Records) -> pd.DataFrame:
    """Name each method. An added solver meets several models, and is a method on each."""
    runs = records.frame.astype({"success": float, "recovery_time": float})
    solvers = runs["solver"]
    return runs.assign(
        method=solvers.where(solvers.isin(OWN_SOLVERS), solvers + ", " + runs["model"])
    )


def _comparison(records: Records) -> dict[str, Figure]:
    """Compare the methods by the error of x, since each minimises another objective."""
    if not records:
        return {}
    races = Records(
        replace(run, case=f"m={run.row['m']}", solver=method)
        for run, method in zip(records, _runs(records)["method"], strict=True)
    )
    profile = performance_profile(races, "recovery_time", lambda run: run.row["success"])
    profile.axes[0].set_xlabel("time to recovery, as a multiple of the best")
    profile.set_label("Performance profile with the squared loss. Solved means recovered.")
    return {
        "convergence-time": convergence(races, "time", "error", "relative error of x"),
        "convergence-iterations": convergence(races, "n_iter", "error", "relative error of x"),
        "profile": profile,
    }


def _curves(loss: str, runs: pd.DataFrame) -> Figure:
    figure, grid = panels(1, 2, sharex=True)
    for (method, nonzeros), own in runs.groupby(["method", "nonzeros"], sort=False):
        means = own.groupby("m")[["success", "recovery_time"]].mean()
        style = solver_style(str(method) if nonzeros == "+-1" else f"{method}, Gaussian nonzeros")
        for axes, column in zip(grid[0], means, strict=True):
            axes.plot(means[column], **style)
    grid[0, 0].set(xlabel="measurements m", ylabel="share of successes", ylim=(-0.03, 1.03))
    grid[0, 1].set(xlabel="measurements m", ylabel="time to recovery (s)")
    if runs["success"].any():
        grid[0, 1].set_yscale("log")
    figure.set_label(f"Recovery with the {loss} loss. Times are means over the successes.")
    shared_legend(figure)
    return figure
