"""The figures of every comparison: convergence, the objective and the performance profile."""

from collections.abc import Callable
from functools import partial
from math import ceil, floor, log10
from textwrap import fill
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gaugebench.numerics.checks import Array
from gaugebench.reports.style import panels, plain, shared_legend, solver_style
from gaugebench.reports.tables import SOLVED_MEANS
from gaugebench.reports.text import counted
from gaugebench.runner.store.records import NO_DUALITY_GAP, Record, Records
from gaugebench.solvers.result import Status

Cost = Literal["time", "n_iter", "products"]

MOST_PANELS = 12
_CONVERGENCE_MARKERS = 8  # on each curve
_PROFILE_MARKERS = 6
_TITLE_WIDTH = 42  # the characters that fit above a panel
_AXIS_LABELS = {"time": "time (s)", "n_iter": "iterations", "products": "products with A or A*"}
_COST_NAMES = {"time": "time", "n_iter": "iterations", "products": "products with A or its adjoint"}
_LEAST_ERROR = 1e-16  # where a gap of zero is drawn
_ERROR_CAPTION = (
    " The error is the larger of the certificate's relative gap and relative infeasibility;"
    " zero is drawn at 1e-16, and a lone marker is a run with one judged point."
)
_STATIONARITY_CAPTION = (
    " Without a duality gap, a small error shows only that a point is stationary."
)


def convergence(
    records: Records, against: Cost = "time", column: str | None = None, label: str | None = None
) -> Figure:
    """Draw each solver's progress on the first trial of each case, a panel a case.

    Parameters
    ----------
    records : Records
        Of more than `MOST_PANELS` cases, that many are shown, evenly spaced.
    against : "time", "n_iter" or "products"
    column : str, optional
        The column of the trace to draw. By default, the error that ``tol`` bounds: the larger of
        the relative gap and the relative infeasibility. A run with no trace is drawn as its end.
    label : str, optional
        The label of the vertical axis.
    """
    cases = _first_trials(records)
    figure, grid = panels(*_grid_shape(len(cases)))
    for axes, (case, runs) in zip(grid.flat, cases.items(), strict=False):
        axes.set(xscale="log", yscale="log", xlabel=_AXIS_LABELS[against], title=_title(case))
        axes.grid(color="0.92")
        for run in runs:
            cost, error = _curve(run, against, column)
            marks = _spaced(len(cost), _CONVERGENCE_MARKERS)
            axes.plot(cost, error, markevery=marks, **solver_style(run.solver))
        _tidy_log_axes(axes, against)
    for axes in grid[:, 0]:
        axes.set_ylabel(label or plain(column or "certified relative error"))
    for axes in grid.flat[len(cases) :]:
        axes.set_axis_off()

    subject = f"Convergence of the {column.replace('_', ' ')}" if column else "Convergence"
    caption = f"{subject} against {_COST_NAMES[against]}, on {_trials_shown(len(cases), records)}."
    if column is None:
        caption += _ERROR_CAPTION
        if _without_duality_gap(records):
            caption += _STATIONARITY_CAPTION
    figure.set_label(caption)
    shared_legend(figure)
    return figure


def convergence_against_products(records: Records) -> Figure | None:
    """Draw `convergence` for the runs whose products are known, if any made some."""
    known = Records(run for run in records if run.products >= 0)
    if not any(run.products > 0 for run in known):
        return None
    figure = convergence(known, "products")
    unknown = dict.fromkeys(run.solver for run in records.ran() if np.isnan(run.products))
    if unknown:
        left_out = f"Left out, as their products are unknown: runs of {', '.join(unknown)}."
        figure.set_label(f"{figure.get_label()} {left_out}")
    return figure


