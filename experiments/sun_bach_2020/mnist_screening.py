"""Figure 5 of Sun and Bach (2020): what screening certifies when telling 4 from 9."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import sparse

from gaugebench.datasets.real import mnist_pair
from gaugebench.experiments.base import Setting, at_scale
from gaugebench.experiments.own_data import HELD_OUT, TakesData
from gaugebench.experiments.sun_bach_2020.measurements import PAPER_2020, solution, wrongly_screened
from gaugebench.experiments.sun_bach_2020.mnist_screening_claims import CLAIMS, ITERATIONS
from gaugebench.problems.losses.logistic import Logistic
from gaugebench.problems.penalties import Ball, LogBarrier, Penalty, Power
from gaugebench.problems.problem import Problem
from gaugebench.reports.claims import Claim
from gaugebench.reports.style import PALETTE, panels, plain, shared_legend
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Records
from gaugebench.solvers.result import Result
from gaugebench.solvers.shared.screening import possible_atoms

PIXELS = 784
SOLVERS = {"p-cgm": "p-cgm[screening=True]"}
SHARES = {"kept_early": 0.1, "kept_halfway": 0.5, "kept": 1.0}  # of the run, when counted
SWEEPS = {  # the swept parameter, and the decimal exponents of its strongest and weakest value
    "squared": ("weight λ", 0, -4),
    "ball": ("radius C", -0.5, 1.5),
    "barrier": ("β", -2, 2),
}


def _design(scale: Scale) -> tuple[int | None, int, int]:
    """Return the numbers of training images (None for all), of iterations and of swept values."""
    return at_scale(
        scale, smoke=(300, 100, 2), standard=(None, ITERATIONS, 5), paper=(None, ITERATIONS, 13)
    )


def _penalty(kind: str, value: float) -> Penalty:
    if kind == "squared":
        return Power(value, 2)
    return Ball(value) if kind == "ball" else LogBarrier(10, value)


class MnistScreening(TakesData):
    """Safe screening of MNIST's pixels, under three penalties."""

    name = "mnist-screening"
    source = f"{PAPER_2020}, Figure 5"
    datasets = ("mnist",)

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        images, iterations, values = _design(scale)
        task = "of 4 against 9"
        data = [
            Setting(f"Training images: {images or 'all'}. Pixels in [0, 1]; no intercept.", "ours")
        ]
        if self.own_name:
            task, limit = "of two classes", f"at most {images}" if images else "all"
            data = [HELD_OUT, Setting(f"Training samples: {limit}; no intercept.", "ours")]
        return [
            Setting(f"Logistic regression {task}, with the step 2 / (t + 1)."),
            Setting("The penalties are λ/2 times the squared l1 norm, a ball, a barrier (C = 10)."),
            Setting(f"{iterations:,} iterations.", "paper" if images is None else "ours"),
            *data,
            Setting(f"Each penalty takes {values} values, evenly spaced in logarithm.", "ours"),
            Setting("The reference solution comes from pairwise-cg, without screening.", "ours"),
        ]

    def cases(self, scale: Scale) -> Iterator[Case]:
        images, iterations, count = _design(scale)
        features = PIXELS if self.own_data is None else self.own_data.train.shape[1]
        common = {"images": images, "features": features, "iterations": iterations}
        for kind, (_, strongest, weakest) in SWEEPS.items():
            for exact in np.logspace(strongest, weakest, count):
                value = float(f"{exact:.2g}")
                own = {"penalty": kind, "value": value}
                yield Case(f"{kind} {value:g}", SOLVERS, own | common, 1, Budget(0, iterations))

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        data = self.own_data if self.own_name else mnist_pair(4, 9)
        train = data.train[: case["images"]]
        labels = data.train_labels[: case["images"]]
        loss = Logistic(sparse.csc_array(train), labels)  # four pixels in five are zero
        problem = Problem(loss, _penalty(case["penalty"], case["value"]))
        moments = {name: int(share * case["iterations"]) for name, share in SHARES.items()}
        result = solve(problem, judge_at=moments.values())
        best = solution(problem).x
        return {
            **{name: _kept_at(moment, problem, result) for name, moment in moments.items()},
            "nonzeros": np.count_nonzero(result.x),
            "support": np.count_nonzero(best),
            "wrongly_screened": wrongly_screened(result, best),
            "train_error": np.mean((train @ result.x > 0) != (labels > 0)),
            "test_error": np.mean((data.test @ result.x > 0) != (data.test_labels > 0)),
        }

    def table(self, records: Records) -> Table:
        headers = _kept_headers(records) | {"nonzeros": "nonzeros", "support": "support"}
        formats = dict.fromkeys(headers.values(), ".0f") | {"value": "g", "time (s)": ".3g"}
        headers |= {"train_error": "train error", "test_error": "test error", "time": "time (s)"}
        runs = records.frame.rename(columns=headers)
        keys = ["penalty", "value", "solver"]
        means = summarise(runs, keys, list(headers.values()))
        frame = means[[*keys, *headers.values(), "time (s) sd"]]
        features = records[0].parameters.get("features", PIXELS)
        caption = (
            f"{self._unit.capitalize()} left unscreened, of {features:,}. "
            "The value is λ, C or β; nonzeros are those of the last iterate, and support those of "
            "the solution."
        )
        return Table(frame, caption, formats | {"train error": ".3f", "test error": ".3f"})

    def figures(self, records: Records) -> Mapping[str, Figure]:
        by_solver = records.frame.groupby("solver", sort=False)
        figure, axes = panels(2 * by_solver.ngroups, len(SWEEPS), sharey="row")
        for k, (solver, own) in enumerate(by_solver):
            for kind, runs in own.groupby("penalty", sort=False):
                above, below = axes[2 * k : 2 * k + 2, list(SWEEPS).index(kind)]
                _draw_sparsity(above, runs, _kept_headers(records))
                _draw_errors(below, runs)
                above.set(title=plain(f"{kind}, {solver}"), ylabel=self._unit)
                for panel in above, below:
                    panel.set(xscale="log", xlabel=SWEEPS[kind][0])
        figure.set_label("Certified and observed sparsity above, and the error it costs below.")
        shared_legend(figure)
        return {"sparsity-and-error": figure}

    def claims(self) -> Sequence[Claim]:
        return CLAIMS

    @property
    def _unit(self) -> str:
        return "features" if self.own_name else "pixels"


