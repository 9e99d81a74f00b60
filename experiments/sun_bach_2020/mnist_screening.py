"""Figure 5 of Sun and Bach (2020): what screening certifies when telling 4 from 9."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

from gaugebench.datasets.real import mnist_pair
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.sun_bach_2020 import measurements as sun_bach
from gaugebench.problems.losses.logistic import Logistic
from gaugebench.problems.penalties import Ball, LogBarrier, Penalty, Power
from gaugebench.problems.problem import Problem
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.style import PALETTE, panels, plain, shared_legend
from gaugebench.reports.tables import Table
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Records
from gaugebench.solvers.result import Result
from gaugebench.solvers.shared.screening import possible_atoms

PIXELS, ITERATIONS = 784, 10_000
SOLVERS = {"p-cgm": "p-cgm[screening=True]"}
SHARES = {"kept_early": 0.1, "kept_halfway": 0.5, "kept": 1.0}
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


class MnistScreening(Experiment):
    """Safe screening of MNIST's pixels, under three penalties."""

    name = "mnist-screening"
    source = f"{sun_bach.PAPER_2020}, Figure 5"
    datasets = ("mnist",)

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        images, iterations, values = _design(scale)
        return [
            Setting("Logistic regression of 4 against 9, with the step 2 / (t + 1)."),
            Setting("The penalties are λ/2 times the squared l1 norm, a ball, a barrier (C = 10)."),
            Setting(f"{iterations:,} iterations.", "paper" if images is None else "ours"),
            Setting(f"Training images: {images or 'all'}. Pixels in [0, 1]; no intercept.", "ours"),
            Setting(f"Each penalty takes {values} values, evenly spaced in logarithm.", "ours"),
            Setting("The reference solution comes from pairwise-cg, without screening.", "ours"),
        ]

    def cases(self, scale: Scale) -> Iterator[Case]:
        images, iterations, count = _design(scale)
        common = {"images": images, "features": PIXELS, "iterations": iterations}
        for kind, (_, strongest, weakest) in SWEEPS.items():
            for value in (float(f"{v:.2g}") for v in np.logspace(strongest, weakest, count)):
                own = {"penalty": kind, "value": value}
                yield Case(f"{kind} {value:g}", SOLVERS, own | common, 1, Budget(0, iterations))

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        data = mnist_pair(4, 9)
        train, labels = data.train[: case["images"]], data.train_labels[: case["images"]]
        loss = Logistic(sparse.csc_array(train), labels)  # four pixels in five are zero
        problem = Problem(loss, _penalty(case["penalty"], case["value"]))
        moments = {name: int(share * case["iterations"]) for name, share in SHARES.items()}
        result, best = solve(problem, judge_at=moments.values()), sun_bach.solution(problem).x
        return {
            **{name: _kept_at(moment, problem, result) for name, moment in moments.items()},
            "nonzeros": np.count_nonzero(result.x),
            "support": np.count_nonzero(best),
            "wrongly_screened": sun_bach.wrongly_screened(result, best),
            "train_error": np.mean((train @ result.x > 0) != (labels > 0)),
            "test_error": np.mean((data.test @ result.x > 0) != (data.test_labels > 0)),
        }

    def table(self, records: Records) -> Table:
        headers = _kept_headers(records) | {"nonzeros": "nonzeros", "support": "support"}
        formats = dict.fromkeys(headers.values(), ".0f") | {"value": "g", "time (s)": ".2f"}
        headers |= {"train_error": "train error", "test_error": "test error", "time": "time (s)"}
        frame = records.frame[["penalty", "value", "solver", *headers]].rename(columns=headers)
        caption = (
            f"Pixels left unscreened, of {PIXELS}. The value is λ, C or β; nonzeros are those of "
            "the last iterate, and support those of the solution."
        )
        return Table(frame, caption, formats | {"train error": ".3f", "test error": ".3f"})

    def figures(self, records: Records) -> Mapping[str, Figure]:
        solvers = list(records.frame["solver"].unique())
        figure, axes = panels(2 * len(solvers), len(SWEEPS), sharey="row")
        counts = zip(_kept_headers(records).items(), (":", "--", "-"), strict=True)
        curves = [(0, column, name, PALETTE[1], line, "") for (column, name), line in counts] + [
            (0, "nonzeros", "nonzeros", PALETTE[2], "-", "s"),
            (1, "train_error", "train error", PALETTE[0], "-", "o"),
            (1, "test_error", "test error", PALETTE[0], "--", "o"),
        ]
        for (solver, kind), runs in records.frame.groupby(["solver", "penalty"], sort=False):
            pair = axes[2 * solvers.index(solver) :][:2, list(SWEEPS).index(kind)]
            for row, column, name, colour, line, marker in curves:
                style = {"color": colour, "linestyle": line, "marker": marker}
                pair[row].plot(runs["value"], runs[column], label=name, **style)
                pair[row].set(xscale="log", xlabel=SWEEPS[kind][0])
            pair[0].set(title=plain(f"{kind}, {solver}"), yscale="log", ylabel="pixels")
            pair[1].set_ylabel("misclassification rate")
        figure.set_label("Certified and observed sparsity above, and the error it costs below.")
        shared_legend(figure)
        return {"sparsity-and-error": figure}

    def claims(self) -> Sequence[Claim]:
        trade_off = Claim(
            "Certified sparsity costs accuracy",
            "few features are left only where the error is higher, for all three penalties",
            "Under each penalty, every run that keeps under a tenth of the pixels has a higher "
            "test error than every run that keeps more.",
            _sparsity_costs_accuracy,
        )
        return [sun_bach.SAFETY, trade_off]


def _kept_at(moment: int, problem: Problem, result: Result) -> float:
    """A step screens at the point it leaves, so a run that ends early has its last still to use."""
    if result.kept is None:
        return np.nan
    if result.n_iter < moment:
        return int(np.sum(result.kept & possible_atoms(problem, result.x)))
    return result.trace.set_index("n_iter")["n_kept"].loc[:moment].iloc[-1]


def _kept_headers(records: Records) -> dict[str, str]:
    iterations = records[0].parameters["iterations"]
    return {name: f"kept at {int(share * iterations):,}" for name, share in SHARES.items()}


def _sparsity_costs_accuracy(records: Records) -> Finding:
    if records[0].parameters["iterations"] < ITERATIONS:
        return sun_bach.TOO_SHORT
    errors = {}
    for kind, runs in records.frame.groupby("penalty", sort=False):
        few = runs["kept"] < PIXELS / 10
        errors[kind] = runs["test_error"][few].min(), runs["test_error"][~few].max()
    texts = [f"{kind} {few:.3f} against {many:.3f}" for kind, (few, many) in errors.items()]
    holds = all(few > many for few, many in errors.values())
    return Finding("best sparse against worst other test error: " + ", ".join(texts), holds)
