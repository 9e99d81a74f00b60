"""The files of an output folder."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from gaugebench.reports import formats, page
from gaugebench.reports.figures import rendered_figures
from gaugebench.reports.kept import figure_files
from gaugebench.reports.rendering import SIGNATURE, Rendered
from gaugebench.reports.section import Section
from gaugebench.reports.shortcuts import seldom_collecting
from gaugebench.reports.style import rival_styles
from gaugebench.reports.tables import with_stored_statuses
from gaugebench.reports.text import file_name
from gaugebench.runner.files import write_atomically
from gaugebench.runner.store.records import TRAILING_COLUMNS, Records
from gaugebench.runner.workers.cores import usable_cores


@seldom_collecting()
def write_folder(
    out: Path,
    sections: Sequence[Section],
    manifest: Mapping[str, Any],
    notes: Sequence[str] = (),
    jobs: int | None = None,
) -> Path:
    """Write each section's tables and figures, ``runs.csv``, ``claims.csv`` and the page.

    ``notes`` are warnings for the head of the page, whose path is returned. A table or figure that
    cannot be rendered is added to its section's faults. Figures are rendered on ``jobs`` cores, by
    default on all.
    """
    folders = {section: out / file_name(section.name) for section in sections}
    with rival_styles((record.solver for record in section.records) for section in sections):
        figures = rendered_figures(folders, jobs or usable_cores())
        parts = [_write_section(folders[s], s, figures[s]) for s in sections]
        _write(out / "runs.csv", formats.to_csv(_runs(sections)))
        _write(out / "claims.csv", formats.to_csv(_claims(sections)))
        _write(out / "index.html", page.render(parts, manifest, notes))
    return out / "index.html"


def _runs(sections: Sequence[Section]) -> pd.DataFrame:
    runs = Records(record for section in sections for record in section.records).frame
    trailing = [name for name in TRAILING_COLUMNS if name in runs]
    return runs[[name for name in runs if name not in trailing] + trailing]


def _claims(sections: Sequence[Section]) -> pd.DataFrame:
    columns = ["experiment", "claim", "published", "measured", "verdict", "kind", "where"]
    rows = []
    for section in sections:
        for verdict in section.verdicts:
            claim = verdict.claim
            compared = claim.published, verdict.measured, verdict.outcome
            rows.append((section.name, claim.text, *compared, claim.kind, claim.where))
    return pd.DataFrame(rows, columns=columns)


def _write_section(folder: Path, section: Section, figures: list[Rendered]) -> page.RenderedSection:
    """Replace the section's table and figure files, and return what the page shows of them."""
    part = page.RenderedSection(section)
    files: dict[str, str | bytes] = {**figure_files(figures)}
    with section.guarded("the table"):
        table = section.annotated_table()
        if table:
            frame = with_stored_statuses(table.frame)
            if section.scale and "scale" not in frame:
                frame["scale"] = section.scale_as_run
            if section.mixed_times:
                frame["warning"] = section.mixed_times
            titled = replace(table, caption=f"{section.title}. {table.caption}")
            files["table.md"] = formats.to_markdown(titled)
            files["table.tex"] = formats.to_latex(titled)
            files["table.csv"] = formats.to_csv(frame)
            part.table = table
    part.pictures = [figure.picture for figure in figures]
    _remove_stale(folder, files)
    for name, content in files.items():
        _write(folder / name, content)
    return part


def _remove_stale(folder: Path, current: Collection[str]) -> None:
    """Remove an earlier report's table and figures, lest they pass for this one's."""
    for name in "table.csv", "table.md", "table.tex":
        if name not in current:
            (folder / name).unlink(missing_ok=True)
    for png in folder.glob("*.png"):
        if png.name not in current and f"Software\0{SIGNATURE}".encode() in png.read_bytes()[:100]:
            png.unlink(missing_ok=True)
            png.with_suffix(".pdf").unlink(missing_ok=True)


def _write(path: Path, content: str | bytes) -> None:
    """Leave a file alone if it is right already, so that make or latexmk see no change."""
    encoded = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    with suppress(OSError):
        if path.read_bytes() == encoded:
            return
    write_atomically(path, encoded)
