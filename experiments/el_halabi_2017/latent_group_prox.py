"""Table 1 of El Halabi et al.: the cost of one prox of the latent inf-norm, in two norms."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar

from gaugebench.datasets.synthetic import planted
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.el_halabi_2017.latent_group_prox_claims import (
    ACCURACIES,
    CLAIMS,
    CYCLIC,
    PROGRAM,
    PUBLISHED_CYCLIC,
    PUBLISHED_PROGRAM,
    SIZES,
)
from gaugebench.experiments.el_halabi_2017.objective_error import SOURCE
from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.problem import Problem
from gaugebench.problems.prox.latent_groups import cyclic_iterates
from gaugebench.reports.claims import Claim
from gaugebench.reports.style import panels, plain, shared_legend, solver_style
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Records
from gaugebench.solvers.proximal.prox import euclidean

DYKSTRA = "Dykstra"
EXACT = 0.0  # the accuracy under which the inf-norm prox is recorded
UNIT_STEP = "step_size=1, backtracking=False"
_SEARCH_TOLERANCE = 1e-8  # of the direct search that checks the inf-norm prox
_MAX_SWEEPS = 10**7  # ends the count if the method is broken


class _Design(NamedTuple):
    sizes: Sequence[int]
    accuracies: Sequence[float]
    trials: int


def _design(scale: Scale) -> _Design:
    return at_scale(
        scale,
        smoke=_Design(SIZES[:2], ACCURACIES[:2], 1),
        standard=_Design(SIZES, ACCURACIES, 5),
        paper=_Design(SIZES, ACCURACIES, 10),
    )


class LatentGroupProx(Experiment):
    """The prox of overlapping groups, in the Euclidean norm and in the inf-norm."""

    name = "latent-group-prox"
    source = f"{SOURCE}, Table 1"

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        sizes, accuracies, trials = _design(scale)
        return [
            Setting(f"p = {', '.join(map(str, sizes))}, with p / 4 random groups of 10."),
            Setting("u is standard normal, and the weight is 0.8 min ||u_G||_1."),
            Setting(f"Accuracies from {accuracies[0]:g} to {accuracies[-1]:g}; {trials} trials."),
            Setting(
                "A prox is one step of length 1 on ||x - u||^2 / 2, from u with its uncovered "
                "coordinates set to zero. Its time includes all set-up.",
                "ours",
            ),
            Setting(
                "A Euclidean prox stops on its own estimate of its relative error. The inf-norm "
                "prox is exact, runs on HiGHS, and gets its momentum from the same programs.",
                "ours",
            ),
            Setting(
                "Cyclic projections are counted apart, until their relative distance from the "
                "exact prox is within the accuracy. The paper does not say which error it bounds.",
                "ours",
            ),
            Setting("Dykstra's method is an addition, and enters no claim.", "ours"),
        ]

    def cases(self, scale: Scale) -> Iterator[Case]:
        sizes, accuracies, trials = _design(scale)
        one_step = Budget(tol=0, max_iter=1)
        for size in sizes:
            for accuracy in accuracies:
                options = f"projection_tol={accuracy}, max_projections={10**10}, {UNIT_STEP}"
                solvers = {
                    CYCLIC: f"ista[projection=cyclic, {options}]",
                    DYKSTRA: f"ista[projection=dykstra, {options}]",
                }
                parameters = {"p": size, "accuracy": accuracy}
                yield Case(f"p={size}, l2 to {accuracy:g}", solvers, parameters, trials, one_step)
            solvers = {PROGRAM: f"gpm[norm=inf, {UNIT_STEP}]"}
            parameters = {"p": size, "accuracy": EXACT}
            yield Case(f"p={size}, inf", solvers, parameters, trials, one_step)

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        problem, centre = planted.group_denoising(rng, case["p"])
        start = problem.atoms.prox(centre, 0.0)
        result = solve(problem, x0=start)
        if case["accuracy"] == EXACT:
            return {"error": _inf_prox_error(problem, start, result.x)}
        exact = euclidean.prox(problem, centre, 1.0)
        return {
            "error": _relative_distance(result.x, exact),
            # A property of the draw and the accuracy, whichever solver was timed.
            "cyclic_projections": _count_projections(problem, centre, exact, case["accuracy"]),
        }

    def table(self, records: Records) -> Table:
        runs = records.frame.rename(columns={"time": "time (s)"})
        runs["projections"] = runs.get("cyclic_projections", nan)
        runs.loc[runs["solver"] != CYCLIC, "projections"] = nan
        summary = summarise(runs, ["p", "accuracy", "solver"], ["error", "projections", "time (s)"])
        summary = summary.drop(columns=["error sd", "projections sd", "status"])
        _add_comparisons(summary)
        caption = (
            "Means over trials. A Euclidean prox's error is its relative distance from the exact "
            "prox. Accuracy 0 marks the exact inf-norm prox, whose error is the relative excess of "
            "its objective over that of a direct search; its published time is for 1e-5. A "
            "speed-up is the time of cyclic projections over that of the inf-norm prox. A run "
            "counts as solved if its error is within ten times the accuracy."
        )
        formats = {
            "accuracy": "g",
            "error": ".1e",
            "projections": ",.0f",
            "time (s)": ".3g",
            "speed-up": ".3g",
            "published time (s)": "g",
            "published speed-up": ".3g",
        }
        runs["solved"] = runs["error"] <= 10 * runs["accuracy"].clip(lower=_SEARCH_TOLERANCE)
        table = Table(summary.dropna(axis="columns", how="all"), caption, formats)
        return table.with_winners(runs, "time (s)", by=["p", "accuracy"])

    def figures(self, records: Records) -> Mapping[str, Figure]:
        runs = records.frame
        figure, grid = panels(1, runs["p"].nunique(), sharey=True)
        for axes, (size, of_size) in zip(grid[0], runs.groupby("p"), strict=True):
            axes.set(xscale="log", yscale="log", xlabel="accuracy", title=plain(f"p = {size}"))
            axes.invert_xaxis()
            for solver, own in of_size.groupby("solver", sort=False):
                times = own.groupby("accuracy")["time"].mean()
                style = solver_style(str(solver))
                if times.index.max() > EXACT:
                    axes.plot(times[times.index > EXACT], **style)
                else:
                    axes.axhline(times[EXACT], **style | {"marker": ""})
        grid[0, 0].set_ylabel("time (s)")
        figure.set_label("The mean time of one prox. The inf-norm prox is exact at one cost.")
        shared_legend(figure)
        return {"time": figure}

    def claims(self) -> Sequence[Claim]:
        return CLAIMS


def _add_comparisons(summary: pd.DataFrame) -> None:
    """Add our speed-ups to the table's rows, and the published times and speed-ups."""
    program = summary[summary["solver"] == PROGRAM]
    our_program_times = program.set_index("p")["time (s)"]
    cyclic = summary[summary["solver"] == CYCLIC]
    summary["speed-up"] = cyclic["time (s)"] / cyclic["p"].map(our_program_times)
    summary["published time (s)"] = program["p"].map(PUBLISHED_PROGRAM.loc[1e-5])
    speed_ups = PUBLISHED_CYCLIC / PUBLISHED_PROGRAM
    for row, size, accuracy in cyclic[["p", "accuracy"]].itertuples():
        summary.loc[row, "published time (s)"] = PUBLISHED_CYCLIC.loc[accuracy, size]
        summary.loc[row, "published speed-up"] = speed_ups.loc[accuracy, size]


