"""Private names of gaugebench that have moved.

asv runs today's benchmarks on earlier commits too, so each name lists its places, newest first.
"""

from contextlib import suppress
from pkgutil import resolve_name
from typing import Any

_PLACES = {
    "chess": ["datasets.synthetic.chess", "datasets.chess"],
    "low_rank": ["datasets.synthetic.low_rank", "datasets.low_rank"],
    "lp_ball": ["datasets.synthetic.lp_ball", "datasets.lp_ball"],
    "planted": ["datasets.synthetic.planted", "datasets.planted"],
    "sensing": ["datasets.synthetic.sensing", "datasets.sensing"],
    "spikes": ["datasets.synthetic.spikes", "datasets.spikes"],
    "demixing": ["experiments.fan_2020.demixing", "experiments.demixing"],
    "super_resolution": ["experiments.fan_2020.super_resolution", "experiments.super_resolution"],
    "operators": ["numerics.operators", "problems.operators"],
    "polyhedral": ["solvers.proximal.prox.polyhedral", "problems.prox.polyhedral"],
    "planned_runs": ["runner.store.folder:planned_runs", "runner.folder:slots"],
    "Outcome": ["runner.store.outcome:Outcome", "runner.outcome:Outcome"],
    "Records": ["runner.store.records:Records", "runner.records:Records"],
    "Store": ["runner.store.store:Store", "runner.store:Store"],
}


def __getattr__(name: str) -> Any:
    """Import a name when it is asked for, so that no benchmark's memory counts another's."""
    for place in _PLACES.get(name, ()):
        with suppress(ImportError, AttributeError):
            return resolve_name(f"gaugebench.{place}")
    raise AttributeError(name)
