"""An output folder's current records and manifest, read without running anything."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gaugebench.runner.errors import RunnerError
from gaugebench.runner.store.outcome import Damaged, Outcome
from gaugebench.runner.store.records import Record, Records
from gaugebench.runner.store.solved import mark_solved
from gaugebench.runner.store.store import FORMAT, Store
from gaugebench.runner.tasks import StudyPlan, run_key
from gaugebench.solvers.result import Status

_MISSING = Outcome.unfinished("", "not run yet, or its record is damaged", Status.SKIPPED)


@dataclass(frozen=True)
class Folder:
    """The runs in a folder's current plan.

    Attributes
    ----------
    records : Records
        One for each planned run; one that is missing or damaged counts as skipped.
    manifest : dict
        The content of ``manifest.json``.
    notes : list of str
        What a reader must be told: runs that are missing or damaged, and times that do not compare.
    """

    records: Records
    manifest: dict[str, Any]
    notes: list[str]


class PlannedRun(NamedTuple):
    """One run that a plan calls for. Its outcome is stored under ``key``."""

    key: str
    experiment: str
    case: Mapping[str, Any]
    label: str
    trial: int

    def record(self, outcome: Outcome) -> Record:
        """Return this run's record, given its outcome."""
        solver = self.case["solvers"][self.label]
        return Record(
            experiment=self.experiment,
            case=self.case["name"],
            solver=self.label,
            trial=self.trial,
            spec=solver["spec"],
            added=solver["added"],
            parameters=self.case["parameters"],
            machine=outcome.machine.get("name", ""),
            **outcome.values,
        )


def planned_runs(studies: Mapping[str, StudyPlan]) -> Iterator[PlannedRun]:
    """Yield every run of some studies. Solvers take turns, so that all meet the same load."""
    for experiment, study in studies.items():
        for case in study["cases"]:
            for trial in range(case["trials"]):
                for label, solver in case["solvers"].items():
                    yield PlannedRun(run_key(solver, trial), experiment, case, label, trial)


def still_to_do(runs: Iterable[PlannedRun], outcomes: Mapping[str, Outcome]) -> list[PlannedRun]:
    """Return the runs that have no outcome, or one that is worth another attempt."""
    return [run for run in runs if run.key not in outcomes or not outcomes[run.key].final]


def open_folder(folder: str | Path) -> Folder:
    """Read what the commands at a folder's latest scale and seed have left in it."""
    store = Store(folder)
    name = store.current()
    try:
        plan = store.read_plan(name) if name else None
    except Damaged as error:
        raise RunnerError(f"{error}. The runs are kept: repeat the command to mend it") from error
    if plan is None:
        raise RunnerError(
            f"{folder} holds no results: it has no readable store/format.json or plan"
        )
    outcomes, damage = read_outcomes(store, plan["experiments"])
    contents = assemble(plan, outcomes)
    contents.notes.extend(f"{message}; it is left out." for message in damage)
    return contents


def read_outcomes(
    store: Store, studies: Mapping[str, StudyPlan]
) -> tuple[dict[str, Outcome], list[str]]:
    """Return the stored outcomes of some studies by key, and a message for each damaged one."""
    outcomes, damage = {}, []
    for key in dict.fromkeys(run.key for run in planned_runs(studies)):
        try:
            if outcome := store.read(key):
                outcomes[key] = outcome
        except Damaged as error:
            damage.append(str(error))
    return outcomes, damage


def assemble(plan: Mapping[str, Any], outcomes: Mapping[str, Outcome]) -> Folder:
    """Join a plan and its runs' outcomes into records, a manifest and notes."""
    records: list[Record] = []
    notes = []
    machines = {}
    mixed = []  # the experiments that were timed on several machines
    for experiment, study in plan["experiments"].items():
        runs = list(planned_runs({experiment: study}))
        found = [outcomes[run.key] for run in runs if run.key in outcomes]
        records += [run.record(outcomes.get(run.key, _MISSING)) for run in runs]
        used = {o.machine["name"]: o.machine for o in found if o.machine}
        missing = len(runs) - len(found)
        if missing:
            notes.append(f"{experiment}: {missing} of its {len(runs)} runs are missing.")
        if len(used) > 1:
            mixed.append(experiment)
        if any(o.machine and o.jobs > o.machine["cores"] for o in found):
            notes.append(f"{experiment}: more jobs than cores were running, so times are inflated.")
        own = [r for r in records if r.experiment == experiment and r.timing == "self-reported"]
        if solvers := ", ".join(dict.fromkeys(record.solver for record in own)):
            notes.append(f"{experiment}: the times of {solvers} are self-reported.")
        machines.update(used)
    if len(machines) > 1:
        notes.append(_mixed_times(machines, mixed))
    return Folder(mark_solved(records), _manifest(plan, machines), notes)


def _mixed_times(machines: Mapping[str, Mapping[str, Any]], experiments: list[str]) -> str:
    hosts = defaultdict(list)
    for machine in machines.values():
        hosts[machine["cpu"]].append(machine["host"])
    kinds = "; ".join(f"{cpu}: {', '.join(sorted(names))}" for cpu, names in sorted(hosts.items()))
    where = f"within {', '.join(experiments)}" if experiments else "between experiments"
    return f"Times come from {len(machines)} machines ({kinds}) and may not compare {where}."


def _manifest(plan: Mapping[str, Any], machines: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The hardware is that of the runs, which need not be where the command was typed."""
    studies = plan["experiments"]
    versions = {
        name.removeprefix("library:"): state
        for study in studies.values()
        for fingerprint in (study["code"], *study["solver_code"].values())
        for name, state in fingerprint.items()
        if name == "python" or name.startswith("library:")
    }
    return {
        "format": FORMAT,
        **plan["invocation"],
        "versions": {"gaugebench": plan["version"], **dict(sorted(versions.items()))},
        "cpu": "; ".join(sorted({machine["cpu"] for machine in machines.values()})),
        "blas": "; ".join(sorted({machine["blas"] for machine in machines.values()})),
        "threads": {
            pool: max((machine["threads"][pool] for machine in machines.values()), default=1)
            for pool in ("blas", "numba")
        },
        "machines": machines,
        "experiments": {name: study["invocation"] for name, study in studies.items()},
    }
