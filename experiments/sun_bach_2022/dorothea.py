"""Figure 6 of Sun and Bach (2022): sparse logistic regression on 100,000 molecular features."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gaugebench.datasets.real import dorothea
from gaugebench.experiments.base import Setting, at_scale
from gaugebench.experiments.own_data import HELD_OUT, TakesData
from gaugebench.experiments.sun_bach_2020.curves import curve_name, draw_curve
from gaugebench.experiments.sun_bach_2020.rules import requires
from gaugebench.experiments.sun_bach_2022.measurements import PAPER_2022, linearise
from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.logistic import Logistic
from gaugebench.problems.penalties import Ball, Linear, Penalty, Power
from gaugebench.problems.problem import Problem
from gaugebench.problems.sparsifiers import LogSum, Sparsifier
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.style import PALETTE, panels, shared_legend
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Records
from gaugebench.solvers.result import Iterate

ITERATIONS = 1000
BASELINE = "unregularised"
_SQUARE = Power(1e-5, 2)
_FIFTH = Power(1e-13, 5)
_LOG_SUM = LogSum(0.5).stabilized(knee=0.5)
MODELS: dict[str, tuple[str, Penalty, Sparsifier | None]] = {
    "CGM": ("cgm", Ball(100), None),
    "PCGM-1": ("p-cgm", _SQUARE, None),
    "PCGM-2": ("p-cgm", _FIFTH, None),
    "RPCGM-1": ("rp-cgm", _SQUARE, _LOG_SUM),
    "RPCGM-2": ("rp-cgm", _FIFTH, _LOG_SUM),
    BASELINE: ("gradient descent", Linear(0), None),
}
SPECS = {  # the paper's step 2 / (2 + t + t0) has the offset t0 + 1
    "cgm": "cgm[offset=1]",
    "p-cgm": "p-cgm[offset=1001]",
    "rp-cgm": "rp-cgm[offset=1001]",
    "gradient descent": "ista[backtracking=False,step_size=0.1]",
}
HALVED = "The paper's F1 is PR / (P + R), half the usual one."
PUBLISHED_BEST = 0.3
PUBLISHED_BASELINE = 0.16
CURVES = {
    "loss": "training loss",
    "nonzeros": "nonzeros",
    "tangent_gap": "gap",
    "train_f1": "training F1",
    "test_f1": "test F1",
}


def f1_score(margins: Array, labels: Array) -> float:
    """Return 2PR / (P + R) for the label +1, which a margin above zero predicts."""
    predicted = margins > 0
    actual = labels > 0
    return 2 * float((predicted & actual).sum() / max(predicted.sum() + actual.sum(), 1))


def _iterations(scale: Scale) -> int:
    return at_scale(scale, smoke=5, standard=ITERATIONS, paper=ITERATIONS)


class Dorothea(TakesData):
    """Sparse logistic regression on Dorothea."""

    name = "dorothea"
    source = f"{PAPER_2022}, Figure 6"
    key_figure = "classification"
    datasets = ("dorothea",)

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        origin: Any = "ours" if scale == "smoke" else "authors"
        split = Setting(
            "The test set is the validation split: no other has public labels.", "authors"
        )
        return [
            Setting("CGM has the radius 100. RP-CGM has the log-sum with θ = knee = 1/2."),
            Setting("Variant 1 has p = 2, weight 1e-5; variant 2 p = 5, weight 1e-13.", "authors"),
            Setting("t0 = 1,000 with a penalty, and there is no intercept.", "authors"),
            Setting("The baseline is gradient descent with the step 0.1.", "authors"),
            Setting(f"{_iterations(scale):,} iterations from zero.", origin),
            HELD_OUT if self.own_name else split,
            Setting(f"F1 is measured at least every tenth iteration. {HALVED}", "ours"),
        ]

    def cases(self, scale: Scale) -> Iterator[Case]:
        limit = _iterations(scale)
        for name, (solver, _, _) in MODELS.items():
            yield Case(name, {solver: SPECS[solver]}, {"iterations": limit}, 1, Budget(0, limit))

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        data = self.own_data if self.own_name else dorothea()
        _, penalty, sparsifier = MODELS[case.name]
        problem = Problem(Logistic(data.train, data.train_labels), penalty, sparsifier=sparsifier)

        def measure(iterate: Iterate) -> dict[str, float]:
            measured = {
                "loss": problem.loss.value(iterate.x),
                "train_f1": f1_score(data.train @ iterate.x, data.train_labels),
                "test_f1": f1_score(data.test @ iterate.x, data.test_labels),
                "nonzeros": int(np.count_nonzero(iterate.x)),
            }
            if case.name != BASELINE:  # without a penalty the gap is infinite
                measured["tangent_gap"] = linearise(problem, iterate.x).gap
            return measured

        trace = solve(problem, callback=measure, judge_at=range(0, case["iterations"], 10)).trace
        last = {name: trace[name].iloc[-1] for name in ("train_f1", "test_f1", "nonzeros")}
        return last | {"best_test_f1": trace["test_f1"].max()}

    def table(self, records: Records) -> Table:
        headers = {"train_f1": "train F1", "test_f1": "test F1", "best_test_f1": "best test F1"}
        runs = records.frame.rename(columns=headers | {"time": "time (s)"})
        means = summarise(runs, ["case", "solver"], ["nonzeros", *headers.values(), "time (s)"])
        frame = means[["case", "solver", "nonzeros", *headers.values()]].copy()
        for name in "test F1", "best test F1":
            frame[f"{name}, halved"] = frame[name] / 2
        formats = dict.fromkeys(frame.columns[3:], ".3f") | {"nonzeros": ".0f", "time (s)": ".3g"}
        frame["published, halved"] = np.where(
            frame["case"] == BASELINE,
            f"about {PUBLISHED_BASELINE}",
            f"best model about {PUBLISHED_BEST}",
        )
        if self.own_name:
            del frame["published, halved"]
        frame = frame.join(means[["time (s)", "time (s) sd"]])
        caption = (
            f"At the last iteration. {HALVED} The best F1 picks its iteration by the test labels, "
            "so it flatters a method."
        )
        return Table(frame, caption, formats)

    def figures(self, records: Records) -> Mapping[str, Figure]:
        figure, axes = panels(2, 3)
        for panel, (column, label) in zip(axes.flat, CURVES.items(), strict=False):
            panel.set(ylabel=label, yscale="linear" if column.endswith("f1") else "log")
            for k, record in enumerate(records):
                name = curve_name(record, record.case, SPECS)
                draw_curve(panel, record.trace, column, name, color=PALETTE[k % len(PALETTE)])
        for panel in axes[1, :2]:
            halved = panel.secondary_yaxis("right", functions=(lambda f: f / 2, lambda f: 2 * f))
            halved.set_ylabel("PR / (P + R)")
        for panel in axes.flat:
            if not panel.lines:
                panel.remove()
        figure.set_label(
            "Fit, sparsity, gap and F1 over time. RP-CGM's gap is that of its tangent problem, and "
            f"the baseline has none. {HALVED} It is on the right axes."
        )
        shared_legend(figure)
        return {"classification": figure}

    def claims(self) -> Sequence[Claim]:
        return [
            Claim(
                f"The best sparse model reaches a test F1 of about {PUBLISHED_BEST}",
                f"about {PUBLISHED_BEST}",
                f"The best value on the way of any sparse model is within a tenth of it. {HALVED}",
                _best_model_matches,
                where="Section 5.3, Figure 6",
                figures=("classification",),
            ),
            Claim(
                f"Without regularisation the test F1 is about {PUBLISHED_BASELINE}",
                f"about {PUBLISHED_BASELINE}",
                f"The baseline's last value is within a tenth of it. {HALVED}",
                _baseline_matches,
                where="Section 5.3, Figure 6",
                figures=("classification",),
            ),
        ]


@requires(ITERATIONS)
def _best_model_matches(records: Records) -> Finding:
    sparse_models = records.frame.set_index("case").drop(BASELINE)
    return _compare(sparse_models["best_test_f1"].max(), PUBLISHED_BEST)


@requires(ITERATIONS)
def _baseline_matches(records: Records) -> Finding:
    [baseline] = records.where(case=BASELINE, trial=0)
    return _compare(baseline.measurements["test_f1"], PUBLISHED_BASELINE)


def _compare(usual_f1: float, published: float) -> Finding:
    halved = usual_f1 / 2
    measured = f"{halved:.3f}, which is {usual_f1:.3f} as the usual F1"
    return Finding(measured, bool(abs(halved - published) <= published / 10))