def _relative_distance(x: Array, exact: Array) -> float:
    return float(np.linalg.norm(x - exact) / np.linalg.norm(exact))


def _count_projections(problem: Problem, centre: Array, exact: Array, accuracy: float) -> int:
    """Count by the true error: the method's own estimate assumes the rate in question."""
    groups = problem.atoms
    assert isinstance(groups, Groups)
    weight = problem.penalty.linear_weight
    iterates = cyclic_iterates(
        centre, groups.indices, groups.starts, weight, groups.norm, _MAX_SWEEPS
    )
    for sweeps, x in iterates:
        if _relative_distance(x, exact) <= accuracy:
            return sweeps * len(groups.groups)
    raise RuntimeError(f"cyclic projections did not reach {accuracy:g} in {_MAX_SWEEPS:,} sweeps")


def _inf_prox_error(problem: Problem, centre: Array, x: Array) -> float:
    """Within distance t of the centre, soft thresholding has the least gauge: search over t."""

    def objective(point: Array) -> float:
        distance = np.linalg.norm(point - centre, inf)
        return float(distance**2 / 2 + problem.penalty.value(problem.level(point)))

    top = np.abs(centre).max()
    search = minimize_scalar(
        lambda t: objective(L1().prox(centre, t)),
        bounds=(0, top),
        options={"xatol": _SEARCH_TOLERANCE * top},
    )
    return max(objective(x) / search.fun - 1, 0.0)
