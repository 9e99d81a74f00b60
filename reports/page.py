"""The report as one page that needs no other file and no network."""

from base64 import b64encode
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jinja2
from matplotlib.figure import Figure

from gaugebench.reports import charts
from gaugebench.reports.formats import cells
from gaugebench.reports.section import Section, unfinished
from gaugebench.reports.tables import Table
from gaugebench.reports.text import counted, file_name
from gaugebench.reports.verdicts import tally


@dataclass(frozen=True)
class Picture:
    """All that the page shows of a figure, as values that JSON can hold.

    ``stem`` names its files, and ``uri`` is the image to be embedded.
    """

    stem: str
    caption: str
    uri: str
    inches: float
    chart: charts.Chart | None


def picture(name: str, figure: Figure, png: bytes) -> Picture:
    """Return what the page shows of a figure that has just been saved as ``png``."""
    uri = f"data:image/png;base64,{b64encode(png).decode()}"
    caption = str(figure.get_label() or name)
    return Picture(file_name(name), caption, uri, figure.get_figwidth(), charts.chart(figure))


@dataclass
class RenderedSection:
    """A section with those of its table and figures that could be rendered."""

    section: Section
    table: Table | None = None
    pictures: list[Picture] = field(default_factory=list)


def render(parts: list[RenderedSection], manifest: Mapping[str, Any], notes: Sequence[str]) -> str:
    """Return the page: the claims, then each experiment, then the provenance."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gaugebench.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        cells=cells, counted=counted, file_name=file_name, unfinished=unfinished
    )
    sections = [part.section for part in parts]
    verdicts = [verdict for section in sections for verdict in section.verdicts]
    return environment.get_template("index.html").render(
        parts=parts,
        sections=sections,
        warnings=[*notes, *(fault for section in sections for fault in section.faults)],
        scales=list(dict.fromkeys(section.scale_as_run for section in sections if section.scale)),
        is_smoke=any(section.scale == "smoke" for section in sections),
        statuses=Counter(str(run.status) for section in sections for run in section.records),
        outcomes=tally(verdicts),
        own_outcomes=tally(verdicts, ours=True),
        provenance=list(_provenance(manifest)),
    )


def _provenance(manifest: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the manifest as labelled rows, with a row of its own for each machine.

    An experiment gets a row only for what differs because another command ran it.
    """
    for key, value in manifest.items():
        if key == "machines":
            for name, machine in value.items():
                yield f"machine {name}", _in_words(machine)
        elif key == "experiments":
            for name, invocation in value.items():
                differences = {k: v for k, v in invocation.items() if v != manifest.get(k)}
                if differences:
                    yield name, _in_words(differences)
        else:
            yield key.replace("_", " "), _in_words(value)


def _in_words(value: Any, nested: bool = False) -> str:
    if isinstance(value, Mapping):
        words = ", ".join(f"{key} {_in_words(entry, True)}" for key, entry in value.items())
        return f"({words})" if nested else words
    return "none" if value is None else str(value)
