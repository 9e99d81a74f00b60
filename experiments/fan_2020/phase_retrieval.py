"""Example 5.2 of Fan et al.: PhaseLift through its gauge dual."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic.low_rank import intensities
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.evidence import all_hold
from gaugebench.numerics.eigensolvers import leading_eigen
from gaugebench.problems.atoms.trace import Trace
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.phase_lift import PhaseLift
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.style import PALETTE, panels, solver_style
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers.result import Status

SOLVER = "gauge-dual"
ENOUGH = 6  # measurements for each unknown, from which on recovery is claimed
TOLERANCE = 1e-6
TIED = 0.01  # eigenvalues within this share of the largest count as equal to it


class PhaseRetrieval(Experiment):
    """Phase retrieval: a planted signal recovered through the gauge dual."""

    name = "phase-retrieval"
    source = "Fan, Jeong, Sun and Friedlander (2020), Example 5.2"

    def cases(self, scale: Scale) -> Iterator[Case]:
        size, trials = at_scale(scale, smoke=(12, 1), standard=(64, 3), paper=(128, 10))
        steps = at_scale(scale, smoke=150, standard=600, paper=3_000)
        ratios = at_scale(scale, smoke=[2, 8], standard=[2, 4, 6, 8], paper=[2, 3, 4, 5, 6, 7, 8])
        for ratio in ratios:
            parameters = {"size": size, "ratio": ratio}
            yield Case(f"m={ratio}n", [SOLVER], parameters, trials, Budget(TOLERANCE, steps))

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        case = next(self.cases(scale))
        return [
            Setting("Minimise trace(X) over X ≥ 0 that match m intensities, by the gauge dual."),
            Setting("X is fitted on the top eigenvectors of the dual matrix."),
            Setting(f"The signal has n = {case['size']} complex Gaussian entries.", "ours"),
            Setting("The measurement vectors are complex Gaussian; there is no noise.", "ours"),
            Setting(f"Tolerance {TOLERANCE:g}; at most {case.budget.max_iter} iterations.", "ours"),
        ]

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        sensing, signal, values, _ = intensities(rng, case["size"], case["ratio"] * case["size"])
        lift = PhaseLift(sensing)
        result = solve(MinimumGauge(LeastSquares(lift, values), 0, Trace()))
        eigenvalues, eigenvectors = leading_eigen(result.x)
        found = np.sqrt(max(eigenvalues[0], 0)) * eigenvectors[:, 0]
        found *= np.exp(1j * np.angle(np.vdot(found, signal)))  # intensities hide a global phase
        length = np.linalg.norm(signal)
        measured = {
            "error": np.linalg.norm(found - signal) / length,
            "trace_ratio": result.objective / length**2,
            "planted": signal.view(float),
            "found": found.view(float),
        }
        if result.dual is not None and result.dual.shape == values.shape:
            z = lift.adjoint(result.dual)
            spectrum, _ = leading_eigen(z, case["size"])
            score = np.vdot(signal, z @ signal).real / length**2
            measured |= {
                "spectrum": spectrum / spectrum[0],
                "multiplicity": int(np.sum(spectrum >= (1 - TIED) * spectrum[0])),
                "misalignment": max(1 - score / spectrum[0], 0.0),
            }
        return measured

    def table(self, records: Records) -> Table:
        headers = {"ratio": "m / n", "trace_ratio": "trace / planted", "n_iter": "iterations"}
        formats = {"error": ".1e", "trace / planted": ".4f", "misalignment": ".1e"}
        formats |= {"multiplicity": ".1f", "iterations": ".0f", "time": ".2f"}
        runs = records.frame.rename(columns=headers)
        measured = runs.reindex(columns=["m / n", "solver", "status", *formats])
        frame = summarise(measured, ["m / n", "solver"], list(formats))
        return Table(
            frame.drop(columns=[f"{name} sd" for name in formats if name != "time"]),
            "Means over the trials. The error is the signal's, relative and up to a global phase. "
            "Misalignment is how far the planted signal's score falls short of the dual matrix's "
            "top eigenvalue, whose multiplicity counts those within 1% of it.",
            formats,
        ).with_winners(runs, "time", by=["m / n"])

    def figures(self, records: Records) -> Mapping[str, Figure]:
        figure, ((errors, spectra, signals),) = panels(1, 3)
        first_trials = records.where(solver=SOLVER, trial=0)
        best_measured = max(first_trials or records, key=lambda record: record.parameters["ratio"])
        _draw_errors(errors, records)
        _draw_spectra(spectra, first_trials)
        _draw_signal(signals, best_measured)
        figure.set_label(
            "With enough measurements, the dual matrix's top eigenvalue stands alone and its "
            "eigenvector is the signal."
        )
        return {"recovery": figure}

    def claims(self) -> Sequence[Claim]:
        return [
            Claim(
                f"{ENOUGH}n measurements recover the signal",
                "recovery; Example 5.2 cites the order n log n, without a constant",
                f"The error is below 1e-4 in every trial with m ≥ {ENOUGH}n.",
                _recovered,
                kind="ours",
                where="Example 5.2",
                figures=("recovery",),
            ),
            Claim(
                "The optimal signal is aligned with the dual solution",
                "a feasible pair is optimal if and only if it is aligned",
                "The planted signal's misalignment is below ten times the tolerance in every run "
                "that converges to its trace, and so proves it optimal.",
                _aligned,
                "Only a run that converges to the planted trace gives an optimal pair to test.",
                kind="theorem",
                where="Proposition 5.1, Example 5.2",
            ),
            Claim(
                "The exposed eigenspace is small",
                "usually very small, in some cases of dimension 1",
                "Among the converged runs, the median multiplicity is at most 3 and the least is "
                "1. A miss refutes it only if the median exceeds n / 2.",
                _small_eigenspace,
                "The paper gives no instance, and no number for very small. Only a converged run "
                "has a dual solution.",
                where="Example 5.2",
                figures=("recovery",),
            ),
        ]


def _draw_errors(axes: Any, records: Records) -> None:
    for solver, runs in records.frame.groupby("solver", sort=False):
        style = solver_style(str(solver)) | {"linestyle": "none"}
        axes.semilogy(runs["ratio"], runs["error"], **style)
    axes.set(xlabel="measurements m / n", ylabel="relative error of the signal")
    axes.legend()


def _draw_spectra(axes: Any, records: Records) -> None:
    shown = [record for record in records if "spectrum" in record.arrays]
    for colour, record in zip(PALETTE, shown, strict=False):
        top = record.arrays["spectrum"][:12]
        axes.plot(np.arange(top.size) + 1, top, ".-", color=colour, label=record.case)
    axes.set(xlabel="rank of the eigenvalue", ylabel="dual eigenvalue / the largest")
    axes.locator_params(axis="x", integer=True)
    if shown:
        axes.legend()


def _draw_signal(axes: Any, record: Record) -> None:
    planted = record.arrays["planted"].view(complex)
    found = record.arrays["found"].view(complex)
    axes.plot(planted.real, planted.imag, "o", color=PALETTE[0], fillstyle="none", label="planted")
    axes.plot(found.real, found.imag, ".", color=PALETTE[1], label=f"recovered, {record.case}")
    axes.set(xlabel="real part", ylabel="imaginary part")
    axes.legend()


def _recovered(records: Records) -> Finding:
    runs = records.frame
    worst = runs.loc[runs["ratio"] >= ENOUGH, "error"].max(skipna=False)
    return Finding(f"the largest error is {worst:.2g}", bool(worst <= 1e-4))


def _aligned(records: Records) -> Finding:
    runs = records.frame
    at_planted_trace = (runs["trace_ratio"] - 1).abs() <= TOLERANCE
    optimal = runs[(runs["status"] == Status.CONVERGED) & at_planted_trace]
    if optimal.empty:
        return Finding("no run converged to the planted trace", None, inconclusive=True)
    worst = optimal["misalignment"].max(skipna=False)
    measured = f"misalignment is at most {worst:.2g} in {len(optimal)} of {len(runs)} runs"
    return Finding(measured, bool(worst <= 10 * TOLERANCE))


def _small_eigenspace(records: Records) -> Finding:
    converged = records.where(status=Status.CONVERGED).frame
    if converged.empty:
        return Finding("no run converged", None, inconclusive=True)
    multiplicities = converged["multiplicity"]
    median = multiplicities.median()
    n_simple = (multiplicities == 1).sum()
    return all_hold(
        f"the median is {median:g}; it is 1 in {n_simple} of {len(converged)} converged runs",
        median <= converged["size"].max() / 2,
        True if median <= 3 and n_simple > 0 else None,
    )
