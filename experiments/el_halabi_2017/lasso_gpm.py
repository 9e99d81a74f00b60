"""Figure 1 of El Halabi et al.: Euclidean and l1 proximal steps on the Lasso."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic import planted
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.el_halabi_2017 import objective_error
from gaugebench.experiments.el_halabi_2017.objective_error import (
    CLASSICAL,
    certified_optimum,
    follow,
)
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.tables import Table
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Records

PAPER_SIZE = 1000
SOLVERS = {
    "ista": "ista",
    "fista": f"fista[{CLASSICAL}]",
    "gpm": "gpm[norm=1]",
    "acc-gpm": f"acc-gpm[norm=1, epsilon=0.03, {CLASSICAL}]",
    "fista, restarted": "fista",
}
MEDIAN = "Counts are medians over trials; a run that never reaches 1e-9 counts as endless."


def _design(scale: Scale) -> tuple[int, int, int]:
    """Return the number of features, of trials and of iterations."""
    return at_scale(
        scale, smoke=(100, 1, 200), standard=(PAPER_SIZE, 3, 3000), paper=(PAPER_SIZE, 10, 3000)
    )


class LassoGpm(Experiment):
    """The Lasso by proximal gradient in the l1 norm."""

    name = "lasso-gpm"
    source = f"{objective_error.SOURCE}, Figure 1"
    compares_solvers = True

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        size, trials, limit = _design(scale)
        return [
            Setting(f"A is standard normal, {2 * size // 5} x {size}; the noise is 1e-4."),
            Setting("1%, 5% or 10% of the truth is nonzero, and its l1 norm is one."),
            Setting("The truth's nonzeros are Gaussian.", "ours"),
            Setting("The loss is ||Ax - b||^2 / (2n), and the weight 1e-4 sqrt(log(p) / n)."),
            Setting("ISTA and GPM use a line search; accGPM has tau = 0 and epsilon = 0.03."),
            Setting("FISTA and accGPM take the step 1/L, and accGPM has beta_0 = L.", "ours"),
            Setting(f"The target is an objective error of 1e-9, within {limit:,} iterations."),
            Setting(
                f"Trials: {trials}. The optimum is certified to 1e-11. Errors are taken at each of "
                "the first 100 iterations, then at every tenth.",
                "ours",
            ),
            Setting("FISTA with line search and restarts is an addition, in no claim.", "ours"),
        ]

    def cases(self, scale: Scale) -> Iterator[Case]:
        size, trials, limit = _design(scale)
        for nonzeros in size // 100, size // 20, size // 10:
            parameters = {"p": size, "s": nonzeros}
            yield Case(f"s={nonzeros}", SOLVERS, parameters, trials, Budget(1e-5, limit))

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        problem, data = planted.lasso(rng, 2 * case["p"] // 5, case["p"], case["s"])
        judge_at = [*range(case["p"] // 10), *range(0, 3000, 10)]
        return follow(solve, problem, data, certified_optimum(problem), judge_at)

    def table(self, records: Records) -> Table:
        return objective_error.error_table(records)

    def figures(self, records: Records) -> Mapping[str, Figure]:
        return objective_error.error_figures(records, "objective", "estimation")

    def claims(self) -> Sequence[Claim]:
        return [
            Claim(
                "l1-GPM beats ISTA and FISTA on a very sparse truth",
                "far ahead at s = 10",
                f"At s = 10 it needs fewer iterations than either. {MEDIAN}",
                partial(_ahead, 10, "gpm", ["ista", "fista"]),
            ),
            Claim(
                "l1-GPM loses its lead near the phase transition",
                "the Euclidean methods do better at s = 100",
                f"At s = 100 FISTA needs fewer iterations than both l1 methods. {MEDIAN}",
                partial(_ahead, 100, "fista", ["gpm", "acc-gpm"]),
            ),
            Claim(
                "l1-accGPM is slower than l1-GPM on a sparse truth",
                "slower, since sigma shrinks with the dimension",
                f"At s = 10 it needs more iterations. {MEDIAN}",
                partial(_ahead, 10, "gpm", ["acc-gpm"]),
            ),
        ]


def _ahead(nonzeros: int, leader: str, others: list[str], records: Records) -> Finding:
    runs = records.where(p=PAPER_SIZE, s=nonzeros)
    if not runs:
        return Finding("needs the paper's problem size", None)
    counts = runs.frame["iterations_to_target"].astype(float).fillna(np.inf)
    medians = counts.groupby(runs.frame["solver"]).median()[[leader, *others]]
    shown = (f"{name} {f'{n:,.0f}' if n < np.inf else 'over 3,000'}" for name, n in medians.items())
    return Finding(", ".join(shown), bool(medians[leader] < medians[others].min()))
