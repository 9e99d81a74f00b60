"""Figure 2 of El Halabi et al.: regression under the latent inf-norm of overlapping groups."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic import planted
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.el_halabi_2017 import objective_error
from gaugebench.experiments.el_halabi_2017.objective_error import (
    CLASSICAL,
    TARGET,
    certified_optimum,
    follow,
)
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.penalties import Linear
from gaugebench.problems.problem import Problem
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.tables import Table
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Records

CYCLIC, DYKSTRA, GPM = "fista, cyclic", "fista, Dykstra", "acc-gpm"
PAPER_LIMIT = 5000
WEIGHTS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3)


def _design(scale: Scale) -> tuple[int, int, int]:
    """Return the number of trials, of iterations, and of projections in one prox."""
    return at_scale(
        scale,
        smoke=(1, 25, 2000),
        standard=(1, PAPER_LIMIT, 100_000),
        paper=(10, PAPER_LIMIT, 100_000),
    )


class LatentGroupLasso(Experiment):
    """The latent group Lasso by accelerated proximal gradient in the inf-norm."""

    name = "latent-group-lasso"
    source = f"{objective_error.SOURCE}, Figure 2"
    compares_solvers = True

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        trials, limit, projections = _design(scale)
        return [
            Setting("A is standard normal, 50 x 100; the noise is 1e-4; 25 random groups of 10."),
            Setting("The truth lies on two of the groups, and its l1 norm is one."),
            Setting("Its nonzeros are random signs, which is what the inf-norm favours.", "ours"),
            Setting("The weight is the one whose exact solution is nearest to the truth."),
            Setting(f"The weights tried are {', '.join(map(str, WEIGHTS))}.", "ours"),
            Setting(f"The target is an objective error of 1e-9, within {limit:,} iterations."),
            Setting(f"A Euclidean prox gets at most {projections:,} projections."),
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
            Setting(f"Trials: {trials}. Errors are taken at least every 25 iterations.", "ours"),
            Setting("Dykstra's prox and the restarted methods are additions.", "ours"),
        ]

    def cases(self, scale: Scale) -> Iterator[Case]:
        trials, limit, projections = _design(scale)
        classical = f"{CLASSICAL}, max_projections={projections}"
        solvers = {
            CYCLIC: f"fista[projection=cyclic, {classical}]",
            GPM: "acc-gpm[norm=inf, restart=False]",
            DYKSTRA: f"fista[projection=dykstra, {classical}]",
            "fista, restarted": "fista",
            "acc-gpm, restarted": "acc-gpm[norm=inf]",
        }
        parameters = {"limit": limit, "n_weights": 1 if scale == "smoke" else len(WEIGHTS)}
        yield Case("p=100", solvers, parameters, trials, Budget(1e-7, limit))

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        groups, data = planted.group_regression(rng, 50, 100)
        path, start = [], None
        for weight in WEIGHTS[: case["n_weights"]]:
            problem = Problem(LeastSquares(data.A, data.b), Linear(weight), groups)
            path.append((problem, best := certified_optimum(problem, start)))
            start = best.x
        problem, best = min(path, key=lambda solved: data.error(solved[1].x))
        measured = follow(solve, problem, data, best, range(0, case["limit"], 25))
        return {**measured, "weight": problem.penalty.linear_weight}

    def table(self, records: Records) -> Table:
        return objective_error.error_table(records)

    def figures(self, records: Records) -> Mapping[str, Figure]:
        return objective_error.error_figures(records, "objective", "optimisation")

    def claims(self) -> Sequence[Claim]:
        return [
            Claim(
                "FISTA with cyclic projections does not reach the solution",
                "it stops short, as its prox is too inexact",
                "Its objective error stays above 1e-9 in every trial.",
                _cyclic_stops_short,
            ),
            Claim(
                "accGPM in the inf-norm ends closer to the optimum",
                "lower objective error than FISTA with cyclic projections",
                "Its median objective error at the end is the lower of the two.",
                _gpm_ends_lower,
                "Without restarts, accGPM's short steps in the inf-norm may use up the iterations.",
            ),
            Claim(
                "FISTA has the better rate per iteration",
                "better, but for the cost of its prox",
                "With an accurate prox (Dykstra's), its median count of iterations to 1e-9 is "
                "below accGPM's.",
                _fista_has_better_rate,
            ),
        ]


def _finding(records: Records, measured: str, holds: Any) -> Finding:
    return Finding(measured, bool(holds) if records[0].row["limit"] == PAPER_LIMIT else None)


def _medians(records: Records, column: str) -> pd.Series:
    runs = records.frame
    return runs[column].astype(float).fillna(np.inf).groupby(runs["solver"]).median()


def _cyclic_stops_short(records: Records) -> Finding:
    least = min(run.trace["objective_error"].min() for run in records.where(solver=CYCLIC))
    return _finding(records, f"least objective error {least:.1e}", least > TARGET)


def _gpm_ends_lower(records: Records) -> Finding:
    gpm, cyclic = _medians(records, "objective_error")[[GPM, CYCLIC]]
    return _finding(records, f"{gpm:.1e}, against {cyclic:.1e}", gpm < cyclic)


def _fista_has_better_rate(records: Records) -> Finding:
    counts = _medians(records, "iterations_to_target")[[DYKSTRA, GPM]]
    fista, gpm = (f"{count:,.0f}" if count < np.inf else "never" for count in counts)
    return _finding(records, f"FISTA {fista}, accGPM {gpm}", counts[DYKSTRA] < counts[GPM])