def _kept_at(moment: int, problem: Problem, result: Result) -> float:
    """Count the pixels that are unscreened at an iteration; NaN if the solver does not screen."""
    if result.kept is None:
        return np.nan
    if result.n_iter < moment:
        # A step screens at the point it leaves, so a run that ends early has not used its last.
        return int(np.sum(result.kept & possible_atoms(problem, result.x)))
    return result.trace.set_index("n_iter")["n_kept"].loc[:moment].iloc[-1]


def _kept_headers(records: Records) -> dict[str, str]:
    iterations = records[0].parameters["iterations"]
    return {name: f"kept at {int(share * iterations):,}" for name, share in SHARES.items()}


def _draw_sparsity(panel: Axes, runs: pd.DataFrame, headers: Mapping[str, str]) -> None:
    for (column, name), line in zip(headers.items(), (":", "--", "-"), strict=True):
        panel.plot(runs["value"], runs[column], line, color=PALETTE[1], label=name)
    panel.plot(runs["value"], runs["nonzeros"], "s-", color=PALETTE[2], label="nonzeros")
    panel.set_yscale("log")


def _draw_errors(panel: Axes, runs: pd.DataFrame) -> None:
    panel.plot(runs["value"], runs["train_error"], "o-", color=PALETTE[0], label="train error")
    panel.plot(runs["value"], runs["test_error"], "o--", color=PALETTE[0], label="test error")
    panel.set_ylabel("misclassification rate")
