"""Figures 2 to 4 of Sun and Bach (2020): convergence and screening on random logistic data."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic.sensing import one_class_loss
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.sun_bach_2020.cgm_synthetic_claims import (
    CLAIMS,
    FIGURE_3,
    LEAST_STABLE_EXPONENT,
    RESIDUALS,
    exponent,
    is_in_figure_2,
)
from gaugebench.experiments.sun_bach_2020.curves import curve_name, draw_curve
from gaugebench.experiments.sun_bach_2020.measurements import (
    PAPER_2020,
    checkpoints,
    solution,
    wrongly_screened,
)
from gaugebench.problems.penalties import Ball, Power
from gaugebench.problems.problem import Problem
from gaugebench.reports.claims import Claim
from gaugebench.reports.style import panels, plain, shared_legend
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Records
from gaugebench.solvers.result import Iterate

SAMPLES = 100
FEATURES = 50
EXPONENTS = (1.1, 1.25, 1.5, 2.0, 3.0, 5.0)
WEIGHTS = (0.01, 0.1, 1.0, 10.0)
SOLVERS = {"p-cgm": "p-cgm[screening=True]"}


def _design(scale: Scale) -> tuple[int, int, int]:
    """Return the numbers of iterations, of trials, and of trials for Figure 3's ratio of slopes."""
    return at_scale(scale, smoke=(300, 1, 1), standard=(100_000, 4, 10), paper=(1_000_000, 10, 10))


class CgmSynthetic(Experiment):
    """Penalised conditional gradient on random logistic regression."""

    name = "cgm-synthetic"
    source = f"{PAPER_2020}, Figures 2 to 4"
    key_figure = "gap-by-exponent"

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        iterations, trials, figure_3_trials = _design(scale)
        return [
            Setting(f"{SAMPLES} standard normal samples of {FEATURES} features, all labelled +1."),
            Setting("The penalty is λ/p times the l1 norm to the power p, or the unit l1 ball."),
            Setting("The step is 2 / (t + 1). λ = 0.01 as p varies, and p = 2 as λ varies."),
            Setting("The loss is the mean of log(1 + exp(-b a'x)): equation 17, mended.", "ours"),
            Setting(f"p is one of {EXPONENTS} and λ one of {WEIGHTS}.", "ours"),
            Setting(f"{iterations:,} iterations from zero.", "ours"),
            Setting(f"Trials: {trials}, and {figure_3_trials} at p = 2 and λ = 1.", "ours"),
            Setting("The reference solution comes from pairwise-cg, without screening.", "ours"),
        ]

    def cases(self, scale: Scale) -> Iterator[Case]:
        iterations, trials, figure_3_trials = _design(scale)
        common = {"features": FEATURES, "iterations": iterations}
        budget = Budget(0, iterations)
        settings = [(p, WEIGHTS[0]) for p in EXPONENTS] + [(2.0, w) for w in WEIGHTS[1:]]
        for p, weight in settings:
            own = {"exponent": p, "weight": weight}
            count = figure_3_trials if own == FIGURE_3 else trials
            yield Case(f"p={p:g} weight={weight:g}", SOLVERS, own | common, count, budget)
        yield Case("ball", SOLVERS, {"exponent": None, "weight": None} | common, trials, budget)

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        loss = one_class_loss(rng, SAMPLES, FEATURES)
        penalty = Ball(1) if case["exponent"] is None else Power(case["weight"], case["exponent"])
        problem = Problem(loss, penalty)
        best = solution(problem)
        best_gradient = loss.gradient(best.x)

        def residuals(iterate: Iterate) -> dict[str, float]:
            return {
                "objective_error": iterate.objective - best.objective,
                "gradient_error": np.abs(loss.gradient(iterate.x) - best_gradient).max() ** 2,
                "nonzeros": np.count_nonzero(iterate.x),
            }

        judged = checkpoints(case["iterations"])
        result = solve(problem, callback=residuals, judge_at=judged)
        return {
            "kept": np.nan if result.kept is None else int(result.kept.sum()),
            "nonzeros": np.count_nonzero(result.x),
            "support": np.count_nonzero(best.x),
            "wrongly_screened": wrongly_screened(result, best.x),
            "peak": result.trace["objective"].max(),
        }

    def table(self, records: Records) -> Table:
        formats = {"gap": ".1e", "peak": ".1e", "kept": ".1f", "nonzeros": ".1f", "support": ".1f"}
        summary = summarise(records.frame, ["case", "solver"], list(formats))
        caption = (
            "Means over trials at the last iteration. Peak is the highest objective on the way, "
            "from 0.69 at the start; support counts the nonzeros of the solution."
        )
        return Table(summary.drop(columns=[f"{name} sd" for name in formats]), caption, formats)

    def figures(self, records: Records) -> Mapping[str, Figure]:
        first = records.where(trial=0)
        return {
            "gap-by-exponent": _gaps(first),
            "residuals": _residuals(first.where(**FIGURE_3)),
            "support": _supports(first.where(exponent=2)),
        }

    def claims(self) -> Sequence[Claim]:
        return CLAIMS


def _gaps(records: Records) -> Figure:
    figure, axes = panels(1, 2)
    for record in records:
        if is_in_figure_2(record):
            p = exponent(record)
            panel = axes[0, 0] if p < LEAST_STABLE_EXPONENT else axes[0, 1]
            panel.set(yscale="log", ylabel="duality gap")
            draw_curve(panel, record.trace, "gap", curve_name(record, f"p = {p:g}", SOLVERS))
            panel.legend()
    figure.set_label("The gap for each exponent at λ = 0.01, first trial; p = inf is the ball.")
    return figure


def _residuals(records: Records) -> Figure:
    figure, axes = panels(1, max(len(records), 1))
    for panel, record in zip(axes[0], records, strict=False):
        panel.set(yscale="log", ylabel="residual", title=plain(record.solver))
        for column, name in RESIDUALS.items():
            draw_curve(panel, record.trace, column, name)
        ends = np.array([1, record.parameters["iterations"]])
        panel.plot(ends, 0.1 / ends, color="0.5", linestyle=":", label="0.1 / t")
    shared_legend(figure)
    figure.set_label("Three residuals at p = 2 and λ = 1, on the first trial.")
    return figure


def _supports(records: Records) -> Figure:
    figure, axes = panels(1, 2, sharey=True)
    for record in records:
        name = curve_name(record, f"λ = {record.parameters['weight']:g}", SOLVERS)
        draw_curve(axes[0, 1], record.trace, "nonzeros", name)
        colour = axes[0, 1].lines[-1].get_color()
        draw_curve(axes[0, 0], record.trace, "n_kept", name, color=colour)
        for panel in axes[0]:
            panel.axhline(record.measurements["support"], color=colour, linestyle=":", linewidth=1)
    axes[0, 0].set_ylabel("unscreened features")
    axes[0, 1].set_ylabel("nonzeros")
    shared_legend(figure)
    figure.set_label("Support sizes at p = 2, first trial. Dotted lines mark the solutions' own.")
    return figure
