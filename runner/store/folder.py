"""An output folder's current records and manifest, read without running anything."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gaugebench.runner.errors import RunnerError
from gaugebench.runner.store.outcome import Damaged, Outcome
from gaugebench.runner.store.records import Record, Records
from gaugebench.runner.store.store import FORMAT, Store
from gaugebench.runner.tasks import Entry, run_key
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


class Slot(NamedTuple):
    """A place in a plan, which the outcome with that key fills."""

    key: str
    experiment: str
    case: Mapping[str, Any]
    label: str
    trial: int

    def record(self, outcome: Outcome) -> Record:
        """Return the record of an outcome in this place."""
        column = self.case["solvers"][self.label]
        return Record(
            *(self.experiment, self.case["name"], self.label, self.trial),
            spec=column["spec"],
            added=column["added"],
            parameters=self.case["parameters"],
            machine=outcome.machine.get("name", ""),
            **outcome.values,
        )


def slots(entries: Mapping[str, Entry]) -> Iterator[Slot]:
    """Yield every run of some studies. Solvers take turns, so that all meet the same load."""
    for experiment, entry in entries.items():
        for case in entry["cases"]:
            for trial in range(case["trials"]):
                for label, column in case["solvers"].items():
                    yield Slot(run_key(column, trial), experiment, case, label, trial)


def open_folder(folder: str | Path) -> Folder:
    """Read what the commands at a folder's latest scale and seed have left in it."""
    store = Store(folder)
    try:
        plan = store.read_plan(name) if (name := store.current()) else None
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
    store: Store, entries: Mapping[str, Entry]
) -> tuple[dict[str, Outcome], list[str]]:
    """Return the stored outcomes of some studies by key, and a message for each damaged one."""
    outcomes, damage = {}, []
    for key in dict.fromkeys(slot.key for slot in slots(entries)):
        try:
            if outcome := store.read(key):
                outcomes[key] = outcome
        except Damaged as error:
            damage.append(str(error))
    return outcomes, damage


def assemble(plan: Mapping[str, Any], outcomes: Mapping[str, Outcome]) -> Folder:
    """Put outcomes in the places that a plan has for them."""
    records: list[Record] = []
    notes, mixed, machines = [], [], {}
    for experiment, entry in plan["experiments"].items():
        places = list(slots({experiment: entry}))
        found = [outcomes[slot.key] for slot in places if slot.key in outcomes]
        records += [slot.record(outcomes.get(slot.key, _MISSING)) for slot in places]
        used = {o.machine["name"]: o.machine for o in found if o.machine}
        if missing := len(places) - len(found):
            notes.append(f"{experiment}: {missing} of its {len(places)} runs are missing.")
        if len(used) > 1:
            mixed.append(experiment)
        if any(o.machine and o.jobs > o.machine["cores"] for o in found):
            notes.append(f"{experiment}: more jobs than cores were running, so times are inflated.")
        machines.update(used)
    if len(machines) > 1:
        notes.append(_mixed_times(machines, mixed))
    return Folder(Records(records), _manifest(plan, machines), notes)


def _mixed_times(machines: Mapping[str, Mapping[str, Any]], experiments: list[str]) -> str:
    hosts = defaultdict(list)
    for machine in machines.values():
        hosts[machine["cpu"]].append(machine["host"])
    kinds = "; ".join(f"{cpu}: {', '.join(sorted(names))}" for cpu, names in sorted(hosts.items()))
    where = f"within {', '.join(experiments)}" if experiments else "between experiments"
    return f"Times come from {len(machines)} machines ({kinds}) and may not compare {where}."


def _manifest(plan: Mapping[str, Any], machines: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The hardware is that of the runs, which need not be where the command was typed."""
    entries = plan["experiments"]
    versions = {
        name.removeprefix("library:"): state
        for entry in entries.values()
        for stamp in (entry["code"], *entry["solver_code"].values())
        for name, state in stamp.items()
        if name == "python" or name.startswith("library:")
    }
    return {
        "format": FORMAT,
        **plan["invocation"],
        "versions": {"gaugebench": plan["version"], **dict(sorted(versions.items()))},
        **{
            part: "; ".join(sorted({machine[part] for machine in machines.values()}))
            for part in ("cpu", "blas")
        },
        "threads": {
            pool: max((machine["threads"][pool] for machine in machines.values()), default=1)
            for pool in ("blas", "numba")
        },
        "machines": machines,
        "experiments": {name: entry["invocation"] for name, entry in entries.items()},
    }
