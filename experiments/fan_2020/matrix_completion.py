"""Table 6.1 of Fan et al.: primal against dual conditional gradient."""

import tracemalloc
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic.low_rank import Completion, completion
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.fan_2020.matrix_completion_claims import (
    CLAIMS,
    DUAL,
    FITTED,
    PRIMAL,
    PUBLISHED,
    SIZES,
    STATED,
    STEPS,
    runs_of,
)
from gaugebench.numerics.eigensolvers import leading_singular
from gaugebench.numerics.points import Point
from gaugebench.problems.atoms.nuclear import Nuclear, singular_values
from gaugebench.problems.losses.observed_entries import ObservedEntries
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.reports.claims import Claim
from gaugebench.reports.plots import convergence, performance_profile
from gaugebench.reports.style import panels, shared_legend, solver_style
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Record, Records

PAPERS_SOLVERS = {PRIMAL: "cgm[line_search=True]", DUAL: "dual-cg[max_atoms=1]"}
ALL_SOLVERS = PAPERS_SOLVERS | {"dual CG, full recovery": "dual-cg"}
OURS = "low-rank (ours)"
_LARGEST_FOR_OURS = 1_000  # it goes on to fit the noise, which at larger sizes takes a high rank


class MatrixCompletion(Experiment):
    """Matrix completion by primal and dual conditional gradient."""

    name = "matrix-completion"
    source = "Fan, Jeong, Sun and Friedlander (2020), Table 6.1"
    compares_solvers = True
    unjudged = (OURS,)

    def cases(self, scale: Scale) -> Iterator[Case]:
        for size in at_scale(scale, smoke=SIZES[:2], standard=SIZES[:4], paper=SIZES):
            ours = {OURS: "low-rank"} if size <= _LARGEST_FOR_OURS else {}
            yield _case(f"m={size}", ALL_SOLVERS | ours, STATED, size, scale)
        for size in at_scale(scale, smoke=SIZES[:1], standard=SIZES[:3], paper=SIZES):
            yield _case(f"m={size}, fitted", PAPERS_SOLVERS, FITTED, size, scale)

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        return [
            Setting(
                "The stated generator: an m x m product of standard Gaussian factors of rank "
                "round(m / 100), plus noise of standard deviation 0.1."
            ),
            Setting(f"10% of the entries are observed. Each method does {STEPS} iterations."),
            Setting("Rank: the fewest singular values that hold 90% of the Frobenius norm."),
            Setting("Dual CG recovers X from the top singular pair of its last residual."),
            Setting(
                "The fitted generator: factors with columns of length one, and noise of variance "
                "0.1. It is our fit to the published residuals, and not the paper's word.",
                "ours",
            ),
            Setting("The radius is the planted matrix's nuclear norm.", "ours"),
            Setting("Both methods search the line exactly, and share one sparse SVD.", "ours"),
            Setting("Full recovery, the default of dual-cg, is added for comparison.", "ours"),
            Setting(
                f"Our solver low-rank is shown up to m = {_LARGEST_FOR_OURS:,}, and enters no "
                "verdict. Each of its iterations adds several atoms and refits them all.",
                "ours",
            ),
            Setting(
                "Peak memory is traced over the solve and its certificates, on the clock.", "ours"
            ),
        ]

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        observed, truth = _draw(case["generator"], case["size"], rng)
        loss = ObservedEntries(observed)
        problem = Problem(loss, Ball(Nuclear().gauge(truth)), Nuclear())
        try:  # tracing begins once the start is judged, which leaves out any warm-up
            result = solve(problem, callback=lambda _: tracemalloc.start())
            _, peak_bytes = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()

        # A dual method tracks a residual of its own, which need not be that of the X it returns.
        if result.dual is not None and result.dual.shape == loss.targets.shape:
            tracked = result.dual
        else:
            tracked = loss.targets - loss.operator.apply(result.point)
        measured = {
            "residual": np.sqrt(2 * result.objective),
            "iteration_residual": np.linalg.norm(tracked),
            "rank": _estimated_rank(result.point),
            "peak_memory_mb": peak_bytes / 1e6,
        }
        if result.solver != "low-rank":  # whose top values tie by design, and are slow to part
            first, second = leading_singular(loss.operator.adjoint(tracked), 2, tol=1e-8).weights
            measured["separation"] = 1 - second / first
        return measured

    def table(self, records: Records) -> Table:
        runs = runs_of(records)
        keys = ["generator", "size", "solver"]
        measures = ["iteration_residual", "residual", "rank", "time", "peak_memory_mb"]
        frame = summarise(runs, keys, measures)
        frame = frame.join(PUBLISHED.add_prefix("published "), on=["size", "solver"])
        headers = {
            "generator": "generator",
            "size": "m",
            "solver": "solver",
            "iteration_residual": "tracked residual",
            "residual": "residual of X",
            "residual sd": "residual of X sd",
            "published residual": "published residual",
            "rank": "rank",
            "published rank": "published rank",
            "time": "time",
            "time sd": "time sd",
            "published time": "published time",
            "peak_memory_mb": "peak MB",
        }
        one_decimal = ["tracked residual", "residual of X", "published residual", "rank", "peak MB"]
        formats = dict.fromkeys(one_decimal, ".1f")
        formats |= {"published rank": ".0f", "time": ".3f", "published time": ".1f"}
        return Table(
            frame[list(headers)].rename(columns=headers),
            f"After {STEPS} iterations: the residual's norm as the iteration tracks it, and at the "
            "matrix X that is returned. The stated generator is the paper's; the fitted one is our "
            "fit to its residuals. Times are in seconds and include recovery; the published ones "
            "are of other programs on another machine.",
            formats,
        )

    def figures(self, records: Records) -> Mapping[str, Figure]:
        # The fitted generator gives nearly pure noise, on which every curve is flat.
        stated = Records(run for run in records if run.parameters.get("generator") != FITTED)
        # The profile compares the cost of the same ten steps, which ours does not take.
        same_steps = Records(run for run in stated if run.solver != OURS)
        profile = performance_profile(same_steps or stated, solved=_fits_as_tracked)
        profile.set_label(
            "Performance profile. Ten steps of CG converge nowhere, so a run counts if the "
            "residual of its X is within 5% of the one that it tracked."
        )
        return {  # the certified bound is often still zero, so the curves show the objective
            "scaling": _scaling(records),
            "profile": profile,
            "convergence-time": convergence(stated, "time", "objective", "objective"),
            "convergence-iterations": convergence(stated, "n_iter", "objective", "objective"),
        }

    def claims(self) -> Sequence[Claim]:
        return CLAIMS


