"""A study turned into tasks, each with the key under which its record is filed."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from gaugebench.numerics import checks
from gaugebench.runner.files import to_json
from gaugebench.runner.options import Options
from gaugebench.runner.pickling import Pickled, pickle_with_code
from gaugebench.runner.plan import Case, Study
from gaugebench.runner.sources import Fingerprint, Sources

StudyPlan = dict[str, Any]
"""A study's plan as the store keeps it; docs/store.md lists the fields."""


@dataclass(frozen=True)
class Task:
    """One run. ``study`` and ``solver`` are the identities of their pickles."""

    key: str
    study: str
    solver: str
    case: Case
    seed: int
    trial: int


@dataclass(frozen=True)
class Work:
    """The tasks of one command, with the pickles they name and the code they all depend on."""

    tasks: list[Task]
    pickles: Mapping[str, Pickled]
    core: Fingerprint


class Planner:
    """Plans studies under one command's options."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.sources = Sources()
        self.core = self.sources.core()
        self.plans: dict[str, StudyPlan] = {}
        self.tasks: dict[str, Task] = {}
        self._pickles: dict[str, Pickled] = {}

    def add(self, study: Study) -> None:
        """Plan a study. A faulty case, or an unknown solver or option, raises here."""
        cases = list(study.cases(self.options.scale))
        for name, count in Counter(case.name for case in cases).items():
            if count > 1:
                raise ValueError(f"{study.name} has {count} cases named {name!r}")
        specs = dict.fromkeys(spec for case in cases for spec in self._specs(case).values())
        solvers = {spec: self._pickle(study.solver(spec)) for spec in specs}
        pickled = self._pickle(study)
        self.plans[study.name] = {
            "code": {**self.core, **pickled.fingerprint},
            "solver_code": {spec: solver.fingerprint for spec, solver in solvers.items()},
            "cases": [self._plan_case(study.name, pickled, case, solvers) for case in cases],
        }

    def work(self, keys: Iterable[str]) -> Work:
        """Return what executors need in order to do some of the tasks."""
        return Work([self.tasks[key] for key in keys], self._pickles, self.core)

    def _pickle(self, thing: Any) -> Pickled:
        pickled = pickle_with_code(thing, self.sources)
        return self._pickles.setdefault(pickled.identity, pickled)

    def _specs(self, case: Case) -> dict[str, str]:
        """Return the case's own solvers and those that the command adds, by label."""
        solvers = case.labelled_solvers
        for spec in self.options.solvers:
            if spec not in solvers.values():
                label = f"{spec} (added)" if spec in solvers else spec
                solvers[label] = spec
        return solvers

    def _plan_case(
        self, experiment: str, study: Pickled, case: Case, solvers: Mapping[str, Pickled]
    ) -> dict[str, Any]:
        """Make a case's tasks. No key depends on labels, other solvers or the number of trials."""
        if self.options.max_time is not None:
            case = replace(case, budget=replace(case.budget, max_time=self.options.max_time))
        if self.options.trials is not None:
            case = replace(case, trials=self.options.trials)
        trials = checks.count("trials", case.trials)
        checks.count("solves", case.solves, least=1)
        seed = self.options.seed
        parameters = dict(case.parameters)
        setting = [experiment, case.name, parameters, asdict(case.budget), seed]
        try:
            case_key = _hash([self.core, study.identity, setting])
        except TypeError as error:
            raise ValueError(f"in the parameters of {experiment}, {case.name}: {error}") from None
        planned_solvers = {}
        for label, spec in self._specs(case).items():
            solver = solvers[spec].identity
            added = label not in case.labelled_solvers
            planned_solvers[label] = {
                "spec": spec,
                "key": _hash([case_key, solver]),
                "added": added,
            }
            for trial in range(trials):
                key = run_key(planned_solvers[label], trial)
                self.tasks[key] = Task(key, study.identity, solver, case, seed, trial)
        return {
            "name": case.name,
            "key": case_key,
            "parameters": parameters,
            "trials": trials,
            "solvers": planned_solvers,
        }


def run_key(planned_solver: Mapping[str, Any], trial: int) -> str:
    """Return the key of one trial of one of a case's solvers."""
    return f"{planned_solver['key']}-{trial}"


def _hash(value: Any) -> str:
    return hashlib.sha256(to_json(value, sort_keys=True)).hexdigest()[:24]
