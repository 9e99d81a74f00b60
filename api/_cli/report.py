"""``gaugebench report``."""

import atexit
import gc
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Annotated

import typer

from gaugebench._cli.options import Plugins


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="An output folder of reproduce.")],
    plugins: Plugins = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The cores that draw; by default, all.")
    ] = None,
) -> None:
    """Write a folder's tables, figures and page again from its stored runs.

    Figures are drawn again only where their runs, their code or their files have changed.
    """
    from gaugebench.experiments import registry
    from gaugebench.reports import terminal

    for fault in registry.load_plugins(plugins or ()):
        terminal.warn(fault)
    if not publish_and_print(folder, jobs=jobs):
        raise typer.Exit(1)


def publish_and_print(
    folder: Path,
    only: Collection[str] | None = None,
    warnings: Sequence[str] = (),
    jobs: int | None = None,
) -> bool:
    """Write the report and print its sections, or ``only`` some. Return whether none has faults."""
    from gaugebench.experiments.publish import publish
    from gaugebench.reports import terminal

    atexit.register(gc.freeze)  # taking the figures apart at the end would cost a second or two
    with terminal.busy("Writing the report"):
        sections, notes = publish(folder, warnings, jobs)
    shown = [section for section in sections if only is None or section.name in only]
    for section in shown:
        terminal.print_section(section)
    unshown_faults = [fault for s in sections if s not in shown for fault in s.faults]
    for note in (*notes, *unshown_faults):
        terminal.warn(note)
    terminal.print_summary(shown)
    terminal.say(f"Report: {folder / 'index.html'}")
    return not any(section.faults for section in shown)
