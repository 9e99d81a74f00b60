"""The page's first screen: each paper's verdicts, and who won where."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any, Literal, NamedTuple, get_args

from gaugebench.reports.chapters import Chapter, View
from gaugebench.reports.formats import cells
from gaugebench.reports.leads import Standing
from gaugebench.reports.text import counted, file_name, printable
from gaugebench.reports.verdicts import Verdict
from gaugebench.solvers.result import Status

Result = Literal["won", "lost", "undecided"]

# The end of a source such as "Sun and Bach (2020), Figures 2 to 4".
_PLACE_IN_PAPER = re.compile(r", (Table|Figure|Example|Section|Theorem|Appendix)s? [A-Z]?[\d.].*")


@dataclass(frozen=True)
class Paper:
    """The experiments that cite one paper. One that cites none stands alone, under its title."""

    title: str
    chapters: list[Chapter]

    @property
    def verdicts(self) -> list[Verdict]:
        """Those of all its experiments."""
        return [verdict for chapter in self.chapters for verdict in chapter.section.verdicts]

    @property
    def key_figure(self) -> View | None:
        """The figure that an experiment names as such, or else the first."""
        named = [c.views.get(file_name(c.section.key_figure)) for c in self.chapters]
        drawn = [view for chapter in self.chapters for view in chapter.views.values()]
        return next(filter(None, [*named, *drawn]), None)


def papers(chapters: Sequence[Chapter]) -> list[Paper]:
    """Group the experiments by their source, without its table or figure."""
    groups: dict[str, list[Chapter]] = {}
    for chapter in chapters:
        title = _PLACE_IN_PAPER.sub("", chapter.section.source) or chapter.section.title
        groups.setdefault(title, []).append(chapter)
    return [Paper(title, members) for title, members in groups.items()]


class Place(NamedTuple):
    """A case, and how a solver did there by a column of the table."""

    chapter: Chapter
    case: str
    remark: str
    column: str = ""


@dataclass(frozen=True)
class Scorecard:
    """Where a solver that the user added won and lost, by the rule that marks a table's winners.

    Attributes
    ----------
    unraced : list of Chapter
        The experiments in which it ran, but whose tables hold no race of it.
    skipped : int
        The number of cases that it cannot take.
    """

    solver: str
    places: dict[Result, list[Place]]
    unraced: list[Chapter]
    skipped: int


def scorecards(chapters: Sequence[Chapter]) -> list[Scorecard]:
    """Return a card for each added solver."""
    added = (run.solver for chapter in chapters for run in chapter.section.records if run.added)
    return [_scorecard(solver, chapters) for solver in dict.fromkeys(added)]


def _scorecard(solver: str, chapters: Sequence[Chapter]) -> Scorecard:
    places: dict[Result, list[Place]] = {result: [] for result in get_args(Result)}
    unraced, skipped = [], 0
    for chapter in chapters:
        runs = [run for run in chapter.section.records if run.added and run.solver == solver]
        cases = dict.fromkeys(run.case for run in runs)
        standings = [s for s in _standings(chapter) if s.solver == solver and s.case in cases]
        for standing in standings:
            result, remark = _result(standing)
            places[result].append(Place(chapter, standing.case, remark, standing.column))
        if not standings and any(run.ran and not run.interrupted for run in runs):
            unraced.append(chapter)
        for case in cases:
            tried = [run for run in runs if run.case == case and run.status != Status.SKIPPED]
            is_raced = any(standing.case == case for standing in standings)
            if not tried:
                skipped += 1
            elif not any(run.ran for run in tried):
                places["lost"].append(Place(chapter, case, "every run failed"))
            elif not is_raced and all(run.interrupted or not run.ran for run in tried):
                places["undecided"].append(Place(chapter, case, "stopped by the time limit"))
    return Scorecard(solver, places, unraced, skipped)


def _standings(chapter: Chapter) -> Sequence[Standing]:
    """Return those in the first of the table's columns of times, so that a case counts once."""
    standings = chapter.table.standings if chapter.table else ()
    return [standing for standing in standings if standing.column == standings[0].column]


