"""``gaugebench list``."""

from gaugebench._cli.options import Plugins


def command(plugins: Plugins = None) -> None:
    """List the experiments, and the solvers with their options."""
    from dataclasses import MISSING, fields, is_dataclass

    from gaugebench.experiments import registry
    from gaugebench.experiments.publish import title
    from gaugebench.reports import terminal
    from gaugebench.solvers.plugins import BrokenPlugin
    from gaugebench.solvers.registry import SOLVERS

    faults = registry.load_plugins(plugins or ())
    experiments, broken = registry.select()
    entries = {}
    for experiment in experiments:
        data = ", ".join((*experiment.datasets, *experiment.optional_datasets))
        entries[experiment.name] = title(experiment), data and f"data: {data}"
    terminal.print_list("Experiments", entries)
    entries = {}
    for name in SOLVERS.names():
        try:
            solver = SOLVERS.find(name)
        except BrokenPlugin as error:
            broken.append(str(error))
            continue
        options = ", ".join(
            option.name if option.default is MISSING else f"{option.name}={option.default!r}"
            for option in (fields(solver) if is_dataclass(solver) else ())
        )
        summary = (solver.__doc__ or "").strip().partition("\n")[0].rstrip(".")
        entries[name] = summary, options and f"options: {options}"
    print()
    terminal.print_list("Solvers", entries)
    for fault in dict.fromkeys([*faults, *broken]):
        terminal.warn(fault)
