"""Table 2 of the hybrid paper: four local methods project a long vector onto an lp ball."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic.lp_ball import projection
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.numerics.checks import Array
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.plots import performance_profile
from gaugebench.reports.style import panels, shared_legend, solver_style
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Records

HYBRID = "hybrid-fw-gp"
PAPER_SIZE = 100_000
EXPONENTS = (0.1, 0.3, 0.5, 0.7, 0.9)
PUBLISHED_OBJECTIVES = {
    HYBRID: (46252.78, 47104.16, 47637.75, 47827.22, 47960.94),
    "irbp": (48080.25, 47766.00, 47691.94, 48055.05, 47995.14),
    "lcpp": (49942.32, 47126.27, 47689.57, 48054.02, 47947.68),
    "fw-zeng": (49942.32, 48667.32, 48520.52, 48323.61, 48150.89),
}
SOLVERS = {name: name for name in [*PUBLISHED_OBJECTIVES, "lp-global"]} | {
    HYBRID: f"{HYBRID}[step_size=0.3]"
}
SOLVED = "R_opt <= 1e-6 and R_fea <= 1e-5 r"


def _design(scale: Scale) -> tuple[int, int, Budget]:
    """Return the size, the number of trials and the budget."""
    return at_scale(
        scale,
        smoke=(2000, 1, Budget(max_iter=500)),
        standard=(PAPER_SIZE, 2, Budget(max_iter=2500, max_time=60)),
        paper=(PAPER_SIZE, 20, Budget(max_time=200)),
    )


def optimality_residual(x: Array, gradient: Array, p: float) -> float:
    """Return R_opt: the mean of |gradient_i x_i + m p |x_i|^p| for the best multiplier m >= 0."""
    if not x.any():
        return 0.0
    pulls, weights = -(gradient * x)[x != 0], p * np.abs(x[x != 0]) ** p
    multiplier = max(np.quantile(pulls / weights, 0.5, weights=weights, method="inverted_cdf"), 0)
    return float(np.abs(pulls - multiplier * weights).sum()) / x.size


class LpProjection(Experiment):
    """Euclidean projection onto an lp ball."""

    name = "lp-projection"
    source = (
        "Minimization over the nonconvex sparsity constraint using a hybrid first-order method, "
        "Table 2"
    )
    compares_solvers = True

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        size, trials, budget = _design(scale)
        limits = [f"{budget.max_iter:,} iterations"] if budget.max_iter else []
        limits += [f"{budget.max_time:g} s"] if budget.max_time else []
        return [
            Setting(f"y is standard normal with n = {size:,}.", "authors"),
            Setting("The radius r is 0.01 of sum |y_i|^p.", "authors"),
            Setting("p = 0.1, 0.3, 0.5, 0.7 and 0.9."),
            Setting("The start is 0.3 * 0.01^(1/p) |y|; IRBP's smoothing is twice it.", "authors"),
            Setting("The hybrid method's gradient projection step is 0.3.", "authors"),
            Setting(
                f"Trials: {trials}. A run ends at a certified {budget.tol:g}, by the method's own "
                f"rule, or after {' or '.join(limits)}.",
                "ours",
            ),
            Setting("lp-global and the lower bound are additions, and enter no claim.", "ours"),
        ]

    def cases(self, scale: Scale) -> Iterator[Case]:
        size, trials, budget = _design(scale)
        for p in EXPONENTS:
            yield Case(f"p={p}", SOLVERS, {"n": size, "p": p}, trials, budget)

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        problem, start = projection(rng, case["n"], case["p"])
        result = solve(problem, x0=start)
        x, radius = result.x, problem.penalty.max_level
        return {
            "radius": radius,
            "r_opt": optimality_residual(x, problem.loss.gradient(x), case["p"]),
            "r_fea": abs(problem.level(x) - radius),
            "nonzeros": np.count_nonzero(x),
            "excess": result.objective - (result.certificate.lower_bound or 0.0),
        }

    def table(self, records: Records) -> Table:
        headers = {"r_opt": "R_opt", "r_fea": "R_fea", "time": "time (s)"}
        formats = {"objective": ".2f", "excess": ".4g", "R_opt": ".1e", "R_fea": ".1e"}
        formats |= {"time (s)": ".3g", "nonzeros": ".0f"}
        summary = summarise(records.frame.rename(columns=headers), ["p", "solver"], list(formats))
        summary = summary.drop(columns=["R_opt sd", "R_fea sd", "nonzeros sd"])
        caption = "Means over trials. Excess is the objective less a proved lower bound."
        if _at_paper_size(records):
            summary["published objective"] = [
                PUBLISHED_OBJECTIVES.get(solver, [np.nan] * len(EXPONENTS))[EXPONENTS.index(p)]
                for p, solver in zip(summary["p"], summary["solver"], strict=True)
            ]
            caption += " The published objectives are for another y, which moves them by about 200."
        return Table(summary, caption, formats | {"published objective": ".2f"})

    def figures(self, records: Records) -> Mapping[str, Figure]:
        figure, axes = panels(1, 2)
        runs = records.frame.assign(excess=records.frame["excess"].clip(lower=1e-6))
        for solver, own in runs.groupby("solver", sort=False):
            means = own.groupby("p")[["excess", "time"]].mean()
            for panel, column in zip(axes[0], means, strict=True):
                panel.plot(means[column], **solver_style(str(solver)))
        for panel, label in zip(axes[0], ["excess over the lower bound", "time (s)"], strict=True):
            panel.set(xlabel="p", xticks=EXPONENTS, ylabel=label, yscale="log")
        figure.set_label("Quality and cost against p. An excess below 1e-6 is drawn at 1e-6.")
        shared_legend(figure)
        profile = performance_profile(records, solved=lambda run: _solves(run.row))
        profile.set_label(f"Performance profile. A run counts as solved if {SOLVED}.")
        return {"quality-and-time": figure, "profile": profile}

    def claims(self) -> Sequence[Claim]:
        return [
            Claim(
                "The hybrid method is the fastest of those that solve the problem",
                "fastest at all five p",
                f"At each p it is the fastest, on average, of those with {SOLVED} in every trial.",
                _fastest,
                "Here the methods share compiled kernels. At large p IRBP then needs only some "
                "twenty projections, while the hybrid method adds one nonzero at a time.",
            ),
            Claim(
                "The hybrid method reaches the lowest objective",
                "lowest at four of five p; the published table has LCPP lower at p = 0.9",
                "Its mean objective is within 0.01 of the lowest of the four, at every p.",
                _lowest,
                "All four are local methods. As in the published table, another one can end at a "
                "better stationary point.",
            ),
            Claim(
                "The hybrid method alone succeeds at p = 0.1",
                "R_fea 0.001, against 536 to 944",
                f"No other method has {SOLVED} in every trial, and it does.",
                _alone_at_small_p,
            ),
            Claim(
                "FW-Zeng ends far from the boundary",
                "R_fea from 6.5 to 944",
                "Its R_fea is above r / 1000 in every run.",
                _far_from_boundary,
                "Given enough iterations, FW-Zeng does approach the boundary at large p.",
            ),
        ]


def _at_paper_size(records: Records) -> bool:
    return bool((records.frame["n"] == PAPER_SIZE).all())


def _solves(runs: Any) -> Any:
    """Judge a row or a frame by the paper's residuals, on which the methods' own rules stop."""
    return (runs["r_opt"] <= 1e-6) & (runs["r_fea"] <= 1e-5 * runs["radius"])


def _finding(records: Records, measured: str, holds: Any) -> Finding:
    return Finding(measured, bool(holds) if _at_paper_size(records) else None)


def _by_method(records: Records, column: str) -> pd.DataFrame:
    """Return a column's means, with a row for each p and a column for each published method."""
    runs = records.frame.assign(solved=_solves)
    return runs.pivot_table(column, "p", "solver")[list(PUBLISHED_OBJECTIVES)]


