"""Table 2 of the hybrid paper: four local methods project a long vector onto an lp ball."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic.lp_ball import projection
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.hybrid_fw_gp.lp_projection_claims import (
    CLAIMS,
    HYBRID,
    PAPER_SIZE,
    PUBLISHED,
    SOLVED,
    at_paper_size,
    is_cut_short,
    succeeds,
)
from gaugebench.numerics.checks import Array
from gaugebench.reports.claims import Claim
from gaugebench.reports.plots import performance_profile
from gaugebench.reports.style import panels, shared_legend, solver_style
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Records

EXPONENTS = (0.1, 0.3, 0.5, 0.7, 0.9)
TIME_LIMIT = 200  # in seconds
_COLUMNS = {  # the header and format of each measurement; the first four are Table 2's
    "objective": ("objective", ".2f"),
    "r_opt": ("R_opt", ".2e"),
    "r_fea": ("R_fea", ".3g"),
    "time": ("time (s)", ".3g"),
    "excess": ("excess", ".4g"),
    "nonzeros": ("nonzeros", ".0f"),
}


class _Design(NamedTuple):
    size: int
    trials: int
    zeng_iterations: int | None  # in place of the time limit, which FW-Zeng alone would reach


def _design(scale: Scale) -> _Design:
    return at_scale(
        scale,
        smoke=_Design(2000, trials=1, zeng_iterations=300),
        standard=_Design(PAPER_SIZE, trials=6, zeng_iterations=300),
        paper=_Design(PAPER_SIZE, trials=20, zeng_iterations=None),
    )


def optimality_residual(x: Array, gradient: Array, p: float) -> float:
    """Return R_opt: the mean of |gradient_i x_i + m p |x_i|^p| for the best multiplier m >= 0."""
    support = np.flatnonzero(x)
    if support.size == 0:
        return 0.0
    descents = -gradient[support] * x[support]
    weights = p * np.abs(x[support]) ** p
    weighted_median = np.quantile(descents / weights, 0.5, weights=weights, method="inverted_cdf")
    multiplier = max(weighted_median, 0)
    return float(np.abs(descents - multiplier * weights).sum()) / x.size


class LpProjection(Experiment):
    """Euclidean projection onto an lp ball."""

    name = "lp-projection"
    source = (
        "Minimization over the nonconvex sparsity constraint using a hybrid first-order method, "
        "Table 2"
    )
    key_figure = "quality-and-time"
    compares_solvers = True

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        size, trials, zeng_iterations = _design(scale)
        settings = [
            Setting(f"y is standard normal with n = {size:,}.", "authors"),
            Setting("The radius r is 0.01 of sum |y_i|^p.", "authors"),
            Setting("p = 0.1, 0.3, 0.5, 0.7 and 0.9."),
            Setting("The start is 0.3 * 0.01^(1/p) |y|; IRBP's smoothing is twice it.", "authors"),
            Setting("The hybrid method's gradient projection step is 0.3.", "authors"),
            Setting(f"A run ends by the method's own rule, or after {TIME_LIMIT} s."),
            Setting("LCPP truncates its smoothing within 0.3 of the radius, at every p.", "ours"),
            Setting("FW-Zeng truncates its smoothing to 1e-35 at 85% of its limit.", "ours"),
            Setting(f"Trials: {trials}. A run also ends at a certified 1e-8.", "ours"),
            Setting("lp-global and the lower bound are additions, and enter no claim.", "ours"),
        ]
        if zeng_iterations:
            smaller = (
                f"FW-Zeng's limit is {zeng_iterations} iterations, far less than the paper's. "
                "A run that meets it is marked as cut short, and supports no verdict."
            )
            settings.append(Setting(smaller, "ours"))
        return settings

    def cases(self, scale: Scale) -> Iterator[Case]:
        size, trials, zeng_iterations = _design(scale)
        limit = f"stop_iter={zeng_iterations}" if zeng_iterations else f"stop_time={TIME_LIMIT}"
        solvers = {
            HYBRID: f"{HYBRID}[step_size=0.3]",
            "irbp": "irbp",
            "lcpp": "lcpp",
            "fw-zeng": f"fw-zeng[{limit}]",
            "lp-global": "lp-global",
        }
        for p in EXPONENTS:
            parameters = {"n": size, "p": p, "zeng_iterations": zeng_iterations}
            yield Case(f"p={p}", solvers, parameters, trials, Budget(max_time=TIME_LIMIT))

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        problem, start = projection(rng, case["n"], case["p"])
        result = solve(problem, x0=start)
        x = result.x
        radius = problem.penalty.max_level
        return {
            "radius": radius,
            "r_opt": optimality_residual(x, problem.loss.gradient(x), case["p"]),
            "r_fea": abs(problem.level(x) - radius),
            "nonzeros": np.count_nonzero(x),
            "excess": result.objective - (result.certificate.lower_bound or 0.0),
            "cut_short": result.solver == "fw-zeng" and result.n_iter == case["zeng_iterations"],
        }

    def table(self, records: Records) -> Table:
        runs = records.frame
        runs = runs.assign(status=runs["status"].mask(is_cut_short(runs), "cut short"))
        summary = summarise(runs, ["p", "solver"], list(_COLUMNS))
        summary = summary.drop(columns=["r_opt sd", "r_fea sd", "nonzeros sd"])
        caption = "Means over trials. Excess is the objective less a proved lower bound."
        if at_paper_size(records):
            published = summary[["p", "solver"]].join(PUBLISHED, on=["p", "solver"])
            for name in PUBLISHED:
                after_ours = list(summary).index(name) + 1
                summary.insert(after_ours, f"published {name}", published[name])
            caption += (
                " The published values are for another y, which moves the objectives by about 200,"
                " and for other programs on another machine."
            )
        headers = {}
        formats = {}
        for name, (header, spec) in _COLUMNS.items():
            headers[name] = header
            headers[f"{name} sd"] = f"{header} sd"
            headers[f"published {name}"] = f"published {header}"
            formats[header] = formats[f"published {header}"] = spec
        caption += f" A run counts as solved if {SOLVED}."
        table = Table(summary.rename(columns=headers), caption, formats)
        runs = runs.assign(solved=succeeds).rename(columns=headers)
        return table.with_winners(runs, "time (s)", by=["p"])

    def figures(self, records: Records) -> Mapping[str, Figure]:
        profile = performance_profile(records, solved=lambda run: succeeds(run.row))
        profile.set_label(f"Performance profile. A run counts as solved if {SOLVED}.")
        return {"quality-and-time": _quality_and_time(records), "profile": profile}

    def claims(self) -> Sequence[Claim]:
        return CLAIMS


def _quality_and_time(records: Records) -> Figure:
    figure, axes = panels(1, 2)
    runs = records.frame.assign(excess=records.frame["excess"].clip(lower=1e-6))
    for solver, own in runs.groupby("solver", sort=False):
        style = solver_style(str(solver))
        if is_cut_short(own).any():
            style["label"] += " (cut short)"
        means = own.groupby("p")[["excess", "time"]].mean()
        for panel, column in zip(axes[0], means, strict=True):
            panel.plot(means[column], **style)
    for panel, label in zip(axes[0], ["excess over the lower bound", "time (s)"], strict=True):
        panel.set(xlabel="p", xticks=EXPONENTS, ylabel=label, yscale="log")
    figure.set_label("Quality and cost against p. An excess below 1e-6 is drawn at 1e-6.")
    shared_legend(figure)
    return figure
