"""What the group and total variation experiments share: RP-CGM's primal and dual over time."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic.sensing import noiseless_loss
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.sun_bach_2020 import measurements as sun_bach
from gaugebench.experiments.sun_bach_2020.measurements import STATED, VARIANCES
from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.penalties import Power
from gaugebench.problems.problem import Problem
from gaugebench.problems.sparsifiers import LogSum
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.style import PALETTE, panels, plain
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers.result import Iterate

ITERATIONS = 10_000
PEAK = "A peak is a block whose last reweighted score is within 5% of the highest."


def _design(scale: Scale) -> tuple[int, int]:
    """Return the numbers of iterations and of trials."""
    return at_scale(scale, smoke=(20, 1), standard=(ITERATIONS, 1), paper=(ITERATIONS, 10))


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
            *sun_bach.SCALINGS,
            Setting(f"RP-CGM with θ = {self.theta}, weight {self.weight}, p = 2 and t0 = 100."),
            Setting(f"m = {self.n_rows:,}; the log-sum's knee is 1 - θ.", "authors"),
            Setting(f"{iterations:,} iterations.", "ours" if scale == "smoke" else "authors"),
            Setting(f"Trials: {trials}. {PEAK}", "ours"),
        ]

    def cases(self, scale: Scale) -> Iterator[Case]:
        iterations, trials = _design(scale)
        solvers, budget = {"rp-cgm": "rp-cgm[offset=101]"}, Budget(0, iterations)
        for variance in VARIANCES:
            parameters = {"variance": variance, "iterations": iterations}
            yield Case(f"variance={variance}", solvers, parameters, trials, budget)

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        truth, sparsifier = self.signal(), LogSum(self.theta).stabilized(knee=1 - self.theta)
        loss = noiseless_loss(rng, truth, self.n_rows, VARIANCES[case["variance"]])
        problem = Problem(loss, Power(self.weight, 2), self.atoms(), sparsifier)
        points, views = [], []

        def watch(iterate: Iterate) -> dict[str, float]:
            points.append(iterate.x)
            views.append(sun_bach.linearise(problem, iterate.x))
            return {"tangent_gap": views[-1].gap}

        result = solve(problem, callback=watch, judge_at=sun_bach.checkpoints(case["iterations"]))
        last = views[-1]
        reweighted = last.scores / last.slopes
        peaks = np.flatnonzero(reweighted >= 0.95 * reweighted.max())
        near = np.abs(peaks[:, None] - self.planted) <= self.slack
        return {
            "last_gap": last.gap,
            "error": np.linalg.norm(result.x - truth) / np.linalg.norm(truth),
            "share_on_peaks": last.magnitudes[peaks].sum() / (last.magnitudes.sum() or np.inf),
            "marked": int(near.any(axis=0).sum()),
            "stray_peaks": int((~near.any(axis=1)).sum()),
            "points": np.array(points),
            "scores": np.array([view.scores for view in views]),
            "reweighted_scores": np.array([view.scores / view.slopes for view in views]),
        }

    def table(self, records: Records) -> Table:
        headers = {
            "last_gap": "tangent gap",
            "error": "relative error",
            "share_on_peaks": "share on peaks",
            "marked": f"{self.feature}s marked",
            "stray_peaks": "stray peaks",
        }
        frame = records.frame.rename(columns=headers)
        summary = summarise(frame, ["variance", "solver"], list(headers.values()))
        formats = dict(zip(headers.values(), (".1e", ".3f", ".3f", ".1f", ".1f"), strict=True))
        return Table(summary, f"Means over trials at the last iteration. {PEAK}", formats)

    def figures(self, records: Records) -> Mapping[str, Figure]:
        first = records.where(trial=0)
        names = {STATED: "trajectory", "1": "trajectory-unit-variance"}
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
        names = {"points": "x", "scores": "score", "reweighted_scores": "reweighted score"}
        times = np.asarray(record.trace["n_iter"])[1:]
        edges = np.concatenate([[0.8], np.sqrt(times[1:] * times[:-1]), times[-1:] * 1.05])
        for (key, name), (above, below) in zip(names.items(), axes.T, strict=True):
            history, is_primal = record.arrays[key], key == "points"
            below.plot(history[-1], color=PALETTE[0], label=plain(record.solver))
            below.set(xlabel="position" if is_primal else self.block, ylabel=name)
            if times.size:
                tops = 1.0 if is_primal else history[1:].max(axis=1, keepdims=True).clip(1e-300)
                places = np.arange(history.shape[1] + 1) - 0.5
                look = {"cmap": "RdBu_r", "clim": (-1.2, 1.2)} if is_primal else {"clim": (0, 1)}
                mesh = above.pcolormesh(places, edges, history[1:] / tops, rasterized=True, **look)
                figure.colorbar(mesh, ax=above)
            above.set(title=name, xlabel=below.get_xlabel(), ylabel="iterations", yscale="log")
            for place in () if is_primal else self.planted:
                below.axvline(place, color="0.5", linestyle=":")
        axes[1, 0].plot(self.signal(), color="0.5", linestyle=":", label="truth")
        axes[1, 0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)

    def claims(self) -> Sequence[Claim]:
        return [
            Claim(
                "The iterate's blocks are the dual peaks",
                "the blocks in use are the maximal ones",
                f"At least 95% of the coefficients' sum is on peaks, in every trial. {PEAK}",
                _aligned,
            ),
            Claim(
                f"Dual peaks mark the planted {self.feature}s",
                f"three {self.feature}s",
                f"In every trial each {self.feature} has a peak within {self.slack} places, and "
                "no peak lies elsewhere.",
                _marked,
                "At the stated variance the penalty outweighs the loss, and the solution keeps "
                f"only some of the {self.feature}s. The peaks mark those that it keeps.",
            ),
        ]


def _aligned(records: Records) -> Finding:
    if records[0].parameters["iterations"] < ITERATIONS:
        return sun_bach.TOO_SHORT
    shares = records.frame.groupby("variance", sort=False)["share_on_peaks"].min()
    measured = "; ".join(f"{share:.1%} at variance {v}" for v, share in shares.items())
    return Finding(measured, bool(shares[STATED] >= 0.95))


def _marked(records: Records) -> Finding:
    if records[0].parameters["iterations"] < ITERATIONS:
        return sun_bach.TOO_SHORT
    texts, holds = [], {}
    for variance, runs in records.frame.groupby("variance", sort=False):
        marked, planted, strays = runs["marked"].sum(), 3 * len(runs), runs["stray_peaks"].sum()
        texts.append(f"{marked} of {planted} marked and {strays} stray at variance {variance}")
        holds[variance] = bool(marked == planted and strays == 0)
    return Finding("; ".join(texts), holds[STATED])
