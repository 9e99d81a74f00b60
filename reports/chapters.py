"""An experiment's place on the page: its numbers and anchors, and its figures in groups."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from gaugebench.reports.claims import Claim
from gaugebench.reports.pictures import Picture
from gaugebench.reports.section import Section
from gaugebench.reports.tables import Table
from gaugebench.reports.text import file_name

_COSTS = "time", "iterations", "products"


@dataclass
class RenderedSection:
    """A section with those of its table and figures that could be rendered."""

    section: Section
    table: Table | None = None
    pictures: list[Picture] = field(default_factory=list)


class Link(NamedTuple):
    """A place on the page, and its name."""

    text: str
    anchor: str


class View(NamedTuple):
    """A numbered figure. Its ``cost`` names it among the views of one exhibit."""

    picture: Picture
    link: Link
    cost: str


class Exhibit(NamedTuple):
    """Figures that differ only in their cost, and so share a place where the reader switches."""

    subject: str
    views: list[View]

    @property
    def anchor(self) -> str:
        """Its place on the page."""
        return f"all-of-{self.views[0].link.anchor}"


@dataclass(frozen=True)
class Chapter:
    """A section as it is laid out."""

    section: Section
    table: Table | None
    table_link: Link | None
    exhibits: list[Exhibit]

    @property
    def folder(self) -> str:
        """The folder of its files."""
        return file_name(self.section.name)

    @property
    def link(self) -> Link:
        """The link to its heading."""
        return Link(self.section.name, f"experiment-{self.folder}")

    @property
    def views(self) -> dict[str, View]:
        """Its figures, by the names of their files."""
        return {view.picture.stem: view for exhibit in self.exhibits for view in exhibit.views}

    def evidence(self, claim: Claim) -> list[Link]:
        """Return the figures that a claim names, and the table; with neither, the heading."""
        views = filter(None, (self.views.get(file_name(name)) for name in claim.figures))
        links = [*(view.link for view in views), *filter(None, [self.table_link])]
        return links or [self.link]


def chapters(parts: Sequence[RenderedSection]) -> list[Chapter]:
    """Number the tables and figures through the whole page."""
    table_numbers, figure_numbers = count(1), count(1)
    laid_out = []
    for part in parts:
        folder = file_name(part.section.name)
        table_link = Link(f"Table {next(table_numbers)}", f"table-{folder}") if part.table else None
        exhibits = []
        for group in _by_subject(part.pictures):
            views = []
            for picture in group:
                link = Link(f"Figure {next(figure_numbers)}", f"figure-{folder}.{picture.stem}")
                views.append(View(picture, link, _subject_and_cost(picture)[1]))
            subject = _subject_and_cost(group[0])[0] if len(group) > 1 else group[0].stem
            exhibits.append(Exhibit(subject, views))
        laid_out.append(Chapter(part.section, part.table, table_link, exhibits))
    return laid_out


def _by_subject(pictures: list[Picture]) -> list[list[Picture]]:
    """Group NAME-time, NAME-iterations and NAME-products."""
    groups: dict[tuple[str, bool], list[Picture]] = {}
    for picture in pictures:
        subject, cost = _subject_and_cost(picture)
        groups.setdefault((subject, bool(cost)), []).append(picture)
    return list(groups.values())


def _subject_and_cost(picture: Picture) -> tuple[str, str]:
    if picture.stem == "profile":
        return "profile", "time"
    subject, _, cost = picture.stem.rpartition("-")
    return (subject, cost) if subject and cost in _COSTS else (picture.stem, "")
