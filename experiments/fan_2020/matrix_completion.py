"""Table 6.1 of Fan et al.: primal against dual conditional gradient."""

import tracemalloc
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic.low_rank import completion
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.numerics.eigensolvers import leading_singular
from gaugebench.numerics.points import Point
from gaugebench.problems.atoms.nuclear import Nuclear
from gaugebench.problems.losses.observed_entries import ObservedEntries
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.plots import convergence, performance_profile
from gaugebench.reports.style import panels, shared_legend, solver_style
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Record, Records

PRIMAL, DUAL, FULL = "primal CG", "dual CG", "dual CG, full recovery"
SOLVERS = {PRIMAL: "cgm[line_search=True]", DUAL: "dual-cg[max_atoms=1]", FULL: "dual-cg"}
PUBLISHED_RESIDUAL = {100: 10.3, 250: 25.2, 1_000: 100.4, 5_000: 501.7, 10_000: 998.9}


class MatrixCompletion(Experiment):
    """Matrix completion by primal and dual conditional gradient."""

    name = "matrix-completion"
    source = "Fan, Jeong, Sun and Friedlander (2020), Table 6.1"
    compares_solvers = True

    def cases(self, scale: Scale) -> Iterator[Case]:
        count = at_scale(scale, smoke=2, standard=4, paper=5)
        for size in list(PUBLISHED_RESIDUAL)[:count]:
            trials = at_scale(scale, smoke=1, standard=3 if size <= 1_000 else 1, paper=3)
            yield Case(f"m={size}", SOLVERS, {"size": size}, trials, Budget(max_iter=10))

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        return [
            Setting("An m x m Gaussian product of rank round(m / 100), plus noise of size 0.1."),
            Setting("10% of the entries are observed. Each method does 10 iterations."),
            Setting("Rank: the fewest singular values that hold 90% of the Frobenius norm."),
            Setting("Dual CG recovers X from the top singular pair of its last residual."),
            Setting("The radius is the planted matrix's nuclear norm.", "ours"),
            Setting("Both methods search the line exactly, and share one sparse SVD.", "ours"),
            Setting("Full recovery, the default of dual-cg, is added for comparison.", "ours"),
            Setting(
                "Peak memory is traced over the solve and its certificates, on the clock.", "ours"
            ),
        ]

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        observed, truth = completion(rng, case["size"], round(case["size"] / 100))
        loss = ObservedEntries(observed)
        problem = Problem(loss, Ball(Nuclear().gauge(truth)), Nuclear())
        try:  # tracing begins once the start is judged, which leaves out any warm-up
            result = solve(problem, callback=lambda _: tracemalloc.start())
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        residual = np.sqrt(2 * result.objective)
        tracked = result.dual
        if tracked is not None and tracked.shape != loss.targets.shape:
            tracked = None
        z = loss.gradient(result.point) if tracked is None else loss.operator.adjoint(tracked)
        first, second = leading_singular(z, 2, tol=1e-8).weights
        return {
            "residual": residual,
            "iteration_residual": residual if tracked is None else np.linalg.norm(tracked),
            "rank": _rank(result.point),
            "separation": 1 - second / first,
            "peak_memory_mb": peak / 1e6,
        }

    def table(self, records: Records) -> Table:
        headers = {
            "size": "m",
            "iteration_residual": "iteration's residual",
            "residual": "residual of X",
            "peak_memory_mb": "peak MB",
        }
        columns = ["iteration's residual", "residual of X", "rank", "time", "peak MB"]
        frame = summarise(records.frame.rename(columns=headers), ["m", "solver"], columns)
        frame.insert(2, "published residual", frame["m"].map(PUBLISHED_RESIDUAL))
        return Table(
            frame.drop(columns=["rank sd", "peak MB sd"]),
            "After 10 iterations: the residual's norm as the iteration tracks it, and at the "
            "matrix X that is returned. Times are in seconds and include recovery.",
            dict.fromkeys(["published residual", *columns], ".1f") | {"time": ".3f"},
        )

    def figures(self, records: Records) -> Mapping[str, Figure]:
        figure, axes = panels(1, 3)
        labels = {"time": "seconds", "peak_memory_mb": "peak MB", "residual": "residual of X"}
        for ax, (column, label) in zip(axes.flat, labels.items(), strict=True):
            for solver, runs in records.frame.groupby("solver", sort=False):
                ax.loglog(runs.groupby("size")[column].mean(), **solver_style(str(solver)))
            ax.set(xlabel="matrix side m", ylabel=label)
        shared_legend(figure)
        figure.set_label("Time, memory and fit after 10 iterations, as the matrix grows.")
        profile = performance_profile(records, solved=_fits)
        profile.set_label(
            "Performance profile. Ten iterations converge nowhere, so a run counts if the residual "
            "of its X is within 5% of the one that it tracked."
        )
        return {  # the certified bound is still zero, so the curves show the objective
            "scaling": figure,
            "profile": profile,
            "convergence-time": convergence(records, "time", "objective", "objective"),
            "convergence-iterations": convergence(records, "n_iter", "objective", "objective"),
        }

    def claims(self) -> Sequence[Claim]:
        return [
            Claim(
                "Primal and dual CG reach the same residual",
                "equal to one decimal at every size",
                "The residuals that the iterations track differ by at most 0.1% at every size.",
                lambda records: _same_residual(records, "iteration_residual"),
            ),
            Claim(
                "The recovered matrix fits as well as the primal iterate",
                "solutions of similar quality",
                "The residuals of the returned matrices differ by at most 5% at every size.",
                lambda records: _same_residual(records, "residual", 0.05),
                "One singular pair cannot stand for ten steps. The equal residuals are those of "
                "the iteration; full recovery does match them.",
            ),
            Claim(
                "Residuals are about m / 10",
                ", ".join(map(str, PUBLISHED_RESIDUAL.values())),
                "Dual CG's tracked residual is within 10% of the published one at every size.",
                _published_residual,
                "The planted rank grows with m, and ten steps fit at most ten of its directions, "
                "so the stated generator cannot give a residual proportional to m.",
            ),
            Claim(
                "Dual CG is faster from m = 1,000 on",
                "4.3, 4.2 and 3.8 times at m = 1,000, 5,000 and 10,000",
                "Its mean time is below primal CG's at every size from 1,000 on.",
                _faster,
                "Both spend most of their time in the same sparse SVD, and recovery needs one "
                "more, which can cost more than updating a dense X.",
            ),
            Claim(
                "The primal solution has rank 6, the dual one rank 1",
                "6 and 1 at every size",
                "The mean ranks round to 6 and 1 at every size.",
                _ranks,
                "The primal rank follows the planted rank, up to the number of iterations. The "
                "dual rank is 1 because recovery takes one singular pair.",
            ),
            Claim(
                "The last residual's top singular value is isolated",
                "always",
                "The second singular value is smaller by more than 1e-6 of the first in every run.",
                _isolated,
            ),
        ]


