"""The default solver against the fastest packages for the Lasso and sparse logistic regression."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import gmean

from gaugebench.datasets import real
from gaugebench.datasets.synthetic import planted
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.logistic import Logistic
from gaugebench.problems.penalties import Linear
from gaugebench.problems.problem import Problem
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.tables import Table, count_statuses
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Records

_OURS, _PEERS = "working-set", ("celer", "skglm", "sklearn")
_TASKS = (
    *product(["Lasso"], ["Dorothea", "MNIST", "Gaussian"]),
    *product(["logistic"], ["Dorothea", "MNIST"]),
)
_USUAL_OPTIONS = {
    "celer": "coarse_until=1e-5",
    "skglm": "coarse_until=1e-3",
    "sklearn": "coarse_until=1e-5",
}
_SPECIAL_OPTIONS = {
    ("Lasso, Dorothea, 0.01", "sklearn"): "coarse_until=1e-7",
    ("Lasso, MNIST, 0.1", "skglm"): "coarse_until=1e-3, initial_size=10",
    ("Lasso, MNIST, 0.01", "skglm"): "coarse_until=1e-3, gram=True",
    ("Lasso, Gaussian, 0.1", "skglm"): "coarse_until=1e-3, initial_size=10",
    ("Lasso, Gaussian, 0.01", "sklearn"): "coarse_until=1e-7",
    ("logistic, MNIST, 0.1", "skglm"): "coarse_until=1e-3, initial_size=10",
}


class LassoPeers(Experiment):
    """The working-set solver against celer, skglm and scikit-learn."""

    name = "lasso-peers"
    source = "gaugebench's own comparison; its claims are the project's targets"
    datasets = ("dorothea", "mnist")
    compares_solvers = True

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        lines = [
            "The Lasso on Dorothea (800 x 100,000, sparse), on MNIST 4 against 9 (11,791 x 784) "
            "and on a Gaussian design (1,000 x 10,000, with 100 standard normal nonzeros and unit "
            "noise); l1 logistic regression on the first two. No intercept.",
            "The weight is 0.1 or 0.01 of the least weight that gives zero.",
            "The time is that from zero to a certified relative gap of 1e-6, on one thread. It "
            "includes set-up (column norms, Gram matrices, copies) and the solver's own last test "
            "of optimality. It leaves out imports, compilation and the certificate.",
            "Every solver gets the same matrix stored by column, the layout that all of them "
            "prefer. Peers' other conversions (32-bit indices, rows for LIBLINEAR, dropping zero "
            "columns for skglm's Gram solver) are not timed, and their input checks are off.",
            "A peer runs from scratch at ever tighter tolerances, the last ones sqrt(10) apart, "
            "and is charged only for the first run that the certificate confirms. Each point of "
            "its curves is one such run.",
            "Peers use the fastest settings found for each case: a first working set of 10 or 100, "
            "and the Gram matrix on MNIST where it pays. working-set keeps its defaults.",
            "spgl1 has no penalised form, and cvxpy is not meant for these sizes.",
            at_scale(
                scale,
                smoke="One trial on about 150 rows, and without skglm, which compiles slowly.",
                standard="Three trials, but one on MNIST at 0.01. Its logistic case is left to "
                "LIBLINEAR, several times faster there than celer and skglm.",
                paper="Ten trials.",
            ),
        ]
        return [Setting(line, "ours") for line in lines]

    def cases(self, scale: Scale) -> Iterator[Case]:
        for (model, data), fraction in product(_TASKS, (0.1, 0.01)):
            name, is_slow = f"{model}, {data}, {fraction}", (data, fraction) == ("MNIST", 0.01)
            solvers = {_OURS: _OURS}
            for peer, usual in _USUAL_OPTIONS.items():
                solvers[peer] = f"{peer}[{_SPECIAL_OPTIONS.get((name, peer), usual)}]"
            if scale == "smoke":
                del solvers["skglm"]
            elif scale == "standard" and is_slow and model == "logistic":
                del solvers["skglm"], solvers["celer"]
            yield Case(
                name,
                solvers,
                {"model": model, "data": data, "fraction": fraction, "reduced": scale == "smoke"},
                trials=at_scale(scale, smoke=1, standard=1 if is_slow else 3, paper=10),
                budget=Budget(1e-6, max_time=at_scale(scale, smoke=20, standard=120, paper=600)),
            )

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        A, b = _load(case["data"], case["reduced"], rng)
        A = A if sparse.issparse(A) else np.asfortranarray(A)
        loss = LeastSquares(A, b) if case["model"] == "Lasso" else Logistic(A, b)
        weight = case["fraction"] * np.abs(loss.gradient(loss.origin())).max()
        result = solve(Problem(loss, Linear(weight)), judge_at=range(30))
        return {"nonzeros": np.count_nonzero(result.x)}

    def table(self, records: Records) -> Table:
        runs = records.frame.groupby(["case", "solver"], sort=False)
        frame = runs.agg(
            time=("time", "median"),
            gap=("relative_gap", "max"),
            nonzeros=("nonzeros", "median"),
            status=("status", count_statuses),
        )
        times = _certified_times(records)
        ours = times.get(_OURS, np.nan)
        frame.insert(1, f"multiple of {_OURS}", times.div(ours, axis=0).stack())
        frame = frame.rename(columns={"time": "time (s)", "gap": "relative gap"}).reset_index()
        formats = {"time (s)": ".4f", f"multiple of {_OURS}": ".1f", "relative gap": ".0e"}
        caption = "Median time to a certified relative gap of 1e-6, and the largest gap left."
        return Table(frame, caption, formats | {"nonzeros": ".0f"})

    def claims(self) -> Sequence[Claim]:
        meaning = "; a speed-up is the best peer's median time over that of working-set"
        noise = "Times depend on the machine and its load: run with --jobs 1 on an idle one."
        return [
            Claim(
                "working-set beats the best peer on every Lasso case",
                "our target: faster on all six",
                "every speed-up is above 1" + meaning,
                lambda records: _judge(records, "Lasso", np.min, 1),
                noise,
                _PEERS,
            ),
            Claim(
                "working-set is three times faster on the Lasso",
                "our target: 3 in geometric mean",
                "the geometric mean of the six speed-ups is above 3" + meaning,
                lambda records: _judge(records, "Lasso", gmean, 3),
                noise,
                _PEERS,
            ),
            Claim(
                "working-set keeps up with the best peer on logistic regression",
                "our target: no slower on any case",
                "every speed-up is above 1" + meaning,
                lambda records: _judge(records, "logistic", np.min, 1),
                noise,
                _PEERS,
            ),
        ]


def _load(data: str, reduced: bool, rng: np.random.Generator) -> tuple[Any, Array]:
    if data == "Gaussian":
        n_rows, size, nonzeros = (150, 300, 5) if reduced else (1000, 10_000, 100)
        A = rng.standard_normal((n_rows, size))
        return A, A @ planted.sparse_vector(rng, size, nonzeros) + rng.standard_normal(n_rows)
    split = real.dorothea() if data == "Dorothea" else real.mnist_pair(4, 9)
    if not reduced:
        return split.train, split.train_labels
    return split.train[:150, :: 300 if data == "Dorothea" else 15], split.train_labels[:150]


def _certified_times(records: Records) -> pd.DataFrame:
    """Return median times, a row a case and a column a solver; a run that fell short never ends."""
    runs = records.frame
    runs = runs.assign(time=runs["time"].where(runs["status"] == "converged", np.inf))
    return runs.pivot_table("time", "case", "solver", "median", sort=False)


def _judge(records: Records, model: str, summary: Callable[[Any], Any], target: float) -> Finding:
    records = records.where(model=model)
    times = _certified_times(records)
    best_peer = times.drop(columns=_OURS).min(axis=1)
    if not np.isfinite(best_peer).all():
        return Finding("on some case no peer was installed, or none was certified", None)
    speedups = best_peer / times[_OURS]
    value = float(summary(speedups))
    measured = f"{value:.1f} (speed-ups {', '.join(f'{speedup:.1f}' for speedup in speedups)})"
    if records[0].parameters["reduced"]:
        return Finding(f"{measured}, at sizes too small to tell", None)
    return Finding(measured, value > target)
