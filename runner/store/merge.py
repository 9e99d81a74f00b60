"""What a new command keeps of the plan that earlier ones left in the folder."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from gaugebench.runner.errors import log
from gaugebench.runner.sources import Sources
from gaugebench.runner.store.outcome import Damaged
from gaugebench.runner.store.store import Store
from gaugebench.runner.tasks import StudyPlan, run_key


def merged(
    earlier: Mapping[str, StudyPlan],
    planned: Mapping[str, StudyPlan],
    store: Store,
    sources: Sources,
) -> dict[str, StudyPlan]:
    """Return the planned studies, with the earlier studies and solvers that are still current."""
    studies = {}
    for name in {**earlier, **planned}:
        if name not in earlier:
            studies[name] = planned[name]
        elif name in planned:
            studies[name] = _with_earlier_solvers(planned[name], earlier[name], store, sources)
        elif changed := _changed_code(earlier[name], sources):
            log.warning("%s leaves the report until it is run again: %s changed.", name, changed[0])
        else:
            studies[name] = _without_stale_solvers(name, earlier[name], sources)
    return studies


def _changed_code(study: StudyPlan, sources: Sources) -> list[str]:
    """Return what changed in a study or its own solvers, without which no claim can be judged."""
    changed = sources.changed(study["code"])
    for case in study["cases"]:
        for solver in case["solvers"].values():
            if not solver["added"]:
                changed += sources.changed(study["solver_code"][solver["spec"]])
    return changed


def _without_stale_solvers(name: str, study: StudyPlan, sources: Sources) -> StudyPlan:
    """Drop the added solvers whose code has changed."""
    code = {}
    for spec, fingerprint in study["solver_code"].items():
        if sources.changed(fingerprint):
            log.warning("%s leaves the report of %s until it is run again: it changed.", spec, name)
        else:
            code[spec] = fingerprint
    cases = []
    for case in study["cases"]:
        kept = {
            label: solver for label, solver in case["solvers"].items() if solver["spec"] in code
        }
        cases.append({**case, "solvers": kept})
    return {**study, "solver_code": code, "cases": cases}


def _with_earlier_solvers(
    study: StudyPlan, earlier: StudyPlan, store: Store, sources: Sources
) -> StudyPlan:
    """A solver stays in a case that is unchanged, provided that it ever gave a result there."""
    code = dict(study["solver_code"])
    earlier_solvers = {case["key"]: case["solvers"] for case in earlier["cases"]}
    cases = []
    for case in study["cases"]:
        solvers = dict(case["solvers"])
        for label, solver in earlier_solvers.get(case["key"], {}).items():
            spec = solver["spec"]
            if label in solvers or spec in study["solver_code"]:  # this command plans it anew
                continue
            fingerprint = earlier["solver_code"][spec]
            if not sources.changed(fingerprint) and _ever_ran(solver, case["trials"], store):
                solvers[label] = {**solver, "added": True}
                code[spec] = fingerprint
        cases.append({**case, "solvers": solvers})
    return {**study, "solver_code": code, "cases": cases}


def _ever_ran(solver: Mapping[str, Any], trials: int, store: Store) -> bool:
    for trial in range(trials):
        with suppress(Damaged):
            outcome = store.read(run_key(solver, trial))
            if outcome and outcome.machine:
                return True
    return False