def _rank(x: Point) -> int:
    """Count the singular values that hold 90% of the Frobenius norm."""
    if isinstance(x, np.ndarray):
        total, count, squares = np.linalg.norm(x) ** 2, 12, np.zeros(1)
        while squares.sum() < 0.81 * total:
            squares, count = leading_singular(x, count, tol=1e-6).weights ** 2, 4 * count
    else:
        squares = Nuclear().decompose(x).coefficients ** 2
        total = squares.sum()
    return int(np.searchsorted(np.cumsum(squares), 0.81 * total)) + 1 if total > 0 else 0


def _fits(record: Record) -> bool:
    return record.row["residual"] <= 1.05 * record.row["iteration_residual"]


def _means(records: Records, column: str) -> pd.DataFrame:
    """One row a size, one column a solver."""
    return records.frame.pivot_table(column, "size", "solver")


def _listed(values: pd.Series, spec: str) -> str:
    return ", ".join(f"{value:{spec}} at m = {size:,}" for size, value in values.items())


def _same_residual(records: Records, column: str, share: float = 1e-3) -> Finding:
    means = _means(records, column)
    ratios = means[DUAL] / means[PRIMAL]
    return Finding(f"dual / primal: {_listed(ratios, '.3f')}", (ratios - 1).abs().max() <= share)


def _published_residual(records: Records) -> Finding:
    found = _means(records, "iteration_residual")[DUAL]
    ratios = found / found.index.map(PUBLISHED_RESIDUAL)
    return Finding(_listed(found, ".1f"), (ratios - 1).abs().max() <= 0.1)


def _faster(records: Records) -> Finding:
    times = _means(records, "time").loc[1_000:]
    if times.empty:
        return Finding("no size from 1,000 on was run", None)
    ratios = times[PRIMAL] / times[DUAL]
    return Finding(f"primal / dual time: {_listed(ratios, '.2f')}", ratios.min() > 1)


def _ranks(records: Records) -> Finding:
    ranks = _means(records, "rank").round()
    measured = f"primal {_listed(ranks[PRIMAL], '.0f')}; dual at most {ranks[DUAL].max():.0f}"
    return Finding(measured, (ranks[PRIMAL] == 6).all() and (ranks[DUAL] == 1).all())


def _isolated(records: Records) -> Finding:
    least = records.where(solver=DUAL).frame["separation"].min()
    return Finding(f"the least relative separation is {least:.2g}", least > 1e-6)
