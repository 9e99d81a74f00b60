"""Table 1 of El Halabi et al.: the cost of one prox of the latent inf-norm, in two norms."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf, nan
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar

from gaugebench.datasets.synthetic import planted
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.el_halabi_2017.objective_error import SOURCE
from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.problem import Problem
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.style import panels, plain, shared_legend, solver_style
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Records
from gaugebench.solvers.proximal.prox import euclidean

CYCLIC, DYKSTRA, PROGRAM = "cyclic projections", "Dykstra", "inf-norm prox"
SIZES = (64, 128, 256, 512)
PUBLISHED_CYCLIC = {
    1e-2: (0.055, 0.103, 0.192, 0.461),
    1e-3: (0.502, 0.944, 2.038, 4.213),
    1e-4: (5.234, 9.422, 18.92, 41.21),
    1e-5: (42.62, 98.13, 170.6, 377.5),
}
PUBLISHED_PROGRAM = (0.219, 0.437, 0.620, 1.502)  # at 1e-5, with the momentum
UNIT_STEP = "step_size=1, backtracking=False"


def _design(scale: Scale) -> tuple[Sequence[int], Sequence[float], int]:
    """Return the sizes, the accuracies and the number of trials."""
    full = SIZES, tuple(PUBLISHED_CYCLIC)
    return at_scale(
        scale, smoke=(SIZES[:2], (1e-2, 1e-3), 1), standard=(*full, 5), paper=(*full, 10)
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
            yield Case(f"p={size}, inf", solvers, {"p": size, "accuracy": 0.0}, trials, one_step)

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        problem, centre = planted.group_denoising(rng, case["p"])
        start = problem.atoms.prox(centre, 0.0)
        x = solve(problem, x0=start).x
        if case["accuracy"] == 0:
            return {"error": _inf_prox_error(problem, start, x)}
        exact = euclidean.prox(problem, centre, 1.0)
        return {"error": float(np.linalg.norm(x - exact) / np.linalg.norm(exact))}

    def table(self, records: Records) -> Table:
        runs = records.frame.rename(columns={"time": "time (s)"})
        summary = summarise(runs, ["p", "accuracy", "solver"], ["time (s)", "error"])
        summary = summary.drop(columns=["error sd", "status"])
        summary["published time (s)"] = [
            _published(*row) for row in summary[["p", "accuracy", "solver"]].itertuples(index=False)
        ]
        caption = (
            "Means over trials. A Euclidean prox's error is its relative distance from the exact "
            "prox. Accuracy 0 marks the exact inf-norm prox, whose error is the relative excess of "
            "its objective over that of a direct search; its published time is for 1e-5."
        )
        formats = {"accuracy": "g", "time (s)": ".3g", "error": ".1e", "published time (s)": "g"}
        return Table(summary, caption, formats)

    def figures(self, records: Records) -> Mapping[str, Figure]:
        runs = records.frame
        figure, grid = panels(1, runs["p"].nunique(), sharey=True)
        for axes, (size, sized) in zip(grid[0], runs.groupby("p"), strict=True):
            axes.set(xscale="log", yscale="log", xlabel="accuracy", title=plain(f"p = {size}"))
            axes.invert_xaxis()
            for solver, own in sized.groupby("solver", sort=False):
                times, style = own.groupby("accuracy")["time"].mean(), solver_style(str(solver))
                if times.index.max() > 0:
                    axes.plot(times[times.index > 0], **style)
                else:
                    axes.axhline(times[0.0], **style | {"marker": ""})
        grid[0, 0].set_ylabel("time (s)")
        figure.set_label("The mean time of one prox. The inf-norm prox is exact at one cost.")
        shared_legend(figure)
        return {"time": figure}

    def claims(self) -> Sequence[Claim]:
        return [
            Claim(
                "The inf-norm prox is up to 300 times faster than cyclic projections",
                "up to 300 times; 195 to 275 times at 1e-5 in the table",
                "The largest ratio of mean times is at least 195.",
                _largest_speed_up,
                "Both are far faster here than published. A compiled projection touches one group "
                "in some 50 ns, while each linear program has a fixed cost in HiGHS.",
            ),
            Claim(
                "The inf-norm prox is the faster at every accuracy from 1e-3 on",
                "3.3 to 6.2 times faster at 1e-3",
                "Its mean time is the lower at every p, for 1e-3 and below.",
                _faster_when_accurate,
                "Compiled, cyclic projections reach 1e-3 in about the time that HiGHS takes to "
                "set up and solve a few programs.",
            ),
        ]


def _inf_prox_error(problem: Problem, centre: Array, x: Array) -> float:
    """Within distance t of the centre, soft thresholding has the least gauge: search over t."""

    def objective(point: Array) -> float:
        distance = np.linalg.norm(point - centre, inf)
        return float(distance**2 / 2 + problem.penalty.value(problem.level(point)))

    top = np.abs(centre).max()
    search = minimize_scalar(
        lambda t: objective(L1().prox(centre, t)), bounds=(0, top), options={"xatol": 1e-8 * top}
    )
    return max(objective(x) / search.fun - 1, 0.0)


def _published(size: int, accuracy: float, solver: str) -> float:
    row = {CYCLIC: PUBLISHED_CYCLIC.get(accuracy), PROGRAM: PUBLISHED_PROGRAM}.get(solver)
    return row[SIZES.index(size)] if row else nan


def _speed_ups(records: Records) -> pd.DataFrame:
    """Return cyclic projections' mean time over the inf-norm prox's, by accuracy and p."""
    cyclic = records.where(solver=CYCLIC).frame.pivot_table("time", "accuracy", "p")
    return cyclic / records.where(solver=PROGRAM).frame.groupby("p")["time"].mean()


def _finding(ratios: pd.DataFrame, measured: str, holds: Any) -> Finding:
    return Finding(measured, bool(holds) if tuple(ratios.columns) == SIZES else None)


def _largest_speed_up(records: Records) -> Finding:
    largest = (ratios := _speed_ups(records)).to_numpy().max()
    return _finding(ratios, f"up to {largest:.3g} times", largest >= 195)


def _faster_when_accurate(records: Records) -> Finding:
    ratios = _speed_ups(records)
    measured = f"{ratios.loc[1e-3].min():.2g} to {ratios.loc[1e-3].max():.2g} times at 1e-3"
    return _finding(ratios, measured, (ratios[ratios.index <= 1e-3] > 1).to_numpy().all())