def objective_against_time(records: Records) -> Figure | None:
    """Draw the objective on the first trial of each case that has no duality gap, if any has none.

    There the certificate's error is zero at a poor stationary point as at a good one.
    """
    cases = _first_trials(_without_duality_gap(records))
    if not cases:
        return None
    figure, grid = panels(*_grid_shape(len(cases)))
    for axes, (case, runs) in zip(grid.flat, cases.items(), strict=False):
        axes.set(xscale="log", xlabel=_AXIS_LABELS["time"], title=_title(case))
        axes.grid(color="0.92")
        for run in runs:
            times, objectives = run.judged_points()
            drawable = (times > 0) & np.isfinite(objectives)
            times, objectives = times[drawable], objectives[drawable]
            marks = _spaced(len(times), _CONVERGENCE_MARKERS)
            axes.plot(times, objectives, markevery=marks, **solver_style(run.solver))
        lowest, highest = axes.dataLim.intervaly
        if 0 < 100 * lowest < highest:  # more than two decades
            axes.set_yscale("log")
        axes.minorticks_off()
        axes.set_xlim(_two_powers(*axes.get_xlim()))
    for axes in grid[:, 0]:
        axes.set_ylabel("objective")
    for axes in grid.flat[len(cases) :]:
        axes.set_axis_off()
    shown = _trials_shown(len(cases), _without_duality_gap(records))
    figure.set_label(
        f"The objective against time, on {shown} without a duality gap. Only feasible points "
        "are drawn, and a lone marker is a run with one such point."
    )
    shared_legend(figure)
    return figure


def _title(case: str) -> str:
    return plain(fill(case, _TITLE_WIDTH, break_on_hyphens=False))


def _without_duality_gap(records: Records) -> Records:
    return Records(run for run in records if run.gap_kind in NO_DUALITY_GAP)


def _trials_shown(n_panels: int, records: Records) -> str:
    total = len({record.case for record in records if record.ran})
    cases = "each case" if n_panels == total else f"{n_panels} of the {total} cases"
    return f"the first trial of {cases}"


def _grid_shape(n_panels: int) -> tuple[int, int]:
    """Return the rows and columns: one row for up to three panels, and then about a square."""
    if n_panels <= 3:
        return 1, max(1, n_panels)
    columns = ceil(n_panels**0.5)
    return ceil(n_panels / columns), columns


def _tidy_log_axes(axes: Axes, against: Cost) -> None:
    """Give each axis at least two labelled ticks, and show no fractions of an iteration."""
    axes.minorticks_off()  # on logarithmic axes they take most of the time of drawing
    axes.set_ylim(_two_powers(*axes.get_ylim()))
    left, right = _two_powers(*axes.get_xlim())
    if against == "n_iter" and left < 0.5:
        left, right = 0.8, max(right, 10)
    axes.set_xlim(left, right)


def _first_trials(records: Records) -> dict[str, list[Record]]:
    cases: dict[str, list[Record]] = {}
    for record in records.ran():
        runs = cases.setdefault(record.case, [])
        if not runs or record.trial == runs[0].trial:
            runs.append(record)
    names = list(cases)
    return {names[n]: cases[names[n]] for n in _spaced(len(names), MOST_PANELS)}


