"""``gaugebench reproduce``."""

import sys
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from gaugebench._cli.options import Plugins
from gaugebench._cli.report import publish_and_print

if TYPE_CHECKING:
    from gaugebench.experiments.base import Experiment


class _Scale(StrEnum):
    smoke = "smoke"
    standard = "standard"
    paper = "paper"


def command(
    names: Annotated[
        list[str] | None, Argument(metavar="EXPERIMENT", help="By default, all of them.")
    ] = None,
    scale: Annotated[
        _Scale, Option(help="Seconds each; the papers' sizes with fewer trials; or everything.")
    ] = _Scale.standard,
    out: Annotated[Path, Option(metavar="DIR", help="The output folder.")] = Path("results"),
    jobs: Annotated[
        int | None, Option(metavar="N", help="Runs at a time; by default, one for each core.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="Decides every random instance.")] = 0,
    trials: Annotated[
        int | None, Option(metavar="N", help="Run this many trials of every case.")
    ] = None,
    solvers: Annotated[
        list[str] | None,
        Option("--solver", metavar="NAME", help="Add name or name[option=value]. Repeatable."),
    ] = None,
    plugins: Plugins = None,
    data: Annotated[
        Path | None,
        Option(metavar="FILE", help="Your data in place of the experiment's. No claim is judged."),
    ] = None,
    target: Annotated[
        str | None, Option(metavar="COLUMN", help="The column of --data that holds the classes.")
    ] = None,
    ignore: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Leave a column of --data out. Repeatable.")
    ] = None,
    drop_incomplete: Annotated[
        bool, Option("--drop-incomplete", help="Leave out rows of --data with a missing cell.")
    ] = False,
    max_time: Annotated[
        float | None, Option(metavar="S", help="Limit each solve to this many seconds.")
    ] = None,
    memory_limit: Annotated[
        str | None, Option(metavar="SIZE", help="Fail a run that needs more, such as 4GB.")
    ] = None,
    hang_limit: Annotated[
        float | None, Option(metavar="S", help="Fail a run that makes no progress for this long.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    strict: Annotated[
        bool, Option("--strict", help="Stop at once if data is missing or a plugin is broken.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only list the runs still to do, and their most time.")
    ] = False,
) -> None:
    """Run experiments, test the papers' claims, and write the report.

    Finished runs are kept in the output folder, so the same command resumes. The exit code is 1
    if a run failed, an experiment is broken, or a table, figure or claim could not be made.
    """
    if dry_run:
        sys.dont_write_bytecode = True  # importing a plugin's helpers would leave files beside it

    from gaugebench._cli.dry_run import print_pending
    from gaugebench._cli.own_data import on_own_data
    from gaugebench.experiments import registry
    from gaugebench.reports import progress, terminal
    from gaugebench.runner.options import Options
    from gaugebench.runner.suite import run_studies

    faults = registry.load_plugins(plugins or ())
    for fault in faults:
        terminal.warn(fault)
    experiments, broken = registry.select(names or (), scale.value)
    for fault in broken:
        if fault not in faults:
            terminal.warn(fault)
    if strict and (faults or broken):
        raise ValueError("a plugin is broken, and --strict is set")
    if not experiments:
        terminal.say("error: no experiment can be run", stderr=True)
        raise typer.Exit(1)
    experiments = on_own_data(experiments, data, target, ignore or (), drop_incomplete)
    options = Options(
        scale=scale.value,
        seed=seed,
        trials=trials,
        solvers=tuple(solvers or ()),
        max_time=max_time,
        jobs=jobs,
        memory_limit=memory_limit,
        hang_limit=hang_limit,
        scheduler=scheduler,
    )
    if dry_run:
        print_pending(experiments, out, options)
        raise typer.Exit(1 if broken else 0)
    skip = _fetch_data(experiments, strict)
    try:
        with progress.shown() as advance:
            records = run_studies(
                experiments, out, options, skip=skip, progress=advance, log_notes=False
            )
    except KeyboardInterrupt:
        terminal.say("Interrupted. Finished runs are kept; the same command resumes.", stderr=True)
        raise
    names = [experiment.name for experiment in experiments]
    faultless = publish_and_print(out, names, broken, jobs)
    if not faultless or broken or records.where(status="failed"):
        raise typer.Exit(1)


def _fetch_data(experiments: Sequence["Experiment"], strict: bool) -> dict[str, str]:
    """Fetch each data set once, and return the reason for each experiment that must be skipped."""
    from gaugebench.datasets.download import MissingData, fetch
    from gaugebench.reports import terminal

    skip: dict[str, str] = {}
    wanted = (name for e in experiments for name in (*e.datasets, *e.optional_datasets))
    for dataset in dict.fromkeys(wanted):
        try:
            fetch(dataset)
        except (MissingData, ValueError) as error:
            if strict:
                raise
            terminal.warn(str(error))
            for experiment in experiments:
                if dataset in experiment.datasets:
                    skip.setdefault(experiment.name, str(error))
                elif dataset in experiment.optional_datasets:
                    terminal.warn(f"{experiment.name} runs without {dataset}")
    return skip
