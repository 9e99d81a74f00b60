"""Experiments by name: built-in and installed ones through entry points, others from files."""

import os
from collections.abc import Iterable, Sequence

from gaugebench.datasets.named import DATA_SETS
from gaugebench.experiments.base import Experiment
from gaugebench.experiments.own_data import SEPARATOR, OnOwnData, TakesData
from gaugebench.runner.options import Options
from gaugebench.runner.plan import Scale
from gaugebench.runner.tasks import Planner
from gaugebench.solvers.plugin_errors import describe
from gaugebench.solvers.plugins import BrokenPlugin, Registry
from gaugebench.solvers.registry import SOLVERS

EXPERIMENTS: Registry[Experiment] = Registry("gaugebench.experiments", Experiment)

# Package metadata lists entry points alphabetically.
_ORDER_OF_THE_PAPERS = (
    *("lp-projection", "sparse-recovery", "image-reconstruction"),
    *("cgm-synthetic", "mnist-screening"),
    *("sensing", "group-sensing", "tv-sensing", "dorothea"),
    *("lasso-gpm", "latent-group-prox", "latent-group-lasso"),
    *("matrix-completion", "demixing", "phase-retrieval", "super-resolution"),
    *("lasso-peers", "lasso-path"),
)


def names() -> list[str]:
    """Return the built-in experiments in the order of their papers, then the others."""
    known = EXPERIMENTS.names()
    return list(dict.fromkeys([*(name for name in _ORDER_OF_THE_PAPERS if name in known), *known]))


def load_plugins(files: Iterable[str | os.PathLike[str]]) -> list[str]:
    """Add the files' solvers, experiments and data sets; return a message for each refused."""
    paths = list(files)
    registries = SOLVERS, EXPERIMENTS, DATA_SETS
    faults = [fault for registry in registries for fault in registry.load_plugins(paths)]
    faults += [fault for registry in registries for fault in registry.installed_faults()]
    return list(dict.fromkeys(faults))


def create(name: str, planner: Planner | None = None) -> Experiment:
    """Return an experiment, planned if there is a planner. Raises ValueError if either fails."""
    if planner is None and (stored := _stored_on_own_data(name)):
        return stored
    kind = EXPERIMENTS.find(name)
    try:
        experiment = kind()
        if planner:
            planner.add(experiment)
    except (Exception, SystemExit) as error:
        raise BrokenPlugin(f"the experiment {name!r} is broken: {describe(error)}") from error
    return experiment


def _stored_on_own_data(name: str) -> Experiment | None:
    """Return what can show the runs of ``--data`` from their name, though not repeat them."""
    published, _, file_name = name.partition(SEPARATOR)
    if name in names() or published not in names():
        return None
    experiment = create(published)
    return OnOwnData(experiment, file_name) if isinstance(experiment, TakesData) else None


def select(
    wanted: Sequence[str] = (), scale: Scale | None = None
) -> tuple[list[Experiment], list[str]]:
    """Return the named experiments, or all, in order; and a message for each that is broken.

    Given a scale, one that cannot be planned at that scale counts as broken.
    """
    planner = Planner(Options(scale)) if scale else None
    experiments, faults = {}, []
    for name in dict.fromkeys(wanted or names()):
        try:
            experiments[name] = create(name, planner)
        except BrokenPlugin as error:
            faults.append(str(error))
    return [experiments[name] for name in names() if name in experiments], faults