def _case(name: str, solvers: Mapping[str, str], generator: str, size: int, scale: Scale) -> Case:
    if size <= 1_000:
        trials = at_scale(scale, smoke=1, standard=5, paper=10)
    else:
        trials = at_scale(scale, smoke=1, standard=1, paper=3)
    parameters = {"generator": generator, "size": size}
    return Case(name, solvers, parameters, trials, Budget(max_iter=STEPS))


def _draw(generator: str, size: int, rng: np.random.Generator) -> Completion:
    rank = round(size / 100)
    if generator == FITTED:
        return completion(rng, size, rank, noise=np.sqrt(0.1), unit_factors=True)
    return completion(rng, size, rank)


def _estimated_rank(x: Point) -> int:
    """Count the singular values that hold 90% of the Frobenius norm."""
    partial_norms = np.sqrt(np.cumsum(singular_values(x) ** 2))
    if not partial_norms.any():
        return 0
    return int(np.searchsorted(partial_norms, 0.9 * partial_norms[-1])) + 1


def _fits_as_tracked(record: Record) -> bool:
    return record.row["residual"] <= 1.05 * record.row["iteration_residual"]


def _scaling(records: Records) -> Figure:
    """Draw time, memory and fit against m, in a row for each generator."""
    labels = {"time": "seconds", "peak_memory_mb": "peak MB", "residual": "residual of X"}
    by_generator = runs_of(records).groupby("generator", sort=False)
    figure, axes = panels(len(by_generator), len(labels), sharex=True)
    published = PUBLISHED["residual"].xs(PRIMAL, level="solver")
    for row, (generator, runs) in zip(axes, by_generator, strict=True):
        for panel, (column, label) in zip(row, labels.items(), strict=True):
            for solver, own in runs.groupby("solver", sort=False):
                panel.loglog(own.groupby("size")[column].mean(), **solver_style(str(solver)))
            panel.set(xlabel="matrix side m", ylabel=label, title=f"{generator} generator")
        row[-1].loglog(published.loc[: runs["size"].max()], "k+:", label="published")
    shared_legend(figure)
    figure.set_label(f"Time, memory and fit after {STEPS} iterations, as the matrix grows.")
    return figure
