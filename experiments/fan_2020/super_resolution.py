"""Frequencies off the grid, read from the peaks of the dual polynomial.

Example 4.11 defines the atoms and has no experiment, so the protocol and the claims are ours.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic.spikes import planted_spikes
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.numerics.checks import Array
from gaugebench.numerics.toeplitz import waves
from gaugebench.problems.atoms.sinusoids import Sinusoids
from gaugebench.problems.losses.least_squares import SquaredDistance
from gaugebench.problems.penalties import Linear
from gaugebench.problems.problem import Problem
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.style import PALETTE, panels, plain, shared_legend
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Record, Records

EXPOSURE = 0.01  # peaks within this share of the highest count as exposed


def denoising_problem(samples: Array, noise: float) -> Problem:
    """Penalise the gauge with about twice the support function of the noise."""
    weight = 2 * noise * np.sqrt(samples.size * np.log(samples.size))
    return Problem(SquaredDistance(samples), Linear(weight), Sinusoids())


class SuperResolution(Experiment):
    """Super-resolution: recovering frequencies off the grid."""

    name = "super-resolution"
    source = "Fan, Jeong, Sun and Friedlander (2020), Example 4.11"
    key_figure = "recovery"
    compares_solvers = True

    def cases(self, scale: Scale) -> Iterable[Case]:
        size, count = at_scale(scale, smoke=(24, 3), standard=(64, 6), paper=(64, 6))
        trials = at_scale(scale, smoke=1, standard=5, paper=50)
        noises = at_scale(scale, smoke=[0.1], standard=[0.01, 0.1, 0.5], paper=[0.01, 0.1, 0.5])
        for noise in noises:
            parameters = {"size": size, "count": count, "noise": noise}
            budget = Budget(tol=1e-6, max_iter=2_000)
            yield Case(f"noise={noise}", ["fc-cg", "pairwise-cg"], parameters, trials, budget)

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        case = next(iter(self.cases(scale)))
        return (
            Setting("The atoms are the complex sinusoids of every frequency and phase."),
            Setting(
                f"n = {case['size']} samples of {case['count']} sinusoids, at least 4/n apart, "
                "with moduli between 1 and 2, in complex Gaussian noise.",
                "ours",
            ),
            Setting(
                "Squared distance plus 2 noise sqrt(n log n) times the gauge, to a relative gap "
                f"of {case.budget.tol:g} or {case.budget.max_iter} iterations.",
                "ours",
            ),
            Setting(
                f"The frequencies are the residual's peaks within {EXPOSURE:.0%} of its highest, "
                "and the amplitudes their least-squares fit. Their number is not given.",
                "ours",
            ),
        )

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        size = case["size"]
        truth = planted_spikes(size, case["count"], case["noise"], rng)
        problem = denoising_problem(truth.samples, case["noise"])
        z = truth.samples - solve(problem).x
        frequencies, _ = Sinusoids().peaks(z, EXPOSURE)
        columns = waves(frequencies, size)
        amplitudes = np.linalg.lstsq(columns, truth.samples)[0]
        signal = waves(truth.frequencies, size) @ truth.amplitudes
        misfit = np.linalg.norm(columns @ amplitudes - signal) / np.linalg.norm(signal)
        return {
            "n_found": frequencies.size,
            "frequency_error": size * _farthest(truth.frequencies, frequencies),
            "grid_error": size * _farthest(truth.frequencies, np.arange(size) / size),
            "signal_error": float(misfit),
            "planted": np.array([truth.frequencies, np.abs(truth.amplitudes)]),
            "found": np.array([frequencies, np.abs(amplitudes)]),
            "spectrum": np.abs(np.fft.fft(truth.samples)) / size,
            "polynomial": np.abs(np.fft.fft(z, 16 * size)) / problem.penalty.linear_weight,
        }

    def table(self, records: Records) -> Table:
        headers = {
            "n_found": "peaks",
            "frequency_error": "frequency error",
            "grid_error": "grid error",
            "signal_error": "signal error",
            "n_iter": "iterations",
        }
        formats = {"peaks": ".1f", "frequency error": ".4f", "grid error": ".2f"}
        formats |= {"signal error": ".1e", "iterations": ".0f", "time": ".3f"}
        runs = records.frame.rename(columns=headers)
        return Table(
            summarise(runs, ["noise", "solver"], list(formats)),
            "The largest distance from a planted frequency to the nearest found one, and to the "
            "nearest of the DFT's grid, in units of 1/n; the refitted signal's relative error.",
            formats,
        ).with_winners(runs, "time", by=["noise"])

    def figures(self, records: Records) -> Mapping[str, Figure]:
        shown = [records.where(case=case)[0] for case in records.frame["case"].unique()]
        figure, axes = panels(2, len(shown), sharex=True, sharey="row")
        for column, record in zip(axes.T, shown, strict=True):
            _draw(record, *column)
        axes[0, 0].set_ylabel("modulus of the amplitude")
        axes[1, 0].set_ylabel("dual polynomial / weight")
        shared_legend(figure)
        figure.set_label("The dual polynomial reaches the weight at the frequencies in use.")
        return {"recovery": figure}

    def claims(self) -> Sequence[Claim]:
        return (
            Claim(
                "The dual polynomial exposes the planted frequencies",
                "one peak for each frequency",
                "Every run finds as many peaks as were planted, one within 1/(2n) of each.",
                _exposes_the_truth,
                "Noise can hide a weak sinusoid or raise a false peak.",
                kind="ours",
                where="Example 4.11",
                figures=("recovery",),
            ),
            Claim(
                "The frequencies are resolved more finely than on the grid",
                "an error below the grid's",
                "In every run, the frequency error is below that of the nearest grid points.",
                _beats_the_grid,
                "Noise moves the peaks, and a planted frequency may lie close to the grid.",
                kind="ours",
                where="Example 4.11",
            ),
        )


def _farthest(wanted: Array, offered: Array) -> float:
    """Return the largest distance around the circle from a wanted to the nearest offered point."""
    differences = np.subtract.outer(wanted, offered)
    distances = np.abs((differences + 0.5) % 1 - 0.5)
    return float(distances.min(axis=1, initial=0.5).max())


def _exposes_the_truth(records: Records) -> Finding:
    runs = records.frame
    right = (runs["n_found"] == runs["count"]) & (runs["frequency_error"] < 0.5)
    return Finding(f"{right.sum()} of {len(runs)} runs", bool(right.all()))


def _beats_the_grid(records: Records) -> Finding:
    worst = (records.frame["frequency_error"] / records.frame["grid_error"]).max()
    return Finding(f"at most {worst:.2f} times the grid's error", bool(worst < 1))


def _draw(record: Record, top: Any, bottom: Any) -> None:
    arrays = record.arrays
    grid = np.linspace(0, 1, arrays["spectrum"].size, endpoint=False)
    fine_grid = np.linspace(0, 1, arrays["polynomial"].size, endpoint=False)
    frequencies, moduli = arrays["planted"]
    top.plot(grid, arrays["spectrum"], ".", color="0.6", markersize=4, label="DFT of the samples")
    top.vlines(frequencies, 0, moduli, color=PALETTE[0], label="planted")
    top.plot(*arrays["found"], "o", color=PALETTE[1], fillstyle="none", label="found")
    top.set_title(plain(f"{record.case}, {record.solver}"))
    bottom.plot(fine_grid, arrays["polynomial"], color="black", linewidth=0.8)
    bottom.vlines(frequencies, 0, 1, color=PALETTE[0], linestyle=":")
    bottom.set_xlabel("frequency")
