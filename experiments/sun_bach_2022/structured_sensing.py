"""What the group and total variation experiments share: RP-CGM's primal and dual over time."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic.sensing import noiseless_loss
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.sun_bach_2020.measurements import checkpoints
from gaugebench.experiments.sun_bach_2022.measurements import linearise
from gaugebench.experiments.sun_bach_2022.scaling import SIZE, STATED, UNIT, VARIANCES
from gaugebench.experiments.sun_bach_2022.structured_sensing_claims import (
    ITERATIONS,
    PEAK,
    PEAK_LEVEL,
    USED_SHARE,
)
from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.penalties import Power
from gaugebench.problems.problem import Problem
from gaugebench.problems.sparsifiers import LogSum
from gaugebench.reports.style import PALETTE, panels, plain
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers.result import Iterate

T0 = 100  # in the paper's step 2 / (2 + t + t0)


def _design(scale: Scale) -> tuple[int, int]:
    """Return the numbers of iterations, and of trials at the authors' variance."""
    return at_scale(scale, smoke=(20, 1), standard=(ITERATIONS, 3), paper=(ITERATIONS, 10))


class StructuredSensing(Experiment):
    """Sensing a signal with three features, each of which is one block of the atoms.

    Attributes
    ----------
    feature, block : str
        What the signal's features and the blocks are called.
    planted : tuple of int
        The features' blocks.
    slack : int
        How many blocks away a peak may be and still mark a feature.
    n_rows, theta, weight
        The paper's m, θ and rho.
    """

    feature: ClassVar[str]
    block: ClassVar[str]
    planted: ClassVar[tuple[int, ...]]
    slack: ClassVar[int]
    n_rows: ClassVar[int]
    theta: ClassVar[float]
    weight: ClassVar[float]

    @abstractmethod
    def signal(self) -> Array:
        """Return the truth."""

    @abstractmethod
    def atoms(self) -> Blocks:
        """Return the atoms."""

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        iterations, trials = _design(scale)
        return [
            Setting(f"The loss is |Ax - b|² / 2m, with n = {SIZE} and no noise."),
            Setting(f"RP-CGM with θ = {self.theta}, weight {self.weight}, p = 2 and t0 = {T0}."),
            Setting(f"m = {self.n_rows:,}, A has variance 1, and the knee is 1 - θ.", "authors"),
            Setting(f"{iterations:,} iterations.", "ours" if scale == "smoke" else "authors"),
            Setting(f"Trials: {trials}. {PEAK}", "ours"),
            Setting("One more, in no verdict, has the variance 1/n of section 5.1.", "ours"),
        ]

    def cases(self, scale: Scale) -> Iterator[Case]:
        iterations, trials = _design(scale)
        solvers = {"rp-cgm": f"rp-cgm[offset={T0 + 1}]"}
        for variance, count in {STATED: 1, UNIT: trials}.items():
            parameters = {"variance": variance, "iterations": iterations, "t0": T0}
            yield Case(f"variance={variance}", solvers, parameters, count, Budget(0, iterations))

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        truth = self.signal()
        loss = noiseless_loss(rng, truth, self.n_rows, VARIANCES[case["variance"]])
        sparsifier = LogSum(self.theta).stabilized(knee=1 - self.theta)
        problem = Problem(loss, Power(self.weight, 2), self.atoms(), sparsifier)
        points = []
        tangents = []

        def watch(iterate: Iterate) -> dict[str, float]:
            points.append(iterate.x)
            tangents.append(linearise(problem, iterate.x))
            return {"tangent_gap": tangents[-1].gap}

        result = solve(problem, callback=watch, judge_at=checkpoints(case["iterations"]))
        last = tangents[-1]
        peaks = np.flatnonzero(last.reweighted_scores >= PEAK_LEVEL * last.reweighted_scores.max())
        on_peaks = last.magnitudes[peaks]
        total = last.magnitudes.sum()
        near = np.abs(peaks[:, None] - self.planted) <= self.slack  # a row for each peak
        return {
            "last_gap": last.gap,
            "error": np.linalg.norm(result.x - truth) / np.linalg.norm(truth),
            "share_on_peaks": on_peaks.sum() / total if total > 0 else 0.0,
            "peaks_in_use": np.mean(on_peaks > USED_SHARE * total),
            "marked": int(near.any(axis=0).sum()),
            "stray_peaks": int((~near.any(axis=1)).sum()),
            "points": np.array(points),
            "scores": np.array([tangent.scores for tangent in tangents]),
            "reweighted_scores": np.array([tangent.reweighted_scores for tangent in tangents]),
        }

    def table(self, records: Records) -> Table:
        columns = {
            "last_gap": ("tangent gap", ".1e"),
            "error": ("relative error", ".3f"),
            "share_on_peaks": ("share on peaks", ".3f"),
            "peaks_in_use": ("share of peaks in use", ".3f"),
            "marked": (f"{self.feature}s marked", ".1f"),
            "stray_peaks": ("stray peaks", ".1f"),
        }
        stored = {name: column for name, column in columns.items() if name in records.frame}
        frame = records.frame.rename(columns={name: header for name, (header, _) in stored.items()})
        formats = dict(stored.values())
        summary = summarise(frame, ["variance", "solver"], list(formats))
        return Table(summary, f"Means over trials at the last iteration. {PEAK}", formats)

    def figures(self, records: Records) -> Mapping[str, Figure]:
        first = records.where(trial=0)
        names = {STATED: "trajectory", UNIT: "trajectory-unit-variance"}
        groups = {name: first.where(variance=variance) for variance, name in names.items()}
        return {name: self._trajectories(runs) for name, runs in groups.items() if len(runs)}

    def _trajectories(self, runs: Records) -> Figure:
        figure, axes = panels(2 * len(runs), 3)
        for k, record in enumerate(runs):
            self._draw(figure, axes[2 * k : 2 * k + 2], record)
        figure.set_label(
            f"A has the variance {runs[0].parameters['variance']}. "
            "Above, x and the dual scores over time, with each iteration's scores divided by their "
            f"highest. Below, the last iteration; dotted lines mark the planted {self.feature}s."
        )
        return figure

    def _draw(self, figure: Figure, axes: np.ndarray, record: Record) -> None:
        """Fill two rows of three panels: the histories above, and their last lines below."""
        above, below = axes[:, 0]
        points = record.arrays["points"]
        _draw_history(figure, above, record, points, cmap="RdBu_r", clim=(-1.2, 1.2))
        above.set(title="x", xlabel="position")
        below.plot(points[-1], color=PALETTE[0], label=plain(record.solver))
        below.plot(self.signal(), color="0.5", linestyle=":", label="truth")
        below.set(xlabel="position", ylabel="x")
        below.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)

        names = {"scores": "score", "reweighted_scores": "reweighted score"}
        for column, (key, name) in enumerate(names.items(), start=1):
            above, below = axes[:, column]
            scores = record.arrays[key]
            highest = scores.max(axis=1, keepdims=True).clip(np.finfo(float).tiny)
            _draw_history(figure, above, record, scores / highest, clim=(0, 1))
            above.set(title=name, xlabel=self.block)
            below.plot(scores[-1], color=PALETTE[0])
            below.set(xlabel=self.block, ylabel=name)
            for place in self.planted:
                below.axvline(place, color="0.5", linestyle=":")


def _draw_history(figure: Figure, panel: Axes, record: Record, rows: Array, **look: Any) -> None:
    """Draw a row for each judged iteration after the start, on a logarithmic axis."""
    times = np.asarray(record.trace["n_iter"])[1:]
    if times.size:
        midpoints = np.sqrt(times[1:] * times[:-1])
        time_edges = np.concatenate([[0.8], midpoints, [1.05 * times[-1]]])
        place_edges = np.arange(rows.shape[1] + 1) - 0.5
        mesh = panel.pcolormesh(place_edges, time_edges, rows[1:], rasterized=True, **look)
        figure.colorbar(mesh, ax=panel)
    panel.set(ylabel="iterations", yscale="log")
