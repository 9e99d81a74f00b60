"""Figures 2 to 4 of Sun and Bach (2020): convergence and screening on random logistic data."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic.sensing import one_class_loss
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.sun_bach_2020 import measurements as sun_bach
from gaugebench.experiments.sun_bach_2020.measurements import curve_name, draw_curve
from gaugebench.problems.penalties import Ball, Power
from gaugebench.problems.problem import Problem
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.style import panels, plain, shared_legend
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers.result import Iterate, Status

SAMPLES, FEATURES = 100, 50
EXPONENTS = (1.1, 1.25, 1.5, 2.0, 3.0, 5.0)
WEIGHTS = (0.01, 0.1, 1.0, 10.0)
SOLVERS = {"p-cgm": "p-cgm[screening=True]"}
BALL = "ball"


def _design(scale: Scale) -> tuple[int, int]:
    """Return the numbers of iterations and of trials."""
    return at_scale(scale, smoke=(300, 1), standard=(100_000, 3), paper=(1_000_000, 10))


class CgmSynthetic(Experiment):
    """Penalised conditional gradient on random logistic regression."""

    name = "cgm-synthetic"
    source = f"{sun_bach.PAPER_2020}, Figures 2 to 4"

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        iterations, trials = _design(scale)
        return [
            Setting(f"{SAMPLES} standard normal samples of {FEATURES} features, all labelled +1."),
            Setting("The penalty is λ/p times the l1 norm to the power p, or the unit l1 ball."),
            Setting("The step is 2 / (t + 1). λ = 0.01 as p varies, and p = 2 as λ varies."),
            Setting("The loss is the mean of log(1 + exp(-b a'x)): equation 17, mended.", "ours"),
            Setting(f"p is one of {EXPONENTS} and λ one of {WEIGHTS}.", "ours"),
            Setting(f"Trials: {trials}, of {iterations:,} iterations from zero.", "ours"),
            Setting("The reference solution comes from pairwise-cg, without screening.", "ours"),
        ]

    def cases(self, scale: Scale) -> Iterator[Case]:
        iterations, trials = _design(scale)
        common = {"features": FEATURES, "iterations": iterations}
        settings = [(p, WEIGHTS[0]) for p in EXPONENTS] + [(2.0, w) for w in WEIGHTS[1:]]
        named = {f"p={p:g} weight={w:g}": {"exponent": p, "weight": w} for p, w in settings}
        for name, own in (named | {BALL: {"exponent": None, "weight": None}}).items():
            yield Case(name, SOLVERS, own | common, trials, Budget(0, iterations))

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        loss = one_class_loss(rng, SAMPLES, FEATURES)
        penalty = Ball(1) if case["exponent"] is None else Power(case["weight"], case["exponent"])
        problem = Problem(loss, penalty)
        best = sun_bach.solution(problem)
        best_gradient = loss.gradient(best.x)

        def residuals(iterate: Iterate) -> dict[str, float]:
            return {
                "objective_error": iterate.objective - best.objective,
                "gradient_error": np.abs(loss.gradient(iterate.x) - best_gradient).max() ** 2,
                "nonzeros": np.count_nonzero(iterate.x),
            }

        judged = sun_bach.checkpoints(case["iterations"])
        result = solve(problem, callback=residuals, judge_at=judged)
        return {
            "kept": np.nan if result.kept is None else int(result.kept.sum()),
            "nonzeros": np.count_nonzero(result.x),
            "support": np.count_nonzero(best.x),
            "wrongly_screened": sun_bach.wrongly_screened(result, best.x),
            "peak": result.trace["objective"].max(),
            "ended_above_start": result.objective > result.trace["objective"][0],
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
            "residuals": _residuals(first.where(exponent=2, weight=1)),
            "support": _supports(first.where(exponent=2)),
        }

    def claims(self) -> Sequence[Claim]:
        return [
            sun_bach.rate_claim(
                "gap",
                "every run with p >= 2 or the ball, which the theorem covers",
                lambda record: _exponent(record) >= 2,
            ),
            Claim(
                "Exponents below 1.5 diverge",
                "diverged for p < 1.5",
                "Exactly the runs with p < 1.5 overflow, or end above their first objective.",
                _flat_penalties_diverge,
                "The logistic gradient is bounded, and so is every step. A flat penalty throws the "
                "first iterates very far, but 2 / (t + 1) forgets them in the end, so whether a "
                "run looks divergent depends on when it is stopped.",
            ),
            sun_bach.SAFETY,
        ]


def _exponent(record: Record) -> float:
    return record.parameters["exponent"] or inf


def _flat_penalties_diverge(records: Records) -> Finding:
    if records[0].parameters["iterations"] < 10_000:
        return sun_bach.TOO_SHORT
    flat: dict[float, list[bool]] = {}
    for record in records:
        diverged = record.status == Status.DIVERGED or record.measurements["ended_above_start"]
        flat.setdefault(min(_exponent(record), 1.5), []).append(bool(diverged))
    counts = [f"p {'=' if p < 1.5 else '>='} {p}: {sum(v)} of {len(v)}" for p, v in flat.items()]
    holds = all(diverged == (p < 1.5) for p, runs in flat.items() for diverged in runs)
    return Finding("runs that diverged, " + "; ".join(counts), holds)


def _gaps(records: Records) -> Figure:
    figure, axes = panels(1, 2)
    for record in records:
        if record.parameters["weight"] in (WEIGHTS[0], None):
            panel = axes[0, int(_exponent(record) >= 1.5)]
            panel.set(yscale="log", ylabel="duality gap")
            draw_curve(
                panel,
                record.trace,
                "gap",
                curve_name(record, f"p = {_exponent(record):g}", SOLVERS),
            )
            panel.legend()
    figure.set_label("The gap for each exponent at λ = 0.01, first trial; p = inf is the ball.")
    return figure


def _residuals(records: Records) -> Figure:
    names = {
        "gap": "duality gap",
        "objective_error": "objective error",
        "gradient_error": "squared gradient error",
    }
    figure, axes = panels(1, max(len(records), 1))
    for panel, record in zip(axes[0], records, strict=False):
        panel.set(yscale="log", ylabel="residual", title=plain(record.solver))
        for column, name in names.items():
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
