"""The files of an output folder."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gaugebench.reports import formats, page
from gaugebench.reports.pictures import picture
from gaugebench.reports.section import Section
from gaugebench.reports.style import house_style
from gaugebench.reports.tables import with_stored_statuses
from gaugebench.reports.text import file_name
from gaugebench.runner.files import write_atomically
from gaugebench.runner.store.records import TRAILING_COLUMNS, Records

_DPI = 150  # of a PNG; the pixel images within a PDF get twice as many
_SIGNATURE = "gaugebench"  # in each PNG's header: only figures that bear it are ever removed


def write_folder(
    out: Path, sections: Sequence[Section], manifest: Mapping[str, Any], notes: Sequence[str] = ()
) -> Path:
    """Write each section's tables and figures, ``runs.csv``, ``claims.csv`` and the page.

    ``notes`` are warnings for the head of the page, whose path is returned. A table or figure that
    cannot be rendered is added to its section's faults.
    """
    with house_style():
        parts = [_write_section(out / file_name(section.name), section) for section in sections]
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


def _write_section(folder: Path, section: Section) -> page.RenderedSection:
    """Replace the section's table and figure files, and return what the page shows of them."""
    part = page.RenderedSection(section)
    files: dict[str, str | bytes] = {}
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
    for name, figure in section.figures.items():
        with section.guarded(f"the figure {name!r}"):
            stem = file_name(name)
            png, pdf = _rendered(figure, section.mixed_times)
            files |= {f"{stem}.png": png, f"{stem}.pdf": pdf}
            part.pictures.append(picture(name, figure, png))
    _remove_stale(folder)
    for name, content in files.items():
        _write(folder / name, content)
    return part


def _rendered(figure: Figure, warning: str) -> tuple[bytes, bytes]:
    """Return the figure as PNG and as PDF, with any warning in red below its title."""
    if warning:
        title = f"{figure.get_suptitle()}\n{warning}".strip()
        figure.suptitle(title, color="#B00020", fontsize="medium")
    png, pdf = BytesIO(), BytesIO()
    figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": _SIGNATURE})
    figure.set_layout_engine("none")  # laying out costs more than drawing, and is now done
    figure.savefig(pdf, format="pdf", dpi=2 * _DPI, metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()


def _remove_stale(folder: Path) -> None:
    """Remove an earlier report's table and figures, lest they pass for this one's."""
    for suffix in "csv", "md", "tex":
        (folder / f"table.{suffix}").unlink(missing_ok=True)
    for png in folder.glob("*.png"):
        if f"Software\0{_SIGNATURE}".encode() in png.read_bytes()[:100]:
            png.unlink(missing_ok=True)
            png.with_suffix(".pdf").unlink(missing_ok=True)


def _write(path: Path, content: str | bytes) -> None:
    encoded = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    write_atomically(path, encoded)
