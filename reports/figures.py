"""Each section's figures as files: recalled where nothing has changed, and otherwise drawn."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from gaugebench.reports import kept
from gaugebench.reports.render_pool import Job, RenderPool
from gaugebench.reports.rendering import Rendered
from gaugebench.reports.section import Section
from gaugebench.reports.style import house_style, styles_used


class _Begun(NamedTuple):
    """A section's figures on their way. Without a key, they are not to be kept."""

    jobs: list[Job]
    key: str | None
    styles: Mapping[str, Any]


def rendered_figures(folders: Mapping[Section, Path], cores: int) -> dict[Section, list[Rendered]]:
    """Return the figures for each section's folder. One that fails is added to its faults."""
    figures = {}
    for section, folder in folders.items():
        key = section.undrawn.key if section.undrawn else None
        if key and (recalled := kept.recall(folder, key)) is not None:
            figures[section] = recalled
    changed = [section for section in folders if section not in figures]
    if changed:
        with house_style(), RenderPool(cores) as pool:
            begun = {section: _begin(section, pool) for section in changed}
            pool.finish()
            figures |= {s: _complete(s, folders[s], begun[s]) for s in changed}
    return figures


def _begin(section: Section, pool: RenderPool) -> _Begun:
    key = section.undrawn.key if section.undrawn else None
    earlier_faults = len(section.faults)
    with styles_used() as styles:
        drawn = section.draw()
    warning = section.mixed_times
    jobs = []
    for name, figure in drawn.items():
        with section.guarded(f"the figure {name!r}"):
            _warn_in(figure, warning)
            jobs.append(pool.submit(name, figure))
    return _Begun(jobs, key if len(section.faults) == earlier_faults else None, styles)


def _warn_in(figure: Figure, warning: str) -> None:
    """Put any warning in red below the figure's title."""
    if warning:
        title = f"{figure.get_suptitle()}\n{warning}".strip()
        figure.suptitle(title, color="#B00020", fontsize="medium")


def _complete(section: Section, folder: Path, begun: _Begun) -> list[Rendered]:
    """Collect the figures, and keep them only if all were made, so that a fault is told again."""
    figures = []
    for job in begun.jobs:
        with section.guarded(f"the figure {job.name!r}"):
            figures.append(job.result())
    if begun.key and len(figures) == len(begun.jobs):
        kept.keep(folder, begun.key, figures, begun.styles)
    return figures
