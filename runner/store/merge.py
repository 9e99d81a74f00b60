"""What a new command keeps of the plan that earlier ones left in the folder."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from gaugebench.runner.errors import log
from gaugebench.runner.sources import Sources
from gaugebench.runner.store.outcome import Damaged
from gaugebench.runner.store.store import Store
from gaugebench.runner.tasks import Entry, run_key


def merged(
    earlier: Mapping[str, Entry], planned: Mapping[str, Entry], store: Store, sources: Sources
) -> dict[str, Entry]:
    """Return the planned studies, with the earlier studies and solvers that are still current."""
    entries = {}
    for name in {**earlier, **planned}:
        if name not in earlier:
            entries[name] = planned[name]
        elif name in planned:
            entries[name] = _with_earlier_solvers(planned[name], earlier[name], store, sources)
        elif changed := _changes(earlier[name], sources):
            log.warning("%s leaves the report until it is run again: %s changed.", name, changed[0])
        else:
            entries[name] = _without_stale_solvers(name, earlier[name], sources)
    return entries


def _changes(entry: Entry, sources: Sources) -> list[str]:
    """A study cannot lose one of its own solvers: its claims would be judged on the rest."""
    columns = [column for case in entry["cases"] for column in case["solvers"].values()]
    own = [entry["solver_code"][column["spec"]] for column in columns if not column["added"]]
    return [name for stamp in (entry["code"], *own) for name in sources.changed(stamp)]


def _without_stale_solvers(name: str, entry: Entry, sources: Sources) -> Entry:
    code = {spec: s for spec, s in entry["solver_code"].items() if not sources.changed(s)}
    for spec in entry["solver_code"].keys() - code.keys():
        log.warning("%s leaves the report of %s until it is run again: it changed.", spec, name)
    cases = [
        {**case, "solvers": {k: c for k, c in case["solvers"].items() if c["spec"] in code}}
        for case in entry["cases"]
    ]
    return {**entry, "solver_code": code, "cases": cases}


def _with_earlier_solvers(entry: Entry, earlier: Entry, store: Store, sources: Sources) -> Entry:
    """A solver stays in a case that is unchanged, provided that it ever gave a result there."""
    code, cases = dict(entry["solver_code"]), []
    before = {case["key"]: case["solvers"] for case in earlier["cases"]}
    for case in entry["cases"]:
        columns = dict(case["solvers"])
        for label, column in before.get(case["key"], {}).items():
            stamp = earlier["solver_code"][column["spec"]]
            replaced = label in columns or column["spec"] in entry["solver_code"]
            if not (replaced or sources.changed(stamp)) and _ran(column, case["trials"], store):
                columns[label], code[column["spec"]] = {**column, "added": True}, stamp
        cases.append({**case, "solvers": columns})
    return {**entry, "solver_code": code, "cases": cases}


def _ran(column: Mapping[str, Any], trials: int, store: Store) -> bool:
    for trial in range(trials):
        with suppress(Damaged):
            if (outcome := store.read(run_key(column, trial))) and outcome.machine:
                return True
    return False
