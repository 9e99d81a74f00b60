"""From records to an output folder. An experiment's fault is named and stops nothing else."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from gaugebench.experiments import registry
from gaugebench.experiments.base import Experiment
from gaugebench.experiments.departures import as_run
from gaugebench.reports import plots
from gaugebench.reports.claims import Claim
from gaugebench.reports.folder import write_folder
from gaugebench.reports.formats import cells
from gaugebench.reports.section import Section
from gaugebench.reports.style import house_style
from gaugebench.reports.tables import Table, comparison_table
from gaugebench.reports.text import summary
from gaugebench.reports.verdicts import Verdict, judge
from gaugebench.runner.plan import Scale
from gaugebench.runner.store.folder import open_folder
from gaugebench.runner.store.records import Record, Records
from gaugebench.runner.store.solved import mark_solved

_OWN_PROBLEMS = "compare"  # the name under which `compare` stores its runs


def publish(out: Path, warnings: Sequence[str] = ()) -> tuple[list[Section], list[str]]:
    """Write the report of the runs stored in a folder, with ``warnings`` at its head.

    Returns its sections, and the further warnings that arose.
    """
    stored = open_folder(out)
    runs: dict[str, list[Record]] = {}
    for record in stored.records:
        runs.setdefault(record.experiment, []).append(record)
    order = [name for name in dict.fromkeys([*registry.names(), *runs]) if name in runs]
    notes = list(stored.notes)
    with house_style((record.solver for record in runs[name]) for name in order):
        sections = [
            _stored_section(name, Records(runs[name]), stored.manifest, notes) for name in order
        ]
        write_folder(out, sections, stored.manifest, [*warnings, *notes])
    return sections, notes


def _stored_section(
    name: str, records: Records, manifest: Mapping[str, Any], notes: list[str]
) -> Section:
    command = manifest["experiments"].get(name, {})
    trials = command.get("trials")
    try:
        experiment = registry.create(name)
    except ValueError as error:
        plain = Section(name, "A comparison of solvers", records)
        if name != _OWN_PROBLEMS:
            cause = error if name in registry.names() else "name its file with --plugin"
            notes.append(f"{name} is shown without its own table, figures and claims: {cause}")
            plain.scale, plain.trials = manifest["scale"], trials
        if records.ran():
            plain.table, plain.figures = (
                comparison_table(records),
                plots.comparison_figures(records),
            )
        return plain
    return section(experiment, records, manifest["scale"], command.get("max_time"), trials)


def section(
    experiment: Experiment,
    records: Records,
    scale: Scale | None = None,
    max_time: float | None = None,
    trials: int | None = None,
) -> Section:
    """Make an experiment's protocol, table, figures and verdicts from its records.

    ``max_time`` and ``trials`` are the user's, where they overrode the protocol's.
    """
    made = Section(experiment.name, summary(type(experiment)) or experiment.name, records)
    made.scale, made.trials, made.source = scale or "", trials, experiment.source
    made.key_figure = experiment.key_figure
    with made.guarded("the protocol"):
        made.protocol = [(s.text, s.origin) for s in experiment.protocol(scale or "standard")]
    made.protocol = as_run(made.protocol, records, max_time, trials)
    made.omits_interrupted = experiment.needs_measurements
    shown = Records(r for r in records.ran() if not (r.interrupted and made.omits_interrupted))
    if shown:
        with made.guarded("the table"):
            if not isinstance(table := experiment.table(shown), Table):
                raise TypeError(f"return gb.Table(frame, caption), not a {type(table).__name__}")
            cells(table)  # a format that does not fit its column fails here, and only once
            made.table = table
    if records.ran():
        _draw(experiment, shown, made)
    # Marked afresh, so that an added solver's better objective changes no verdict.
    own = mark_solved(r for r in records if not (r.added or r.solver in experiment.unjudged))
    cut_short = max_time is not None and any(run.cut_by_time for run in own)
    with made.guarded("the list of claims"):
        made.verdicts = [_verdict(claim, own, made, cut_short) for claim in experiment.claims()]
    return made


def _draw(experiment: Experiment, shown: Records, made: Section) -> None:
    figures: dict[str, Figure] = {}
    with house_style([(record.solver for record in made.records)]):
        with made.guarded("drawing the figures"):
            figures.update(experiment.figures(shown) if shown else {})
        # An experiment's own profile has its own idea of solved, which the others would not share.
        own = {*figures, *(plots.PROFILES if "profile" in figures else ())}
        for name, draw in plots.COMPARISON.items():
            if experiment.compares_solvers and name not in own:
                with made.guarded(f"the figure {name!r}"):
                    if figure := draw(made.records):
                        figures[name] = figure
    made.figures = figures


def _verdict(claim: Claim, own: Records, made: Section, cut_short: bool) -> Verdict:
    if cut_short:
        return Verdict(claim, "runs reached the time limit set with --max-time")
    with made.guarded(f"the claim {claim.text!r}"):
        return judge(claim, own)
    return Verdict(claim, "its rule raised an error")
