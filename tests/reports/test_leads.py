"""A table marks a winner only where the lead is beyond the spread."""

import re
from math import inf

import numpy as np
import pytest

from gaugebench.experiments.publish import section
from gaugebench.reports import terminal
from gaugebench.reports.folder import write_folder
from gaugebench.reports.formats import cells
from gaugebench.reports.leads import WINNER_MEANS, standings
from gaugebench.reports.tables import Table, comparison_table
from gaugebench.runner.store.records import Records
from tests.reports.samples import Toy, run


def timed(solver, *times, **fields):
    return [run(solver, trial=trial, time=time, **fields) for trial, time in enumerate(times)]


def winners(runs):
    shown = cells(comparison_table(Records(runs)))
    assert all(shown.headers[column] == "time (s)" for _, column in shown.winners)
    return sorted(shown.rows[row][1] for row, _ in shown.winners)


FAST = timed("a", 1.0, 1.1, 0.9)
STOPPED = {"status": "max_time", "cut_by_time": True}
RACES = {
    "a clear lead": (FAST + timed("b", 3, 3.1, 2.9), ["a"]),
    "within the spread": (FAST + timed("b", 0.8, 3, 2), []),
    "within the drift of timings": (FAST + timed("b", 1.1, 1.21, 0.99), []),
    "one trial": (timed("a", 1) + timed("b", 100), []),
    "one trial, and no rival solves": (timed("a", 1) + timed("b", 9, status="stalled"), []),
    "no rival": (FAST, []),
    "ahead of only one rival": (FAST + timed("b", 9, 9, 9) + timed("c", 1, 1, 1), []),
    "instances differ more than solvers": (timed("a", 1, 10, 99) + timed("b", 2, 21, 190), ["a"]),
    "the same times on other instances": (timed("a", 1, 10, 99) + timed("b", 190, 2, 21), []),
    "the quickest gave up": (timed("b", 0.1, 0.1, 0.1, status="stalled") + FAST, ["a"]),
    "nobody solves": (timed("a", 1, 1, status="max_iter") + timed("b", 9, 9, **STOPPED), []),
    "a poor stationary point": (timed("b", 0.1, 0.1, 0.1, near_best=False) + FAST, ["a"]),
    "the limit stops a rival early": (FAST + timed("b", 1.15, 1.15, 1.15, **STOPPED), []),
    "the limit stops a rival late": (FAST + timed("b", 9, 9, 9, **STOPPED), ["a"]),
    "one unsolved trial": ([*FAST, run(trial=3, status="stalled"), *timed("b", 9, 9, 9, 9)], []),
    "one crash": ([*FAST, run(trial=3, status="failed"), *timed("b", 9, 9, 9, 9)], []),
    "a rival is quicker when it solves": (
        [*FAST, run("b", time=0.1), *timed("b", 9, 9, 9, status="stalled")[1:]],
        [],
    ),
    "other machines": (FAST + timed("b", 9, 9, 9, machine="slow"), []),
    "a clock too coarse": (timed("a", 0, 0, 0) + timed("b", 1e-9, 1e-9, 1e-9), []),
    "a race for each case": (
        FAST + timed("b", 9, 9, 9) + timed("a", 90, 90, case="d") + timed("b", 20, 20, case="d"),
        ["a", "b"],
    ),
}


@pytest.mark.parametrize("race", RACES)
def test_who_wins(race):
    runs, expected = RACES[race]
    assert winners(runs) == expected
    assert winners(runs[::-1]) == expected


def test_many_trials_do_not_make_a_lead_within_the_spread_a_win():
    slower = 1.6 * np.exp(np.resize([-0.6, 0.6], 200))
    assert winners(timed("a", *np.ones(200)) + timed("b", *slower)) == []


def test_standings_name_the_rivals_and_the_factors():
    runs = timed("a", 1, 2) + timed("b", 4, 8) + timed("c", 1, 1, status="stalled")
    _, b, c = standings(Records(runs).frame)
    assert (b.behind, b.ahead_of, b.wins) == ({"a": pytest.approx(4)}, {"c": inf}, False)
    assert (c.solved, c.trials, c.ahead_of) == (0, 2, {})


def test_a_winner_is_found_in_a_table_of_any_order():
    runs = Records(timed("b", 9, 9, 9) + FAST).frame
    table = Table(runs.groupby(["case", "solver"], as_index=False)["time"].mean(), "")
    assert cells(table.with_winners(runs, "time")).winners == {(0, 2)}
    with pytest.raises(ValueError, match="rows apart"):
        Table(runs, "").with_winners(runs, "time")


def test_every_format_marks_the_winner_and_says_what_that_means(tmp_path, capsys):
    made = section(Toy(), Records(FAST + timed("b", 3, 4, 5)))
    write_folder(tmp_path, [made], {})
    terminal.print_section(made)
    marks = {
        "toy/table.md": r"\*\*(.*?)\*\*",
        "toy/table.tex": r"\\boldmath\$(.*?)\$",
        "index.html": r'class="winner"[^>]*>(.*?)<',
    }
    texts = {mark: (tmp_path / file).read_text(encoding="utf-8") for file, mark in marks.items()}
    texts[r"\* (\S+ ± \S+)"] = capsys.readouterr().out
    for mark, text in texts.items():
        assert re.findall(mark, text.replace(r"\pm", "±")) == ["1 ± 0.1"]
        assert WINNER_MEANS in text
