"""``gaugebench list``."""

from dataclasses import MISSING, fields, is_dataclass

from gaugebench._cli.options import Plugins


def command(plugins: Plugins = None) -> None:
    """List the experiments, the solvers with their options, and the data sets."""
    from gaugebench.datasets.named import DATA_SETS
    from gaugebench.experiments import registry
    from gaugebench.reports import terminal
    from gaugebench.reports.text import summary
    from gaugebench.solvers.plugins import BrokenPlugin
    from gaugebench.solvers.registry import SOLVERS

    faults = registry.load_plugins(plugins or ())
    working, broken = registry.select()
    experiments, solvers, data_sets = {}, {}, {}
    for experiment in working:
        data = ", ".join((*experiment.datasets, *experiment.optional_datasets))
        experiments[experiment.name] = summary(type(experiment)), f"data: {data}" if data else ""
    for name in SOLVERS.names():
        try:
            solver = SOLVERS.find(name)
            solvers[name] = summary(solver), _options(solver)
        except BrokenPlugin as error:
            broken.append(str(error))
    for name in DATA_SETS.names():
        try:
            data_sets[name] = summary(DATA_SETS.find(name)), ""
        except BrokenPlugin as error:
            broken.append(str(error))
    terminal.print_list("Experiments", experiments)
    print()
    terminal.print_list("Solvers", solvers)
    print()
    terminal.print_list("Data sets", data_sets)
    for fault in dict.fromkeys([*faults, *broken]):
        terminal.warn(fault)


def _options(solver: type) -> str:
    if not is_dataclass(solver) or not fields(solver):
        return ""
    return "options: " + ", ".join(
        option.name if option.default is MISSING else f"{option.name}={option.default!r}"
        for option in fields(solver)
    )