def _result(standing: Standing) -> tuple[Result, str]:
    """It has won if it leads every rival, and lost if any rival leads it."""
    if standing.wins:
        rival, factor = min(standing.ahead_of.items(), key=lambda lead: lead[1])
        if isfinite(factor):
            return "won", f"{_times(factor)} as fast as the next, {rival}"
        return "won", "no rival solved it"
    if standing.behind:
        rival, factor = max(standing.behind.items(), key=lambda lead: lead[1])
        if isfinite(factor):
            return "lost", f"{rival} is {_times(factor)} as fast"
        return "lost", f"{rival} solved it, and it did not"
    if standing.solved < standing.trials:
        return "undecided", f"solved in {standing.solved} of {counted(standing.trials, 'trial')}"
    if not standing.is_contested:
        return "undecided", "one trial shows no spread" if standing.rivals else "no rival"
    return "undecided", "too close to call"


def _times(factor: float) -> str:
    return f"{factor:.1f} times" if factor < 10 else f"{factor:,.0f} times"


class Entrant(NamedTuple):
    """A solver in a race: its mean time if it solved every trial, and the table's cell for it.

    If it did not, ``text`` says so instead.
    """

    solver: str
    seconds: float | None
    text: str
    wins: bool = False


class Race(NamedTuple):
    """The solvers of one case, the fastest first."""

    chapter: Chapter
    case: str
    summary: str
    column: str
    entrants: list[Entrant]


def races(chapters: Sequence[Chapter]) -> list[Race]:
    """Return the cases of the comparisons, which have neither a paper nor claims."""
    found = []
    for chapter in chapters:
        if chapter.table and is_comparison(chapter):
            column = _standings(chapter)[0].column
            shown = cells(chapter.table)
            texts = [row[shown.headers.index(printable(column))] for row in shown.rows]
            times = dict(enumerate(zip(chapter.table.frame[column], texts, strict=True)))
            cases = dict.fromkeys(run.case for run in chapter.section.records)
            found += [_race(chapter, case, times) for case in cases]
    return found


def is_comparison(chapter: Chapter) -> bool:
    """Whether all that it has to say is who won each case."""
    section = chapter.section
    return bool(_standings(chapter)) and not (section.source or section.verdicts)


def _race(chapter: Chapter, case: str, times: Mapping[Any, tuple[float, str]]) -> Race:
    """``times`` has the number and the text of the time in each of the table's rows."""
    standings = {s.solver: s for s in _standings(chapter) if s.case == case}
    runs = [run for run in chapter.section.records if run.case == case]
    timed, others = [], []
    for solver in dict.fromkeys(run.solver for run in runs):
        own = [run for run in runs if run.solver == solver]
        standing = standings.get(solver)
        if standing is None:
            others.append(Entrant(solver, None, str(own[0].status)))
        elif standing.solved < len(own):
            share = f"solved {standing.solved} of {len(own)}" if standing.solved else "not solved"
            others.append(Entrant(solver, None, share))
        else:
            timed.append(Entrant(solver, *times[standing.row], standing.wins))
    timed.sort(key=lambda entrant: entrant.seconds or 0)
    summary = _summary([standings[entrant.solver] for entrant in timed])
    return Race(chapter, case, summary, _standings(chapter)[0].column, timed + others)


def _summary(solvers: list[Standing]) -> str:
    """Say who won among those that solved every trial, the fastest of whom comes first."""
    if not solvers:
        return "No solver solved every trial."
    leader = next((standing for standing in solvers if standing.wins), solvers[0])
    if leader.wins:
        return f"{leader.solver} wins: {_result(leader)[1]}."
    if len(solvers) == 1:
        return f"Only {leader.solver} solved it" + (" every time." if leader.trials > 1 else ".")
    if not leader.is_contested:
        return f"{leader.solver} took the least time, but one trial shows no spread."
    return f"{leader.solver} took the least time, but its lead is not beyond the spread."