def _spaced(length: int, most: int) -> list[int]:
    """Evenly spaced positions in a sequence, its ends included."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(int).tolist()


def _two_powers(low: float, high: float) -> tuple[float, float]:
    """Widen a logarithmic axis, if need be, until it shows two powers of ten."""
    top = max(floor(log10(high)), ceil(log10(low)))
    return min(low, 10.0 ** (top - 1)), max(high, 10.0**top)


def _curve(run: Record, against: Cost, column: str | None) -> tuple[Array, Array]:
    """Return the costs and errors of those points of a run that logarithmic axes can show."""
    trace = run.trace or {name: np.array([value]) for name, value in run.row.items()}
    cost = np.asarray(trace[against], dtype=float)
    error = np.asarray(trace.get(column or "relative_gap", cost * np.nan), dtype=float)
    if column is None:
        error = np.maximum(error, trace.get("relative_infeasibility", 0.0))
        error = np.maximum(error, _LEAST_ERROR)
    drawable = (cost > 0) & (error > 0) & np.isfinite(error)
    return cost[drawable], error[drawable]


def _solved(record: Record) -> bool:
    return record.solved


def performance_ratios(
    records: Records, cost: str = "time", solved: Callable[[Record], bool] = _solved
) -> pd.DataFrame:
    """Divide each run's cost by the least cost at which its instance was solved.

    There is a row for each case and trial, and a column for each solver that attempted any. The
    ratio is infinite where the solver tried and did not succeed, and NaN where it did not try.
    """
    costs: dict[str, dict[tuple[str, str, int], float]] = {}
    for run in records:
        if run.status != Status.SKIPPED:
            spent = run.row[cost] if run.ran and solved(run) else np.inf
            costs.setdefault(run.solver, {})[run.experiment, run.case, run.trial] = spent
    table = pd.DataFrame(costs, dtype=float)
    best = table.min(axis=1)
    ratios = table.div(best, axis=0)
    ratios = ratios.mask(table.eq(best, axis=0), 1.0)  # 0 / 0, where the best run cost nothing
    return ratios.mask(table == np.inf, np.inf)  # inf / inf, where no solver succeeded


def performance_profile(
    records: Records, cost: str = "time", solved: Callable[[Record], bool] = _solved
) -> Figure:
    """Draw the share of instances that each solver solves within a factor of the least cost.

    Every instance counts, those that no solver solves included. The legend names a solver that
    did not attempt them all.

    References
    ----------
    Dolan and Moré, Benchmarking optimization software with performance profiles, 2002.
    """
    ratios = performance_ratios(records, cost, solved)
    values = ratios.to_numpy()
    axis_end = 2 * values[np.isfinite(values)].max(initial=2.0)
    figure, grid = panels()
    figure.set_figwidth(5.5)
    axes = grid[0, 0]
    for position, (solver, own) in enumerate(ratios.items()):
        # Each solver's markers are shifted, so that curves which coincide can be told apart.
        shift = (position + 0.5) / len(ratios.columns)
        marked = axis_end ** ((np.arange(_PROFILE_MARKERS) + shift) / _PROFILE_MARKERS)
        finite = np.sort(own[np.isfinite(own)])
        factors = np.unique([1.0, *finite, *marked, axis_end])  # tau
        shares = np.searchsorted(finite, factors, side="right") / len(own)  # rho(tau)
        style = solver_style(str(solver))
        if own.isna().any():
            style["label"] += f" (attempted {own.count()} of {len(own)})"
        marks = np.searchsorted(factors, marked).tolist()
        axes.plot(factors, shares, drawstyle="steps-post", markevery=marks, **style)

    cost_name = "iterations" if cost == "n_iter" else plain(cost)
    axes.set_xscale("log", base=2 if axis_end < 200 else 10)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, axis_end), xlabel=f"{cost_name}, as a multiple of the best")
    axes.set(ylim=(-0.03, 1.03), ylabel=f"share solved, of {counted(len(ratios), 'instance')}")
    axes.grid(color="0.92")
    caption = (
        "Dolan-Moré performance profile: the share of instances (cases and trials) that a solver "
        "solves within a given multiple of the best solver's cost."
    )
    if solved is _solved and _without_duality_gap(records):
        caption += f" {SOLVED_MEANS}"
    elif solved is _solved:
        caption += " Solved means that the certificate confirms the tolerance."
    figure.set_label(caption)
    shared_legend(figure)
    return figure


def counted_profile(records: Records, cost: Literal["n_iter", "products"]) -> Figure | None:
    """Draw `performance_profile` by a count, if at least two solvers have it for every run.

    A black box's iterations are whole calls, which do not compare with a method's steps.
    """

    def is_counted(run: Record) -> bool:
        return run.products >= 0 if cost == "products" else run.timing in ("", "cumulative")

    unknown = dict.fromkeys(run.solver for run in records.ran() if not is_counted(run))
    known = Records(run for run in records if run.solver not in unknown)
    if len({run.solver for run in known.ran()}) < 2 or not any(r.row[cost] > 0 for r in known):
        return None
    figure = performance_profile(known, cost)
    if unknown:
        left_out = f"Left out, as their counts are unknown: {', '.join(unknown)}."
        figure.set_label(f"{figure.get_label()} {left_out}")
    return figure


# Each returns None if the records have nothing for it to show.
COMPARISON: dict[str, Callable[[Records], Figure | None]] = {
    "convergence-time": partial(convergence, against="time"),
    "convergence-iterations": partial(convergence, against="n_iter"),
    "convergence-products": convergence_against_products,
    "objective-time": objective_against_time,
    "profile": performance_profile,
    "profile-iterations": partial(counted_profile, cost="n_iter"),
    "profile-products": partial(counted_profile, cost="products"),
}
PROFILES = tuple(name for name in COMPARISON if name.startswith("profile"))
