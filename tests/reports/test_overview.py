"""What the first screen says of papers, of added solvers and of comparisons."""

from dataclasses import replace

import pytest

import gaugebench as gb
from gaugebench.experiments import registry
from gaugebench.reports import overview, page
from gaugebench.reports.chapters import RenderedSection, chapters
from gaugebench.reports.section import Section
from gaugebench.reports.tables import comparison_table
from gaugebench.runner.store.records import Records
from tests.reports.samples import fastest_is_a, run


def trials(solver, case, *times, **fields):
    fields["added"] = solver == "mine"
    return [run(solver, case, trial, time=time, **fields) for trial, time in enumerate(times)]


RUNS = Records(
    [
        *(*trials("mine", "won", 1, 1), *trials("a", "won", 4, 4), *trials("b", "won", 9, 9)),
        *(*trials("mine", "lost", 6, 6), *trials("a", "lost", 3, 3), *trials("b", "lost", 2, 2)),
        *(*trials("mine", "close", 1, 3), *trials("a", "close", 2, 2.2)),
        *(*trials("mine", "once", 1), *trials("a", "once", 50)),
        *(*trials("mine", "stuck", 1, 1, status="max_iter"), *trials("a", "stuck", 5, 5)),
        *(*trials("mine", "broken", 1, 1, status="failed"), *trials("a", "broken", 5, 5)),
        *trials("mine", "unfit", 1, status="skipped"),
    ]
)
PART = RenderedSection(Section("compare", "A comparison", RUNS), comparison_table(RUNS))


def test_the_built_in_experiments_fall_into_five_papers_and_ours():
    built_in = [registry.create(name) for name in registry.names()]
    built_in = [one for one in built_in if type(one).__module__.startswith("gaugebench.")]
    sections = [Section(one.name, "", Records([]), source=one.source) for one in built_in]
    papers = overview.papers(chapters([RenderedSection(section) for section in sections]))
    package = {one.name: type(one).__module__.split(".")[2] for one in built_in}
    folders = [{package[chapter.section.name] for chapter in paper.chapters} for paper in papers]
    assert [len(folder) for folder in folders] == [1] * 6


def test_an_added_solver_wins_and_loses_only_beyond_the_spread():
    untimed = RenderedSection(Section("untimed", "", Records(trials("mine", "c", 1))))
    killed = Records(trials("mine", "hung", 9, status="max_time", reason="killed"))
    untabled = RenderedSection(Section("untabled", "", killed))
    (card,) = overview.scorecards(chapters([PART, untimed, untabled]))
    told = {result: {p.case: p.remark for p in places} for result, places in card.places.items()}
    assert told == {
        "won": {"won": "4.0 times as fast as the next, a"},
        "lost": {
            "lost": "b is 3.0 times as fast",
            "stuck": "a solved it, and it did not",
            "broken": "every run failed",
        },
        "undecided": {
            "close": "too close to call",
            "once": "one trial shows no spread",
            "hung": "stopped by the time limit",
        },
    }
    assert (card.skipped, [chapter.section.name for chapter in card.unraced]) == (1, ["untimed"])


def test_a_comparison_opens_with_the_ranking_on_each_problem():
    races = {race.case: race for race in overview.races(chapters([PART]))}
    assert {case: race.summary for case, race in races.items()} == {
        "won": "mine wins: 4.0 times as fast as the next, a.",
        "lost": "b wins: 1.5 times as fast as the next, a.",
        "close": "mine took the least time, but its lead is not beyond the spread.",
        "once": "mine took the least time, but one trial shows no spread.",
        "stuck": "a wins: no rival solved it.",
        "broken": "Only a solved it every time.",
        "unfit": "No solver solved every trial.",
    }
    assert [entrant[:2] for entrant in races["lost"].entrants] == [("b", 2), ("a", 3), ("mine", 6)]
    assert races["close"].entrants[0].text == "2 ± 1.4"
    assert races["stuck"].entrants[1][:3] == ("mine", None, "not solved")
    assert races["broken"].entrants[1][:3] == ("mine", None, "failed")

    written = page.render([PART], {}, [])
    assert all(race.summary in written for race in races.values())
    assert len(written) < 100_000  # a page without charts does without their library
    published = replace(PART, section=replace(PART.section, source="A paper, Table 1"))
    assert not overview.races(chapters([published]))


def test_one_name_is_not_taken_for_a_list_of_figures():
    with pytest.raises(TypeError, match="tuple of names"):
        gb.Claim("", "", "", fastest_is_a, figures="profile")
