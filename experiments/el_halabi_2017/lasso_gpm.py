"""Figure 1 of El Halabi et al.: Euclidean and l1 proximal steps on the Lasso."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic import planted
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.el_halabi_2017 import objective_error
from gaugebench.experiments.el_halabi_2017.lasso_gpm_claims import CLAIMS, PAPER_LIMIT, PAPER_SIZE
from gaugebench.experiments.el_halabi_2017.objective_error import (
    CLASSICAL,
    certified_optimum,
    follow,
)
from gaugebench.reports.claims import Claim
from gaugebench.reports.tables import Table
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Records

SOLVERS = {
    "ista": "ista",
    "fista": f"fista[{CLASSICAL}]",
    "gpm": "gpm[norm=1]",
    "acc-gpm": f"acc-gpm[norm=1, epsilon=0.03, {CLASSICAL}]",
    "fista, restarted": "fista",
}


class _Design(NamedTuple):
    size: int
    trials: int
    max_iter: int


def _design(scale: Scale) -> _Design:
    return at_scale(
        scale,
        smoke=_Design(100, 1, 200),
        standard=_Design(PAPER_SIZE, 4, PAPER_LIMIT),
        paper=_Design(PAPER_SIZE, 10, PAPER_LIMIT),
    )


class LassoGpm(Experiment):
    """The Lasso by proximal gradient in the l1 norm."""

    name = "lasso-gpm"
    source = f"{objective_error.SOURCE}, Figure 1"
    key_figure = "objective-error-iterations"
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
        size = case["p"]
        problem, data = planted.lasso(rng, 2 * size // 5, size, case["s"])
        judge_at = [*range(size // 10), *range(0, PAPER_LIMIT, 10)]
        return follow(solve, problem, data, certified_optimum(problem), judge_at)

    def table(self, records: Records) -> Table:
        return objective_error.error_table(records)

    def figures(self, records: Records) -> Mapping[str, Figure]:
        return objective_error.error_figures(records, "objective", "estimation")

    def claims(self) -> Sequence[Claim]:
        return CLAIMS
