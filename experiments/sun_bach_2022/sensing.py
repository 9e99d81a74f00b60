"""Figures 2 and 3 of Sun and Bach (2022): CGM, P-CGM and RP-CGM recover a sparse signal."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic.planted import sparse_vector
from gaugebench.datasets.synthetic.sensing import noiseless_loss
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.sun_bach_2020 import measurements as sun_bach
from gaugebench.experiments.sun_bach_2020.measurements import SIZE, STATED, VARIANCES
from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.penalties import Ball, Power
from gaugebench.problems.problem import Problem
from gaugebench.problems.sparsifiers import LogSum
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.style import panels
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers.result import Iterate

NONZEROS = 10
RADII = (1.0, 2.0, 5.0)
WEIGHTS = {1.25: (0.5, 1.0, 2.0), 2.0: (0.01, 0.1, 1.0), 5.0: (0.001, 0.01, 0.1)}
REWEIGHTED = {1.25: 0.5, 2.0: 0.1, 5.0: 0.01, 10.0: 0.001}
THETAS = (0.125, 0.25, 0.5, 0.75)
SPECS = {  # the paper's step 2 / (2 + t + t0) has the offset t0 + 1
    "cgm": "cgm[offset=1,screening=True]",
    "p-cgm": "p-cgm[offset=1001,screening=True]",
    "rp-cgm": "rp-cgm[offset=1001,screening=True]",
}
CURVES = {
    "tangent_gap": "gap",
    "support_error": "support error",
    "screening_error": "screening error",
}
FADED = 1e-4


def _design(scale: Scale) -> tuple[int, int]:
    """Return the numbers of iterations and of trials."""
    return at_scale(scale, smoke=(300, 1), standard=(1_000_000, 1), paper=(1_000_000, 10))


def _settings() -> Iterator[tuple[str, str, str, dict[str, float]]]:
    """Yield each case's solver, its row and curve in the figures, and its parameters."""
    for radius in RADII:
        yield "cgm", "ball", f"radius={radius:g}", {"radius": radius}
    for p, weights in WEIGHTS.items():
        for weight in weights:
            yield "p-cgm", f"p={p:g}", f"weight={weight:g}", {"exponent": p, "weight": weight}
    for p, weight in REWEIGHTED.items():
        for theta in THETAS:
            own = {"exponent": p, "weight": weight, "theta": theta}
            yield "rp-cgm", f"p={p:g} weight={weight:g}", f"theta={theta:g}", own


def _problem(case: Case, loss: Loss) -> Problem:
    if "radius" in case.parameters:
        return Problem(loss, Ball(case["radius"]))
    theta = case.parameters.get("theta")
    sparsifier = None if theta is None else LogSum(theta).stabilized(knee=1 - theta)
    return Problem(loss, Power(case["weight"], case["exponent"]), sparsifier=sparsifier)


