"""``gaugebench reproduce --dry-run``: the runs still to do, and the most time they can take."""

from collections.abc import Sequence
from math import ceil, isfinite
from pathlib import Path

import pandas as pd

from gaugebench.datasets.download import is_cached
from gaugebench.experiments.base import Experiment
from gaugebench.reports import terminal
from gaugebench.reports.tables import Table
from gaugebench.reports.text import counted
from gaugebench.runner.options import Options
from gaugebench.runner.pending import Pending, pending_runs

_COLUMNS = ["case", "solver", "runs", "solves a run", "limit of a solve", "at most"]


def print_pending(experiments: Sequence[Experiment], out: Path, options: Options) -> None:
    """Print a table of the missing runs for each experiment, and then the totals."""
    pending, stored = pending_runs(experiments, out, options)
    for experiment in experiments:
        own = [group for group in pending if group.experiment == experiment.name]
        if own:
            frame = pd.DataFrame(map(_row, own), columns=_COLUMNS)
            terminal.print_table(Table(frame, f"{experiment.name}: {_runs(own)} to do."))
        else:
            terminal.say(f"{experiment.name}: nothing to do.")
        _warn_of_missing_data(experiment)
        print()
    terminal.say(f"To do: {_runs(pending)}. Stored already: {stored:,}.", "bold")
    _print_most_time(pending)


def _row(group: Pending) -> tuple[str, str, int, int, str, str]:
    budget = group.case.budget
    limits = []
    if budget.max_time is not None:
        limits.append(f"{budget.max_time:g} s")
    if budget.max_iter is not None:
        limits.append(counted(budget.max_iter, "iteration"))
    limit = " or ".join(limits) or "the solver's default iterations"
    most = _duration(group.most_seconds) if isfinite(group.most_seconds) else "no time limit"
    return group.case.name, group.solver, group.runs, group.case.solves, limit, most


def _print_most_time(pending: Sequence[Pending]) -> None:
    limited = [group for group in pending if isfinite(group.most_seconds)]
    unlimited = [group for group in pending if not isfinite(group.most_seconds)]
    if limited:
        most = _duration(sum(group.most_seconds for group in limited))
        terminal.say(
            f"With a time limit: {_runs(limited)}, at most {most} of solving, shared among the "
            "jobs. Drawing instances, warming up, compiling and judging come on top."
        )
    if unlimited:
        terminal.say(
            f"With no time limit: {_runs(unlimited)}, so the total time has no bound. "
            "--max-time S limits every solve."
        )


def _warn_of_missing_data(experiment: Experiment) -> None:
    for dataset in (*experiment.datasets, *experiment.optional_datasets):
        if not is_cached(dataset):
            terminal.warn(
                f"{dataset} would be fetched first, which may change the runs of {experiment.name}"
            )


def _runs(groups: Sequence[Pending]) -> str:
    return counted(sum(group.runs for group in groups), "run")


def _duration(seconds: float) -> str:
    """Return a time in a unit that suits it, rounded up, as it is a bound."""
    unit, length = ("h", 3600) if seconds >= 3600 else ("min", 60) if seconds >= 120 else ("s", 1)
    return f"{ceil(10 * seconds / length) / 10:,.1f} {unit}"
