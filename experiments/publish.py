"""From records to an output folder. An experiment's fault is named and stops nothing else."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from gaugebench.experiments import registry
from gaugebench.experiments.base import Experiment
from gaugebench.experiments.departures import as_run
from gaugebench.experiments.figure_keys import FigureKeys
from gaugebench.reports import plots
from gaugebench.reports.claims import Claim
from gaugebench.reports.folder import write_folder
from gaugebench.reports.formats import cells
from gaugebench.reports.section import Section, Undrawn
from gaugebench.reports.shortcuts import seldom_collecting
from gaugebench.reports.style import house_style
from gaugebench.reports.tables import Table, comparison_table
from gaugebench.reports.text import summary
from gaugebench.reports.verdicts import Verdict, judge
from gaugebench.runner.plan import Scale
from gaugebench.runner.store.folder import open_folder
from gaugebench.runner.store.records import Record, Records
from gaugebench.runner.store.solved import mark_solved

_OWN_PROBLEMS = "compare"  # the name under which `compare` stores its runs


@seldom_collecting()
def publish(
    out: Path, warnings: Sequence[str] = (), jobs: int | None = None
) -> tuple[list[Section], list[str]]:
    """Write the report of the runs stored in a folder, with ``warnings`` at its head.

    Its figures are rendered on ``jobs`` cores, by default on all. Returns its sections, and the
    further warnings that arose.
    """
    stored = open_folder(out)
    runs: dict[str, list[Record]] = {}
    for record in stored.records:
        runs.setdefault(record.experiment, []).append(record)
    order = [name for name in dict.fromkeys([*registry.names(), *runs]) if name in runs]
    notes = list(stored.notes)
    keys = FigureKeys()
    sections = [
        _stored_section(name, Records(runs[name]), stored.manifest, notes, keys) for name in order
    ]
    write_folder(out, sections, stored.manifest, [*warnings, *notes], jobs)
    return sections, notes


def _stored_section(
    name: str, records: Records, manifest: Mapping[str, Any], notes: list[str], keys: FigureKeys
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
            plain.table = comparison_table(records)
            plain.undrawn = _undrawn(records, None, records, True, keys)
        return plain
    scale, max_time = manifest["scale"], command.get("max_time")
    return undrawn_section(experiment, records, scale, max_time, trials, keys)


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
    made = undrawn_section(experiment, records, scale, max_time, trials)
    made.draw()
    return made


def undrawn_section(
    experiment: Experiment,
    records: Records,
    scale: Scale | None = None,
    max_time: float | None = None,
    trials: int | None = None,
    keys: FigureKeys | None = None,
) -> Section:
    """Make a `section` but for its figures. Given ``keys``, a folder can keep those."""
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
        has_figures = getattr(experiment.figures, "__func__", None) is not Experiment.figures
        author = experiment if has_figures and shown else None
        made.undrawn = _undrawn(records, author, shown, experiment.compares_solvers, keys)
    # Marked afresh, so that an added solver's better objective changes no verdict.
    own = mark_solved(r for r in records if not (r.added or r.solver in experiment.unjudged))
    cut_short = max_time is not None and any(run.cut_by_time for run in own)
    with made.guarded("the list of claims"):
        made.verdicts = [_verdict(claim, own, made, cut_short) for claim in experiment.claims()]
    return made


def _undrawn(
    records: Records,
    author: Experiment | None,
    shown: Records,
    compares_solvers: bool,
    keys: FigureKeys | None,
) -> Undrawn:
    """The ``author`` draws its own figures of the ``shown`` records."""
    settings = compares_solvers, len(shown) if author else None
    key = keys.key(records, author, *settings) if keys else None
    return Undrawn(partial(_draw, author, shown, compares_solvers), key)


def _draw(author: Experiment | None, shown: Records, compares_solvers: bool, made: Section) -> None:
    figures: dict[str, Figure] = {}
    with house_style([(record.solver for record in made.records)]):
        with made.guarded("drawing the figures"):
            figures.update(author.figures(shown) if author else {})
        # An experiment's own profile has its own idea of solved, which the others would not share.
        own = {*figures, *(plots.PROFILES if "profile" in figures else ())}
        for name, draw in plots.COMPARISON.items():
            if compares_solvers and name not in own:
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
