from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gaugebench as gb
from gaugebench import _compare
from gaugebench._cli import main
from gaugebench.reports import plots
from tests.runner.support import planned

PROBLEM = gb.Problem(gb.SquaredDistance([3.0, -0.5]), gb.Linear(1))


def test_compare_gives_a_frame_and_plots_whatever_the_solvers_do():
    @dataclass(frozen=True)
    class Local(gb.Solver):
        name = "local"
        first: float = 2.0

        def iterate(self, problem, x0):
            yield np.array([4 / self.first, 0])

    smooth = gb.Smooth(lambda x: (x - [3, -0.5]) @ (x - [3, -0.5]) / 2, lambda x: x - [3, -0.5], 2)
    problems = {"stored": PROBLEM, "lambdas": gb.Problem(smooth, gb.Linear(1))}
    runs = gb.compare(problems, ["fista", Local, Local(first=0), "lp-global"])
    assert isinstance(runs, pd.DataFrame)
    assert runs.groupby("solver")["status"].agg(list).to_dict() == {
        "fista": 2 * ["converged"],
        "local": 2 * ["converged"],
        "local[first=0]": 2 * ["failed"],
        "lp-global": 2 * ["skipped"],
    }
    assert runs["objective"].dropna().tolist() == pytest.approx(4 * [2.625])
    always = {"convergence-time", "convergence-iterations", "profile", "profile-iterations"}
    assert set(runs.figures) == {*always, "objective-time"}  # Smooth has no duality gap here


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(([], "fista"), "one problem"), ((PROBLEM, []), "one solver"), ((PROBLEM, "x"), "unknown")],
)
def test_bad_arguments_are_refused_before_any_run(arguments, message):
    with pytest.raises(ValueError, match=message):
        gb.compare(*arguments)


def test_the_command_writes_a_report(tmp_path, capsys):
    (tmp_path / "a&b.csv").write_text("u;v;y\n1;0;3\n0;1;-0,5\n")
    words = "--problem lasso --weight 1 --solver fista --solver ista[backtracking=False] --out"
    assert main(["compare", str(tmp_path / "a&b.csv"), *words.split(), str(tmp_path / "out")]) == 0
    assert pd.read_csv(tmp_path / "out" / "runs.csv")["objective"].tolist() == pytest.approx(
        2 * [2.625]
    )
    assert "a&amp;b.csv" in (tmp_path / "out" / "index.html").read_text(encoding="utf-8")
    assert "ista[backtracking=False]" in capsys.readouterr().out


def test_doing_nothing_does_not_win(tmp_path):
    @dataclass(frozen=True)
    class Idle(gb.Solver):
        name = "idle"

        def iterate(self, problem, x0):
            yield x0

    loss = gb.LeastSquares(np.diag([1.0, 2.0]), [3.0, 4.0])
    problem = gb.Problem(loss, gb.Linear(1), sparsifier=gb.Lp(0.5))
    runs = gb.compare(problem, [Idle(), "ista"], out=tmp_path)
    assert {"objective-time", "convergence-products"} < set(runs.figures)
    products = gb.solve(problem, "ista").products
    for frame in runs, pd.read_csv(tmp_path / "runs.csv"):
        last = ["machine", "solved", "products", "wall_time", "gap_kind", "timing"]
        assert list(frame)[14:] == last
        assert frame["status"].tolist() == ["converged", "converged"]
        assert frame["solved"].tolist() == [False, True]
        assert frame["products"].tolist() == [0, products]
        assert (frame["wall_time"] > frame["time"]).all()


def test_starts_repeats_and_solutions_which_also_come_from_the_store(tmp_path, monkeypatch):
    monkeypatch.setattr(plots, "COMPARISON", {"profile": plots.COMPARISON["profile"]})  # for speed

    def compare():
        entries = gb.ObservedEntries(sparse.coo_array([[3.0, 1e-300], [1e-300, 0.5]]))
        problems = {
            "vector": gb.Problem(gb.SquaredDistance([3.0, -0.5]), gb.Linear(1)),
            "matrix": gb.Problem(entries, gb.Linear(1), gb.Nuclear()),
        }
        solvers = ["fista", "lp-global"]
        return gb.compare(problems, solvers, x0={"vector": [2, 0]}, trials=2, out=tmp_path)

    first, stored = compare(), compare()
    assert first["time"].dropna().tolist() == stored["time"].dropna().tolist()
    ran = first[first["solver"] == "fista"].groupby("case")
    assert ran["n_iter"].max()["vector"] == 0  # it starts at the optimum
    assert ran["time"].nunique()["matrix"] == 2
    optima = {"vector": [2, 0], "matrix": [[2, 0], [0, 0]]}
    for runs in first, stored:
        assert set(runs.solutions) == {(case, "fista", k) for case in optima for k in (0, 1)}
        for (case, _, _), x in runs.solutions.items():
            np.testing.assert_allclose(x, optima[case], atol=1e-6)
    assert "the given x0 on vector" in (tmp_path / "index.html").read_text(encoding="utf-8")

    assert first.figures["profile"]._repr_png_().startswith(b"\x89PNG")
    assert first.figures._repr_html_().count("data:image/png") == len(first.figures)


def test_another_start_is_another_run():
    def keys(x0):
        starts = _compare._starts(x0, {"p": PROBLEM})
        solvers = _compare._labelled_solvers("fista")
        return planned([_compare.OwnProblems({"p": PROBLEM}, starts, solvers, gb.Budget(), 1)])

    assert keys([1, 0]) == keys({"p": np.array([1.0, 0.0])})
    assert keys([1, 0]) != keys([0, 1]) != keys(None)


@pytest.mark.parametrize(
    ("x0", "message"),
    [
        ([1, 2, 3], "x0 for 'problem 1' has shape"),
        ([1, np.nan], "x0 for 'problem 1'"),
        ({"typo": [1, 2]}, "x0 names 'typo', but the problems are: problem 1"),
    ],
)
def test_a_bad_start_is_refused_before_any_run(x0, message):
    with pytest.raises(ValueError, match=message):
        gb.compare(PROBLEM, "fista", x0=x0)
