"""Example 5.2 of Fan et al.: PhaseLift through its gauge dual."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic.low_rank import intensities
from gaugebench.experiments.base import Experiment, Setting, at_scale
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

SOLVER = "gauge-dual"
ENOUGH = 6  # measurements for each unknown, from which on recovery is claimed


class PhaseRetrieval(Experiment):
    """Phase retrieval: a planted signal recovered through the gauge dual."""

    name = "phase-retrieval"
    source = "Fan, Jeong, Sun and Friedlander (2020), Example 5.2"

    def cases(self, scale: Scale) -> Iterator[Case]:
        size, trials = at_scale(scale, smoke=(12, 1), standard=(64, 3), paper=(128, 10))
        budget = Budget(1e-6, max_iter=at_scale(scale, smoke=150, standard=600, paper=3_000))
        for ratio in at_scale(scale, smoke=[2, 8], standard=[2, 4, 6, 8], paper=[*range(2, 9)]):
            yield Case(f"m={ratio}n", [SOLVER], {"size": size, "ratio": ratio}, trials, budget)

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        case = next(self.cases(scale))
        return [
            Setting("Minimise trace(X) over X ≥ 0 that match m intensities, by the gauge dual."),
            Setting("X is fitted on the top eigenvectors of the dual matrix."),
            Setting(f"The signal has n = {case['size']} complex Gaussian entries.", "ours"),
            Setting("The measurement vectors are complex Gaussian; there is no noise.", "ours"),
            Setting(f"Tolerance 1e-6, and at most {case.budget.max_iter} iterations.", "ours"),
        ]

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        sensing, signal, values, _ = intensities(rng, case["size"], case["ratio"] * case["size"])
        lift = PhaseLift(sensing)
        result = solve(MinimumGauge(LeastSquares(lift, values), 0, Trace()))
        power, vectors = leading_eigen(result.x)
        found = np.sqrt(max(power[0], 0)) * vectors[:, 0]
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
            spectrum = leading_eigen(z, case["size"])[0]
            score = np.vdot(signal, z @ signal).real / length**2
            measured |= {
                "spectrum": spectrum / spectrum[0],
                "multiplicity": int(np.sum(spectrum >= 0.99 * spectrum[0])),
                "misalignment": max(1 - score / spectrum[0], 0.0),
            }
        return measured

    def table(self, records: Records) -> Table:
        headers = {"ratio": "m / n", "trace_ratio": "trace / planted", "n_iter": "iterations"}
        formats = {"error": ".1e", "trace / planted": ".4f", "misalignment": ".1e"}
        formats |= {"multiplicity": ".1f", "iterations": ".0f", "time": ".2f"}
        runs = records.frame.rename(columns=headers)
        runs = runs.reindex(columns=["m / n", "solver", "status", *formats])
        frame = summarise(runs, ["m / n", "solver"], list(formats))
        return Table(
            frame.drop(columns=[f"{name} sd" for name in formats if name != "time"]),
            "Means over the trials. The error is the signal's, relative and up to a global phase. "
            "Misalignment is how far the planted signal's score falls short of the dual matrix's "
            "top eigenvalue, whose multiplicity counts those within 1% of it.",
            formats,
        )

    def figures(self, records: Records) -> Mapping[str, Figure]:
        figure, ((errors, spectra, signals),) = panels(1, 3)
        for solver, runs in records.frame.groupby("solver", sort=False):
            style = solver_style(str(solver)) | {"linestyle": "none"}
            errors.semilogy(runs["ratio"], runs["error"], **style)
        errors.set(xlabel="measurements m / n", ylabel="relative error of the signal")
        errors.legend()

        own = records.where(solver=SOLVER, trial=0)
        shown = [record for record in own if "spectrum" in record.arrays]
        for colour, record in zip(PALETTE, shown, strict=False):
            top = record.arrays["spectrum"][:12]
            spectra.plot(np.arange(top.size) + 1, top, ".-", color=colour, label=record.case)
        spectra.set(xlabel="rank of the eigenvalue", ylabel="dual eigenvalue / the largest")
        spectra.locator_params(axis="x", integer=True)
        if shown:
            spectra.legend()

        _draw_signal(signals, max(own or records, key=lambda record: record.parameters["ratio"]))
        figure.set_label(
            "With enough measurements, the dual matrix's top eigenvalue stands alone and its "
            "eigenvector is the signal."
        )
        return {"recovery": figure}

    def claims(self) -> Sequence[Claim]:
        return [
            Claim(
                "The dual solution recovers the signal",
                "with high probability, from the order of n log n measurements",
                f"The error is below 1e-4 in every trial with m ≥ {ENOUGH}n.",
                lambda records: _at_most(records, "error", 1e-4),
            ),
            Claim(
                "The signal is aligned with the dual solution",
                "Proposition 5.1",
                f"Misalignment is below 1e-6 in every trial with m ≥ {ENOUGH}n.",
                lambda records: _at_most(records, "misalignment", 1e-6),
            ),
            Claim(
                "The exposed eigenspace is small",
                "usually very small, in some cases of dimension 1",
                f"The multiplicity is at most 3 in every trial with m ≥ {ENOUGH}n.",
                lambda records: _at_most(records, "multiplicity", 3),
            ),
        ]


def _draw_signal(ax: Any, record: Record) -> None:
    planted, found = (record.arrays[name].reshape(-1, 2).T for name in ("planted", "found"))
    ax.plot(*planted, "o", color=PALETTE[0], fillstyle="none", label="planted")
    ax.plot(*found, ".", color=PALETTE[1], label=f"recovered, {record.case}")
    ax.set(xlabel="real part", ylabel="imaginary part")
    ax.legend()


def _at_most(records: Records, column: str, limit: float) -> Finding:
    runs = records.frame
    worst = runs.loc[runs["ratio"] >= ENOUGH, column].max(skipna=False)
    return Finding(f"the largest {column} is {worst:.2g}", bool(worst <= limit))
