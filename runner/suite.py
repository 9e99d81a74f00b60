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
from gaugebench.runner.store.folder import Folder, Slot, assemble, read_outcomes, slots
from gaugebench.runner.store.merge import merged
from gaugebench.runner.store.outcome import Damaged, Outcome
from gaugebench.runner.store.records import Record, Records
from gaugebench.runner.store.store import Store
from gaugebench.runner.tasks import Planner, Work
from gaugebench.runner.workers import provenance
from gaugebench.runner.workers.cluster import run_on_cluster
from gaugebench.runner.workers.local import run_locally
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

    Raises
    ------
    ValueError
        Before anything runs, for an unknown solver or option, or a faulty case.
    RunnerError
        If the folder or the scheduler cannot be used. Finished runs are kept.
    """
    options, store = options or Options(), Store(folder)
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
        places = list(slots(planner.entries))
        missing = [s for s in places if s.key not in outcomes or not outcomes[s.key].final]
        tally = _Tally(places, missing, progress)
        with closing(_complete(missing, planner, store, skip or {})) as finished:
            for outcome in finished:
                outcomes[outcome.key] = outcome
                tally.count(outcome)
        contents = assemble(plan, outcomes)
        _write_manifest(store, contents)
    for note in contents.notes:
        log.warning("%s", note)
    return Records(slot.record(outcomes[slot.key]) for slot in places)


def _update_plan(store: Store, planner: Planner) -> dict[str, Any]:
    """Each scale and seed has a plan of its own, so their records never meet."""
    options = planner.options
    name = f"{options.scale}-{options.seed}"
    try:
        earlier = (store.read_plan(name) or {}).get("experiments", {})
    except Damaged as error:
        log.warning("%s; it is made anew from this command.", error)
        earlier = {}
    invocation = {
        **provenance.invocation(),
        **{part: getattr(options, part) for part in ("scale", "seed", "max_time", "scheduler")},
        "jobs": None if options.scheduler else _jobs(options),
    }
    planned = {name: {"invocation": invocation, **e} for name, e in planner.entries.items()}
    plan = {
        "version": metadata.version("gaugebench"),
        "invocation": invocation,
        "experiments": merged(earlier, planned, store, planner.sources),
    }
    store.write_plan(name, plan)
    return plan


def _complete(
    missing: list[Slot], planner: Planner, store: Store, skip: Mapping[str, str]
) -> Generator[Outcome]:
    """Save and yield one outcome for each missing key."""
    experiments = {slot.key: slot.experiment for slot in missing}
    for key, experiment in experiments.items():
        if experiment in skip:
            yield store.save(
                key, Outcome.unfinished(key, skip[experiment], Status.SKIPPED).encode()
            )
    work = planner.work(key for key, experiment in experiments.items() if experiment not in skip)
    if work.tasks:
        yield from _execute(work, planner.options, store)


def _execute(work: Work, options: Options, store: Store) -> Generator[Outcome]:
    if options.scheduler:
        return run_on_cluster(work, options.limits(), store.save, options.scheduler)
    return run_locally(work, options.limits(), store.save, _jobs(options))


def _jobs(options: Options) -> int:
    return options.jobs or provenance.usable_cores()


def _write_manifest(store: Store, contents: Folder) -> None:
    write_atomically(store.folder / "manifest.json", to_json(contents.manifest, indent=2) + b"\n")


class _Tally:
    """Counts finished runs for a progress callback."""

    def __init__(
        self, places: list[Slot], missing: list[Slot], report: Callable[[Progress], object] | None
    ) -> None:
        self._report = report or (lambda _: None)
        self._total = Counter(slot.experiment for slot in places)
        self._reused = self._total - Counter(slot.experiment for slot in missing)
        self._done = self._reused.copy()
        self._waiting: dict[str, list[Slot]] = defaultdict(list)
        for slot in missing:
            self._waiting[slot.key].append(slot)
        for experiment in self._total:
            self._tell(experiment, None)

    def count(self, outcome: Outcome) -> None:
        """Two labels for one solver share an outcome."""
        for slot in self._waiting[outcome.key]:
            self._done[slot.experiment] += 1
            self._tell(slot.experiment, slot.record(outcome))

    def _tell(self, name: str, record: Record | None) -> None:
        self._report(
            Progress(name, self._done[name], self._total[name], self._reused[name], record)
        )