def _winners(what: str, winners: pd.Series) -> str:
    others = [f"; {solver} at p = {p}" for p, solver in winners.items() if solver != HYBRID]
    return f"{what} at {len(winners) - len(others)} of {len(winners)} p" + "".join(others)


def _fastest(records: Records) -> Finding:
    times = _by_method(records, "time").where(_by_method(records, "solved") == 1, np.inf)
    winners = times.idxmin(axis=1).where(times.min(axis=1) < np.inf, "none")
    return _finding(records, _winners("fastest", winners), (winners == HYBRID).all())


def _lowest(records: Records) -> Finding:
    objectives = _by_method(records, "objective")
    tied = objectives[HYBRID] <= objectives.min(axis=1) + 0.01
    winners = objectives.idxmin(axis=1).mask(tied, HYBRID)
    return _finding(records, _winners("lowest", winners), tied.all())


def _alone_at_small_p(records: Records) -> Finding:
    solved, residuals = (_by_method(records, column).loc[0.1] for column in ("solved", "r_fea"))
    others = residuals.drop(HYBRID)
    measured = f"R_fea {residuals[HYBRID]:.1g}, against {others.min():.3g} to {others.max():.3g}"
    return _finding(records, measured, list(solved.index[solved == 1]) == [HYBRID])


def _far_from_boundary(records: Records) -> Finding:
    runs = records.where(solver="fw-zeng").frame
    measured = f"R_fea from {runs['r_fea'].min():.3g} to {runs['r_fea'].max():.3g}"
    return _finding(records, measured, (runs["r_fea"] > runs["radius"] / 1000).all())
