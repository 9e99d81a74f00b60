"""A study turned into tasks, each with the key under which its record is filed."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from gaugebench.numerics import checks
from gaugebench.runner.files import to_json
from gaugebench.runner.options import Options
from gaugebench.runner.parcels import Parcel, pack
from gaugebench.runner.plan import Case, Study
from gaugebench.runner.sources import Sources, Stamp

Entry = dict[str, Any]
"""A study's plan as the store keeps it; docs/store.md lists the fields."""


@dataclass(frozen=True)
class Task:
    """One run. ``study`` and ``solver`` are the identities of parcels."""

    key: str
    study: str
    solver: str
    case: Case
    seed: int
    trial: int


@dataclass(frozen=True)
class Work:
    """The tasks of one command, with the parcels they name and the stamp they all share."""

    tasks: list[Task]
    parcels: Mapping[str, Parcel]
    core: Stamp


class Planner:
    """Plans studies under one command's options."""

    def __init__(self, options: Options) -> None:
        self.options, self.sources = options, Sources()
        self.core = self.sources.core()
        self.entries: dict[str, Entry] = {}
        self.tasks: dict[str, Task] = {}
        self._parcels: dict[str, Parcel] = {}

    def add(self, study: Study) -> None:
        """Plan a study. A faulty case, or an unknown solver or option, raises here."""
        cases = list(study.cases(self.options.scale))
        for name, count in Counter(case.name for case in cases).items():
            if count > 1:
                raise ValueError(f"{study.name} has {count} cases named {name!r}")
        specs = dict.fromkeys(spec for case in cases for spec in self._specs(case).values())
        solvers = {spec: self._pack(study.solver(spec)) for spec in specs}
        parcel = self._pack(study)
        self.entries[study.name] = {
            "code": {**self.core, **parcel.stamp},
            "solver_code": {spec: solver.stamp for spec, solver in solvers.items()},
            "cases": [self._plan_case(study.name, parcel, case, solvers) for case in cases],
        }

    def work(self, keys: Iterable[str]) -> Work:
        """Return what executors need in order to do some of the tasks."""
        return Work([self.tasks[key] for key in keys], self._parcels, self.core)

    def _pack(self, thing: Any) -> Parcel:
        parcel = pack(thing, self.sources)
        return self._parcels.setdefault(parcel.identity, parcel)

    def _specs(self, case: Case) -> dict[str, str]:
        solvers = case.labelled_solvers
        for spec in self.options.solvers:
            if spec not in solvers.values():
                solvers[f"{spec} (added)" if spec in solvers else spec] = spec
        return solvers

    def _plan_case(
        self, experiment: str, study: Parcel, case: Case, solvers: Mapping[str, Parcel]
    ) -> dict[str, Any]:
        """Neither labels nor the other solvers nor the number of trials enter a key."""
        if self.options.max_time is not None:
            case = replace(case, budget=replace(case.budget, max_time=self.options.max_time))
        trials = checks.count("trials", case.trials)
        seed, parameters = self.options.seed, dict(case.parameters)
        setting = [experiment, case.name, parameters, asdict(case.budget), seed]
        try:
            instance = _hash([self.core, study.identity, setting])
        except TypeError as error:
            raise ValueError(f"in the parameters of {experiment}, {case.name}: {error}") from None
        columns = {}
        for label, spec in self._specs(case).items():
            solver, added = solvers[spec].identity, label not in case.labelled_solvers
            columns[label] = {"spec": spec, "key": _hash([instance, solver]), "added": added}
            for trial in range(trials):
                key = run_key(columns[label], trial)
                self.tasks[key] = Task(key, study.identity, solver, case, seed, trial)
        return {
            "name": case.name,
            "key": instance,
            "parameters": parameters,
            "trials": trials,
            "solvers": columns,
        }


def run_key(column: Mapping[str, Any], trial: int) -> str:
    """Return the key of one trial of one of a case's solvers."""
    return f"{column['key']}-{trial}"


def _hash(value: Any) -> str:
    return hashlib.sha256(to_json(value, sort_keys=True)).hexdigest()[:24]
