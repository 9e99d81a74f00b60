"""Figures 2 and 3 of Sun and Bach (2022): CGM, P-CGM and RP-CGM recover a sparse signal."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic.planted import sparse_vector
from gaugebench.datasets.synthetic.sensing import noiseless_loss
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.sun_bach_2020.curves import curve_name, draw_curve
from gaugebench.experiments.sun_bach_2020.measurements import (
    checkpoints,
    solution,
    wrongly_screened,
)
from gaugebench.experiments.sun_bach_2022.measurements import PAPER_2022, linearise
from gaugebench.experiments.sun_bach_2022.scaling import SIZE, STATED, VARIANCES
from gaugebench.experiments.sun_bach_2022.sensing_claims import CLAIMS
from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.penalties import Ball, Power
from gaugebench.problems.problem import Problem
from gaugebench.problems.sparsifiers import LogSum
from gaugebench.reports.claims import Claim
from gaugebench.reports.style import panels
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers.result import Iterate

NONZEROS = 10
RADII = (1.0, 2.0, 5.0)
WEIGHTS = {1.25: (0.5, 1.0, 2.0), 2.0: (0.01, 0.1, 1.0), 5.0: (0.001, 0.01, 0.1)}  # by exponent
REWEIGHTED = {1.25: 0.5, 2.0: 0.1, 5.0: 0.01, 10.0: 0.001}  # RP-CGM's weight, by exponent
THETAS = (0.125, 0.25, 0.5, 0.75)
T0 = {"cgm": 0, "p-cgm": 1000, "rp-cgm": 1000}  # in the paper's step 2 / (2 + t + t0)
SPECS = {solver: f"{solver}[offset={t0 + 1},screening=True]" for solver, t0 in T0.items()}
CURVES = {
    "tangent_gap": "gap",
    "support_error": "support error",
    "screening_error": "screening error",
}


def _design(scale: Scale) -> tuple[int, int, int]:
    """Return the numbers of iterations, of trials at variance 1/n, and of trials at variance 1."""
    return at_scale(scale, smoke=(300, 1, 0), standard=(100_000, 10, 1), paper=(1_000_000, 10, 10))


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
    source = f"{PAPER_2022}, Figures 2 and 3"

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        iterations, trials, unit_trials = _design(scale)
        settings = [
            Setting(f"The loss is |Ax - b|² / 2m, with m = n = {SIZE} and A of variance 1/n."),
            Setting("A tenth of the signal is nonzero, and there is no noise."),
            Setting(f"The signal's {NONZEROS} nonzeros are standard normal.", "ours"),
            Setting("The step is 2 / (2 + t + t0), with t0 = 0 for CGM and 1,000 otherwise."),
            Setting("The radii, weights and θ are swept; the log-sum's knee is 1 - θ.", "authors"),
            Setting(f"{iterations:,} iterations.", "authors" if scale == "paper" else "ours"),
            Setting(f"Trials: {trials}. Screened atoms leave the oracle.", "ours"),
            Setting(
                "That loss divides by 100 twice, and the published weights then shrink most of the "
                f"signal away. Trials with A of variance 1, in no verdict: {unit_trials}.",
                "ours",
            ),
            Setting(
                "The support error compares the unscreened nonzeros with the signal's. The "
                "screening error compares the unscreened atoms with the support of the solution: "
                "from pairwise-cg if convex, else the nonzeros of the run that are not fading.",
                "ours",
            ),
        ]
        if scale == "smoke":
            settings.append(Setting("Only the ball and p = 2 run.", "ours"))
        return settings

    def cases(self, scale: Scale) -> Iterator[Case]:
        iterations, stated_trials, unit_trials = _design(scale)
        budget = Budget(0, iterations)
        for variance, (solver, row, curve, own) in product(VARIANCES, _settings()):
            trials = stated_trials if variance == STATED else unit_trials
            if trials == 0 or (scale == "smoke" and own.get("exponent", 2) != 2):
                continue
            labels = {"variance": variance, "row": row, "curve": curve}
            parameters = own | labels | {"iterations": iterations, "t0": T0[solver]}
            name = f"{row} {curve} variance={variance}"
            yield Case(name, {solver: SPECS[solver]}, parameters, trials, budget)

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        truth = sparse_vector(rng, SIZE, NONZEROS)
        loss = noiseless_loss(rng, truth, SIZE, VARIANCES[case["variance"]])
        problem = _problem(case, loss)
        iterates: list[Iterate] = []

        def measure(iterate: Iterate) -> dict[str, float]:
            iterates.append(iterate)
            nonzeros = _unscreened(iterate) & (iterate.x != 0)
            return {
                "tangent_gap": linearise(problem, iterate.x).gap,
                "support_error": np.sum(nonzeros != (truth != 0)),
            }

        result = solve(problem, callback=measure, judge_at=checkpoints(case["iterations"]))
        limit = _limit(problem, truth, iterates)
        support = limit != 0
        errors = np.array([np.sum(_unscreened(iterate) != support) for iterate in iterates])
        stays_exact = np.cumsum(errors[::-1])[::-1] == 0
        exact_at = result.trace["n_iter"].to_numpy()[stays_exact]
        return {
            "last_gap": result.trace["tangent_gap"].iloc[-1],
            "support": int(support.sum()),
            "support_error": result.trace["support_error"].iloc[-1],
            "limit_support_error": int(np.sum(support != (truth != 0))),
            "screening_error": errors[-1],
            "screening_errors": errors,
            "wrongly_screened": wrongly_screened(result, limit),
            "identified_at": int(exact_at.min(initial=case["iterations"])),
            "identifying_gap": identifying_gap(problem, limit),
        }

    def table(self, records: Records) -> Table:
        headers = {"last_gap": "gap", "support": "support"}
        headers |= {"support_error": "support error", "screening_error": "screening error"}
        if "identified_at" in records.frame:
            headers["identified_at"] = "identified at"
        frame = records.frame.drop(columns="gap").rename(columns=headers)
        summary = summarise(frame, ["solver", "case"], list(headers.values()))
        caption = (
            "Means over trials at the last iteration. With a sparsifier the gap is that of the "
            "tangent problem and screening is a heuristic. Support counts the solution's nonzeros. "
            "It is identified once the screening error stays 0, or else at the run's end."
        )
        formats = dict.fromkeys(headers.values(), ".1f") | {"gap": ".1e", "identified at": ",.0f"}
        means = summary.drop(columns=[f"{name} sd" for name in headers.values()])
        return Table(means, caption, formats)

    def figures(self, records: Records) -> Mapping[str, Figure]:
        groups: dict[str, list[Record]] = {}
        for record in records.where(trial=0):
            kind = "reweighted" if "theta" in record.parameters else "convex"
            scaling = "" if record.parameters["variance"] == STATED else "-unit-variance"
            groups.setdefault(kind + scaling, []).append(record)
        return {name: _curves(runs) for name, runs in groups.items()}

    def claims(self) -> Sequence[Claim]:
        return CLAIMS


def _unscreened(iterate: Iterate) -> Array:
    return np.ones(SIZE, bool) if iterate.kept is None else iterate.kept


def _limit(problem: Problem, truth: Array, iterates: Sequence[Iterate]) -> Array:
    """Return the solution x* that a run tends to, with exact zeros."""
    if isinstance(problem.penalty, Ball) and np.abs(truth).sum() <= problem.penalty.max_level:
        return truth  # it fits exactly, and A is invertible
    if problem.convex:
        return solution(problem).x
    # Over the second half of a run, an entry that the oracle never picks falls to a quarter.
    last = iterates[-1]
    halfway = next(past for past in reversed(iterates) if past.n_iter <= last.n_iter / 2)
    return np.where(np.abs(last.x) > np.abs(halfway.x) / 2, last.x, 0.0)


def identifying_gap(problem: Problem, limit: Array) -> float:
    """Return delta^2 / 16L, the gap below which screening leaves the support of x* alone.

    This is Theorem 3 of Sun and Bach (2020), applied to the tangent problem at x*.
    """
    loss = problem.loss
    assert isinstance(loss, LeastSquares)
    tangent = linearise(problem, limit)
    scores = tangent.reweighted_scores
    lead = scores.max() - scores[limit == 0].max(initial=0.0)
    smoothness = loss.curvature * np.max(L1().squared_images(loss.operator) / tangent.slopes**2)
    return float(lead**2 / (16 * smoothness))


def _curves(records: list[Record]) -> Figure:
    rows = list(dict.fromkeys(record.parameters["row"] for record in records))
    figure, axes = panels(len(rows), len(CURVES))
    for record in records:
        row = axes[rows.index(record.parameters["row"])]
        name = curve_name(record, record.parameters["curve"], SPECS)
        trace = {**record.trace, "screening_error": record.arrays["screening_errors"]}
        row[0].set_yscale("log")
        for panel, (column, label) in zip(row, CURVES.items(), strict=True):
            draw_curve(panel, trace, column, name)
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
