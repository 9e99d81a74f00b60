"""What El Halabi et al.'s two regression experiments share: errors against a certified optimum."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic.planted import Planted
from gaugebench.experiments.evidence import Answer, Interval, ratio_interval
from gaugebench.numerics.checks import Array
from gaugebench.problems.problem import Problem
from gaugebench.reports.plots import convergence
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Solve
from gaugebench.runner.store.records import Records
from gaugebench.solvers import driver
from gaugebench.solvers.result import Iterate, Result

SOURCE = "El Halabi, Hsieh, Vu, Nguyen and Cevher, General proximal gradient method (2017)"
TARGET = 1e-9
CLASSICAL = "backtracking=False, restart=False"  # the step 1/L, and momentum that is never dropped


def certified_optimum(problem: Problem, x0: Array | None = None) -> Result:
    """Solve the problem to a duality gap far below `TARGET`."""
    tol = TARGET / 1000 / problem.objective(problem.loss.origin())
    tol = max(tol, 1e-10)  # rounding may keep the relative gap from falling further
    best = driver.solve(problem, "fista", x0=x0, tol=tol)
    if not best.certificate.gap <= TARGET / 100:
        raise RuntimeError(
            f"the reference run ended at a duality gap of {best.certificate.gap:.1e}"
        )
    return best


def follow(
    solve: Solve, problem: Problem, data: Planted, best: Result, judge_at: Iterable[int]
) -> Mapping[str, Any]:
    """Trace a run's errors, and return when the objective's first fell to `TARGET`."""
    hits: list[Iterate] = []

    def errors(iterate: Iterate) -> dict[str, float]:
        excess = iterate.objective - best.objective
        if excess <= TARGET and not hits:
            hits.append(iterate)
        return {
            "objective_error": excess,
            "estimation_error": data.error(iterate.x),
            "optimisation_error": float(np.linalg.norm(iterate.x - best.x)),
        }

    final = errors(solve(problem, callback=errors, judge_at=judge_at))
    return final | {
        "reached": bool(hits),
        "iterations_to_target": hits[0].n_iter if hits else np.nan,
        "time_to_target": hits[0].time if hits else np.nan,
    }


def error_table(records: Records) -> Table:
    """Tabulate the cost of reaching `TARGET`, and the errors at the end."""
    columns = {
        "reached": ("share reaching 1e-9", ".2f"),
        "iterations_to_target": ("iterations to 1e-9", ".0f"),
        "time_to_target": ("time to 1e-9 (s)", ".3g"),
        "objective_error": ("objective error", ".1e"),
        "estimation_error": ("estimation error", ".1e"),
    }
    headers = {column: header for column, (header, _) in columns.items()}
    formats = dict(columns.values())
    runs = records.frame.assign(solved=records.frame["reached"]).rename(columns=headers)
    summary = summarise(runs, ["case", "solver"], list(formats))
    unshown = ["share reaching 1e-9 sd", "objective error sd", "estimation error sd"]
    caption = (
        "Means over trials. Costs count only the runs whose objective error reached 1e-9. The "
        "errors are those of the last point; the estimation error is relative to the truth."
    )
    table = Table(summary.drop(columns=unshown), caption, formats)
    return table.with_winners(runs, headers["time_to_target"])


def error_figures(records: Records, *errors: str) -> dict[str, Figure]:
    """Draw each kind of error against iterations and against time."""
    figures = {}
    for error in errors:
        column = f"{error}_error"
        label = f"{error} error"
        figures[f"{error}-error-iterations"] = convergence(records, "n_iter", column, label)
        figures[f"{error}-error-time"] = convergence(records, "time", column, label)
    return figures


class Lead(NamedTuple):
    """How many times more iterations a rival needs than a leader, and whether that exceeds one."""

    ratio: Interval
    is_ahead: Answer


def iterations(runs: Records, solver: str, limit: int) -> Array:
    """Return each trial's iterations to `TARGET`, or the limit where it was not reached."""
    counts = runs.where(solver=solver).frame["iterations_to_target"]
    return counts.astype(float).fillna(limit).to_numpy()


def lead(runs: Records, leader: str, rival: str, limit: int) -> Lead:
    """Compare two solvers' iterations to `TARGET`, draw by draw."""
    of_leader = iterations(runs, leader, limit)
    of_rival = iterations(runs, rival, limit)
    ratio = ratio_interval(of_rival, of_leader)
    is_ahead = ratio.is_above(1)
    both_cut_off = (of_leader == limit) & (of_rival == limit)
    if not is_ahead and both_cut_off.any():  # a tie that the limit made refutes nothing
        return Lead(ratio, None)
    return Lead(ratio, is_ahead)
