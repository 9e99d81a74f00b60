"""Running studies into a folder: plan, reuse what is stored, and do the rest."""

from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from gaugebench.runner.errors import log
from gaugebench.runner.files import to_json, write_atomically
from gaugebench.runner.options import Options
from gaugebench.runner.plan import Study
from gaugebench.runner.store.folder import (
    Folder,
    PlannedRun,
    assemble,
    planned_runs,
    read_outcomes,
    still_to_do,
)
from gaugebench.runner.store.merge import merged
from gaugebench.runner.store.outcome import Damaged, Outcome
from gaugebench.runner.store.records import Record, Records
from gaugebench.runner.store.solved import mark_solved
from gaugebench.runner.store.store import Store
from gaugebench.runner.tasks import Planner
from gaugebench.runner.workers import provenance
from gaugebench.runner.workers.cluster import run_on_cluster
from gaugebench.runner.workers.cores import usable_cores
from gaugebench.runner.workers.local import OnChanged, run_locally
from gaugebench.solvers.registry import load_plugins
from gaugebench.solvers.result import Status


@dataclass(frozen=True)
class Progress:
    """How far a study has got. ``done`` includes the ``reused``; ``record`` is the newest."""

    experiment: str
    done: int
    total: int
    reused: int
    record: Record | None = None


def run_studies(
    studies: Iterable[Study],
    folder: str | Path,
    options: Options | None = None,
    *,
    skip: Mapping[str, str] | None = None,
    progress: Callable[[Progress], object] | None = None,
    on_changed: OnChanged | None = None,
    log_notes: bool = True,
) -> Records:
    """Do the runs that a folder lacks, each in a worker process, and return the studies' records.

    Parameters
    ----------
    studies : iterable of Study
    folder : path
        It gains ``store/`` and ``manifest.json``; `open_folder` reads them back.
    options : Options, optional
    skip : mapping, optional
        For the name of a study, the reason why its unfinished runs are to be recorded as skipped.
    progress : callable, optional
        Called in this thread, once for each study at the start and then after every run.
    on_changed : callable, optional
        Called before the runs with each module, and the names in it, that this process holds
        otherwise than a local worker imports them.
    log_notes : bool, default True
        Whether to log the folder's notes. A caller that goes on to the report gets them from that.

    Raises
    ------
    ValueError
        Before anything runs, for an unknown solver or option, or a faulty case.
    RunnerError
        If the folder or the scheduler cannot be used. Finished runs are kept.
    """
    options = options or Options()
    store = Store(folder)
    if options.plugins:
        for fault in load_plugins(options.plugins):
            log.warning("%s", fault)
    planner = Planner(options)
    for study in studies:
        planner.add(study)
    with store.locked():
        plan = _update_plan(store, planner)
        outcomes, damage = read_outcomes(store, plan["experiments"])
        for message in damage:
            log.warning("%s; its run counts as missing.", message)
        _write_manifest(store, assemble(plan, outcomes))
        runs = list(planned_runs(planner.plans))
        missing = still_to_do(runs, outcomes)
        counter = _ProgressCounter(runs, missing, progress)
        with closing(_do_missing(missing, planner, store, skip or {}, on_changed)) as finished:
            for outcome in finished:
                outcomes[outcome.key] = outcome
                counter.count(outcome)
        contents = assemble(plan, outcomes)
        _write_manifest(store, contents)
    for note in contents.notes if log_notes else ():
        log.warning("%s", note)
    return mark_solved(run.record(outcomes[run.key]) for run in runs)


def _update_plan(store: Store, planner: Planner) -> dict[str, Any]:
    """Merge this command's plan into the stored one. Each scale and seed has its own."""
    options = planner.options
    name = f"{options.scale}-{options.seed}"
    try:
        stored = store.read_plan(name)
    except Damaged as error:
        log.warning("%s; it is made anew from this command.", error)
        stored = None
    earlier = stored["experiments"] if stored else {}
    invocation = {
        **provenance.invocation(),
        "scale": options.scale,
        "seed": options.seed,
        "trials": options.trials,
        "max_time": options.max_time,
        "scheduler": options.scheduler,
        "jobs": None if options.scheduler else _jobs(options),
    }
    planned = {study: {"invocation": invocation, **plan} for study, plan in planner.plans.items()}
    plan = {
        "version": metadata.version("gaugebench"),
        "invocation": invocation,
        "experiments": merged(earlier, planned, store, planner.sources),
    }
    store.write_plan(name, plan)
    return plan


def _do_missing(
    missing: list[PlannedRun],
    planner: Planner,
    store: Store,
    skip: Mapping[str, str],
    on_changed: OnChanged | None,
) -> Generator[Outcome]:
    """Save and yield one outcome for each missing key."""
    experiments = {run.key: run.experiment for run in missing}
    for key, experiment in experiments.items():
        if experiment in skip:
            skipped = Outcome.unfinished(key, skip[experiment], Status.SKIPPED)
            yield store.save(key, skipped.encode())
    work = planner.work(key for key, experiment in experiments.items() if experiment not in skip)
    options = planner.options
    if not work.tasks and not on_changed:  # stored runs, too, are of the code in the files
        return
    if options.scheduler:
        yield from run_on_cluster(work, options.limits(), store.save, options.scheduler)
    else:
        yield from run_locally(work, options.limits(), store.save, _jobs(options), on_changed)


def _jobs(options: Options) -> int:
    return options.jobs or usable_cores()


def _write_manifest(store: Store, contents: Folder) -> None:
    write_atomically(store.folder / "manifest.json", to_json(contents.manifest, indent=2) + b"\n")


class _ProgressCounter:
    """Counts finished runs for a progress callback."""

    def __init__(
        self,
        runs: list[PlannedRun],
        missing: list[PlannedRun],
        report: Callable[[Progress], object] | None,
    ) -> None:
        self._report = report or (lambda _: None)
        self._total = Counter(run.experiment for run in runs)
        self._reused = self._total - Counter(run.experiment for run in missing)
        self._done = self._reused.copy()
        self._waiting: dict[str, list[PlannedRun]] = defaultdict(list)
        for run in missing:
            self._waiting[run.key].append(run)
        for experiment in self._total:
            self._tell(experiment, None)

    def count(self, outcome: Outcome) -> None:
        """Report each run that has this outcome: two labels for one solver share one."""
        for run in self._waiting[outcome.key]:
            self._done[run.experiment] += 1
            self._tell(run.experiment, run.record(outcome))

    def _tell(self, name: str, record: Record | None) -> None:
        progress = Progress(name, self._done[name], self._total[name], self._reused[name], record)
        self._report(progress)
