"""The report as one page that needs no other file and no network."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jinja2

from gaugebench.reports import overview, scripts
from gaugebench.reports.chapters import RenderedSection, chapters
from gaugebench.reports.formats import cells
from gaugebench.reports.section import unfinished
from gaugebench.reports.text import counted
from gaugebench.reports.verdicts import tally


def render(parts: list[RenderedSection], manifest: Mapping[str, Any], notes: Sequence[str]) -> str:
    """Return the page: the overview, the claims, each experiment, and the provenance."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gaugebench.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(cells=cells, counted=counted, tally=tally, unfinished=unfinished)
    environment.tests.update(comparison=overview.is_comparison)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    sections = [part.section for part in parts]
    laid_out = chapters(parts)
    has_charts = any(picture.chart for part in parts for picture in part.pictures)
    return environment.get_template("index.html").render(
        chapters=laid_out,
        papers=overview.papers(laid_out),
        scorecards=overview.scorecards(laid_out),
        races=overview.races(laid_out),
        verdicts=[verdict for section in sections for verdict in section.verdicts],
        warnings=[*notes, *(fault for section in sections for fault in section.faults)],
        scales=list(dict.fromkeys(section.scale_as_run for section in sections if section.scale)),
        is_smoke=any(section.scale == "smoke" for section in sections),
        statuses=Counter(str(run.status) for section in sections for run in section.records),
        provenance=list(_provenance(manifest)),
        script=scripts.own_script(),
        library=scripts.library().packed if has_charts else "",
        security_policy=scripts.security_policy(has_charts),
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
