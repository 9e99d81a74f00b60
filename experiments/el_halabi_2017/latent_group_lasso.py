"""Figure 2 of El Halabi et al.: regression under the latent inf-norm of overlapping groups."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic import planted
from gaugebench.datasets.synthetic.planted import Planted
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.el_halabi_2017 import objective_error
from gaugebench.experiments.el_halabi_2017.latent_group_lasso_claims import (
    CLAIMS,
    CYCLIC,
    DYKSTRA,
    GPM,
    PAPER_LIMIT,
)
from gaugebench.experiments.el_halabi_2017.objective_error import (
    CLASSICAL,
    certified_optimum,
    follow,
)
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.penalties import Linear
from gaugebench.problems.problem import Problem
from gaugebench.reports.claims import Claim
from gaugebench.reports.tables import Table
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Records
from gaugebench.solvers.result import Result

WEIGHTS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3)
FURTHER_DRAWS = "p=100, further draws"


class _Design(NamedTuple):
    trials: int
    further_trials: int  # for the rates alone, as cyclic projections take minutes on each draw
    max_iter: int
    max_projections: int  # in one prox
    n_weights: int


def _design(scale: Scale) -> _Design:
    return at_scale(
        scale,
        smoke=_Design(1, 0, 25, 2000, 1),
        standard=_Design(1, 4, PAPER_LIMIT, 100_000, len(WEIGHTS)),
        paper=_Design(10, 0, PAPER_LIMIT, 100_000, len(WEIGHTS)),
    )


class LatentGroupLasso(Experiment):
    """The latent group Lasso by accelerated proximal gradient in the inf-norm."""

    name = "latent-group-lasso"
    source = f"{objective_error.SOURCE}, Figure 2"
    compares_solvers = True

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        design = _design(scale)
        weights = ", ".join(map(str, WEIGHTS[: design.n_weights]))
        return [
            Setting("A is standard normal, 50 x 100; the noise is 1e-4; 25 random groups of 10."),
            Setting("The truth lies on two of the groups, and its l1 norm is one."),
            Setting("Its nonzeros are random signs, which is what the inf-norm favours.", "ours"),
            Setting("The weight is the one whose exact solution is nearest to the truth."),
            Setting(f"The weights tried are {weights}.", "ours"),
            Setting(
                f"The target is an objective error of 1e-9, in {design.max_iter:,} iterations."
            ),
            Setting(f"A Euclidean prox gets at most {design.max_projections:,} projections."),
            Setting(
                "It stops sooner only at a relative accuracy of 1e-10, not on the paper's falling "
                "tolerance. The inf-norm prox is exact.",
                "ours",
            ),
            Setting(
                "FISTA takes the step 1/L. accGPM searches for its step, as L in the inf-norm is "
                "hard to compute.",
                "ours",
            ),
            Setting(
                f"Trials: {design.trials} of every method, and {design.further_trials} more of "
                "accGPM and FISTA with Dykstra's prox. Errors are taken at least every 25 "
                "iterations.",
                "ours",
            ),
            Setting("Dykstra's prox and the restarted methods are additions.", "ours"),
        ]

    def cases(self, scale: Scale) -> Iterator[Case]:
        design = _design(scale)
        classical = f"{CLASSICAL}, max_projections={design.max_projections}"
        solvers = {
            CYCLIC: f"fista[projection=cyclic, {classical}]",
            GPM: "acc-gpm[norm=inf, restart=False]",
            DYKSTRA: f"fista[projection=dykstra, {classical}]",
            "fista, restarted": "fista",
            "acc-gpm, restarted": "acc-gpm[norm=inf]",
        }
        parameters = {"limit": design.max_iter, "n_weights": design.n_weights}
        budget = Budget(1e-7, design.max_iter)
        yield Case("p=100", solvers, parameters, design.trials, budget)
        if design.further_trials:
            pair = {label: solvers[label] for label in (GPM, DYKSTRA)}
            yield Case(FURTHER_DRAWS, pair, parameters, design.further_trials, budget)

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        if case.name == FURTHER_DRAWS:  # or its trials would repeat the other case's draws
            rng = rng.spawn(1)[0]
        groups, data = planted.group_regression(rng, 50, 100)
        problem, best = _best_weight(groups, data, WEIGHTS[: case["n_weights"]])
        measured = follow(solve, problem, data, best, range(0, case["limit"], 25))
        return {**measured, "weight": problem.penalty.linear_weight}

    def table(self, records: Records) -> Table:
        return objective_error.error_table(records)

    def figures(self, records: Records) -> Mapping[str, Figure]:
        return objective_error.error_figures(records, "objective", "optimisation")

    def claims(self) -> Sequence[Claim]:
        return CLAIMS


def _best_weight(groups: Groups, data: Planted, weights: Sequence[float]) -> tuple[Problem, Result]:
    """Return the problem whose solution is nearest to the truth, with that solution."""
    path = []
    start = None
    for weight in weights:
        problem = Problem(LeastSquares(data.A, data.b), Linear(weight), groups)
        solution = certified_optimum(problem, start)
        path.append((problem, solution))
        start = solution.x
    return min(path, key=lambda solved: data.error(solved[1].x))
