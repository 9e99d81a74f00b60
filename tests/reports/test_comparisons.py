"""What tables and figures make of stationary runs and of products."""

import numpy as np
import pandas as pd

import gaugebench as gb
from gaugebench.experiments.publish import section
from gaugebench.reports import plots
from gaugebench.reports.folder import write_folder
from gaugebench.reports.formats import cells
from gaugebench.reports.tables import comparison_table
from gaugebench.runner.store.records import Records
from gaugebench.runner.store.solved import mark_solved
from tests.reports.samples import Toy, run


def stationary(solver, objectives, time=1.0, excess=0.0, **fields):
    trace = {
        "time": np.linspace(0, time, len(objectives)),
        "objective": np.array(objectives, float),
        "relative_infeasibility": np.zeros(len(objectives)) + excess,
    }
    known = {"gap_kind": "stationarity", "start_objective": objectives[0], "trace": trace}
    return run(solver, time=time, objective=objectives[-1], **known, **fields)


RACE = mark_solved([stationary("idle", [9, 9], time=1e-6), stationary("a", [9, 3, 1])])


def test_the_profile_goes_by_solved():
    assert plots.performance_ratios(RACE).iloc[0].to_dict() == {"idle": np.inf, "a": 1}


def test_readers_are_told_stationary_and_programs_converged(tmp_path):
    convex = run("a", "convex", gap_kind="duality")
    write_folder(tmp_path, [section(Toy(), Records([*RACE, convex]))], {})
    for file in "index.html", "toy/table.md", "toy/table.tex":
        text = (tmp_path / file).read_text(encoding="utf-8")
        assert (text.count("1 stationary"), text.count("1 converged")) == (2, 1)
    table = pd.read_csv(tmp_path / "toy/table.csv")
    assert set(table["status"]) == {"1 converged"}
    assert table["solved"].tolist() == ["0 of 1", "1 of 1", "1 of 1"]


def test_an_added_solver_s_better_objective_changes_no_verdict():
    class AllSolve(Toy):
        def claims(self):
            return [gb.Claim("", "", "", lambda runs: gb.Finding("", runs.frame["solved"].all()))]

    records = mark_solved([stationary("a", [9, 5]), stationary("mine", [9, 1], added=True)])
    assert not records[0].solved
    assert section(AllSolve(), records).verdicts[0].outcome == "reproduced"


def test_the_objective_is_drawn_at_feasible_points_of_cases_without_a_gap():
    convex = run("a", "convex", gap_kind="duality")
    assert plots.objective_against_time(Records([convex])) is None
    entering = stationary("a", [0, 1, 3, 2], time=3.0, excess=np.array([1, 1, 0, 0]))
    (axes,) = plots.objective_against_time(Records([convex, entering])).axes
    assert axes.lines[0].get_xydata().tolist() == [[2, 3], [3, 2]]


def test_products_are_shown_where_they_are_known():
    peer = run("peer")
    counted = run("a", products=6.0, trace={**peer.trace, "products": np.array([0, 2, 4, 6.0])})
    assert plots.convergence_against_products(Records([peer])) is None
    assert "products" not in comparison_table(Records([peer])).frame

    figure = plots.convergence_against_products(Records([counted, peer]))
    assert [line.get_xdata().tolist() for line in figure.axes[0].lines] == [[2, 4, 6]]
    assert "peer" in figure.get_label()
    shown = comparison_table(Records([counted, peer])).frame["products"]
    np.testing.assert_array_equal(shown, [6, np.nan])


def test_only_columns_that_vary_between_trials_show_a_spread():
    shown = cells(comparison_table(Records([run(time=1.0), run(time=2.0, trial=1)])))
    row = dict(zip(shown.headers, shown.rows[0], strict=True))
    assert (row["iterations"], row["time (s)"]) == ("3", "1.5 ± 0.71")