class Sensing(Experiment):
    """Sparse sensing by CGM, P-CGM and RP-CGM, with screening."""

    name = "sensing"
    source = f"{sun_bach.PAPER_2022}, Figures 2 and 3"

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        iterations, trials = _design(scale)
        return [
            *sun_bach.SCALINGS,
            Setting(f"m = {SIZE}, and a tenth of the signal is nonzero."),
            Setting(f"The signal's {NONZEROS} nonzeros are standard normal.", "ours"),
            Setting("The step is 2 / (2 + t + t0), with t0 = 0 for CGM and 1,000 otherwise."),
            Setting("The radii, weights and θ are swept; the log-sum's knee is 1 - θ.", "authors"),
            Setting(f"{iterations:,} iterations.", "ours" if scale == "smoke" else "authors"),
            *[Setting("Only the ball and p = 2 run, at variance 1/n.", "ours")]
            * (scale == "smoke"),
            Setting(f"Trials: {trials}. Screened atoms leave the oracle.", "ours"),
            Setting(
                "The support error compares the unscreened nonzeros with the signal's. The "
                "screening error compares the unscreened atoms with the support of the solution: "
                f"from pairwise-cg if convex, else the last iterate above {FADED:g} of its peak.",
                "ours",
            ),
        ]

    def cases(self, scale: Scale) -> Iterator[Case]:
        iterations, trials = _design(scale)
        for variance, (solver, row, curve, own) in product(VARIANCES, _settings()):
            if scale == "smoke" and not (variance == STATED and own.get("exponent", 2) == 2):
                continue
            labels = {"variance": variance, "row": row, "curve": curve, "iterations": iterations}
            name, budget = f"{row} {curve} variance={variance}", Budget(0, iterations)
            yield Case(name, {solver: SPECS[solver]}, own | labels, trials, budget)

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        truth = sparse_vector(rng, SIZE, NONZEROS)
        problem = _problem(case, noiseless_loss(rng, truth, SIZE, VARIANCES[case["variance"]]))
        masks: list[Array] = []

        def measure(iterate: Iterate) -> dict[str, float]:
            unscreened = np.ones(SIZE, bool) if iterate.kept is None else iterate.kept
            masks.append(unscreened)
            return {
                "tangent_gap": sun_bach.linearise(problem, iterate.x).gap,
                "support_error": np.sum((unscreened & (iterate.x != 0)) != (truth != 0)),
            }

        judged = sun_bach.checkpoints(case["iterations"])
        result = solve(problem, callback=measure, judge_at=judged)
        support = np.abs(result.x) > FADED * np.abs(result.x).max()
        if problem.convex:
            support = sun_bach.solution(problem).x != 0
        errors = np.sum(np.array(masks) != support, axis=1)
        return {
            "last_gap": result.trace["tangent_gap"].iloc[-1],
            "support": int(support.sum()),
            "support_error": result.trace["support_error"].iloc[-1],
            "screening_error": errors[-1],
            "screening_errors": errors,
        }

    def table(self, records: Records) -> Table:
        headers = {"last_gap": "gap", "support": "support"}
        headers |= {"support_error": "support error", "screening_error": "screening error"}
        frame = records.frame.drop(columns="gap").rename(columns=headers)
        summary = summarise(frame, ["solver", "case"], list(headers.values()))
        caption = (
            "Means over trials at the last iteration. With a sparsifier the gap is that of the "
            "tangent problem and screening is a heuristic. Support counts the solution's nonzeros."
        )
        formats = dict.fromkeys(headers.values(), ".1f") | {"gap": ".1e"}
        return Table(summary.drop(columns=[f"{name} sd" for name in formats]), caption, formats)

    def figures(self, records: Records) -> Mapping[str, Figure]:
        groups: dict[str, list[Record]] = {}
        for record in records.where(trial=0):
            kind = "reweighted" if "theta" in record.parameters else "convex"
            scaling = "" if sun_bach.is_as_stated(record) else "-unit-variance"
            groups.setdefault(kind + scaling, []).append(record)
        return {name: _curves(runs) for name, runs in groups.items()}

    def claims(self) -> Sequence[Claim]:
        return [
            sun_bach.rate_claim("tangent_gap", "every run", sun_bach.is_as_stated),
            Claim(
                "The screening error reaches 0",
                "eventually, in every panel",
                "It is 0 at the last iteration of every run.",
                _screening_ends_exact,
                "Identification takes O(1/δ²) iterations, where δ is the lead of the support over "
                "the best other atom. An instance with a small δ needs more than the run has.",
            ),
        ]


def _screening_ends_exact(records: Records) -> Finding:
    if records[0].parameters["iterations"] < 10_000:
        return sun_bach.TOO_SHORT
    exact = {v: records.where(variance=v).frame["screening_error"] == 0 for v in VARIANCES}
    counts = [f"0 in {runs.sum()} of {runs.size} runs at variance {v}" for v, runs in exact.items()]
    return Finding("; ".join(counts), bool(exact[STATED].all()))


def _curves(records: list[Record]) -> Figure:
    rows = list(dict.fromkeys(record.parameters["row"] for record in records))
    figure, axes = panels(len(rows), len(CURVES))
    for record in records:
        row = axes[rows.index(record.parameters["row"])]
        name = sun_bach.curve_name(record, record.parameters["curve"], SPECS)
        trace = {**record.trace, "screening_error": record.arrays["screening_errors"]}
        row[0].set_yscale("log")
        for panel, (column, label) in zip(row, CURVES.items(), strict=True):
            sun_bach.draw_curve(panel, trace, column, name)
            panel.set(ylabel=label, title=record.parameters["row"])
        row[0].legend()
    for panel in axes[:, 1:].flat:
        top = max(panel.get_ylim()[1], NONZEROS)
        panel.set_ylim(-0.04 * top, top)
    setting = records[0].parameters
    figure.set_label(
        f"{'RP-CGM' if 'theta' in setting else 'CGM and P-CGM'} with A of variance "
        f"{setting['variance']}, on the first trial. A gap of zero is drawn at 1e-16."
    )
    return figure
