"""Several values of an option: `compare` runs every combination, and `solve` warns."""

import json

import pandas as pd
import pytest

from gaugebench._cli import main
from gaugebench._cli.compare import _case_names
from gaugebench._cli.request import Kind, Request
from gaugebench._compare import _labelled_solvers
from gaugebench.runner.options import Options
from gaugebench.solvers import registry


@pytest.fixture
def table(tmp_path):
    """A is the identity and b is (4, -1), so the least weight that gives zero is 4."""
    (tmp_path / "d.csv").write_text("u,v,y\n1,0,4\n0,1,-1\n")
    return str(tmp_path / "d.csv")


@pytest.fixture
def posed(monkeypatch):
    """The problems that the command hands on, without any run."""
    problems = {}

    def compare(named, *_, **__):
        problems.update(named)
        raise KeyboardInterrupt

    monkeypatch.setattr("gaugebench._compare.compare", compare)
    return problems


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("a", ["a"]),
        ("a[x=1,y=]", ["a[x=1,y=]"]),
        ("a[x=1 | 2|1]", ["a[x=1]", "a[x=2]"]),
        ("a[x=1|2,y=u|v]", ["a[x=1, y=u]", "a[x=1, y=v]", "a[x=2, y=u]", "a[x=2, y=v]"]),
        ("a[x=(1, 2)|[3], y=0]", ["a[x=(1, 2), y=0]", "a[x=[3], y=0]"]),
        ("a[x='u|v']", ["a[x='u|v']"]),
        ("a[x='u|v'|w]", ["a[x='u|v']", "a[x=w]"]),
    ],
)
def test_a_spec_expands_to_every_combination(spec, expected):
    assert registry.expand(spec) == expected


@pytest.mark.parametrize("spec", ["a[x=1|]", "a[x=|1]", "a[x=1||2]", "a[x=1| |2]", "a[x=|]"])
def test_an_empty_alternative_is_refused(spec):
    with pytest.raises(ValueError, match=r"'x' .* empty value"):
        registry.expand(spec)


def test_a_grid_keeps_its_label_and_reproduce_takes_one_too():
    grid, specs = "fista[restart=True|False]", ("fista[restart=True]", "fista[restart=False]")
    labelled = _labelled_solvers({"mine": grid, "plain": "ista"})
    assert list(labelled) == [f"mine: {specs[0]}", f"mine: {specs[1]}", "plain"]
    assert [solver.restart for solver in list(labelled.values())[:2]] == [True, False]
    assert Options(solvers=[grid]).solvers == specs


def test_compare_runs_every_solver_on_every_fraction(table, tmp_path, monkeypatch):
    monkeypatch.setattr("gaugebench.reports.plots.COMPARISON", {})  # drawing is slow
    words = "--problem lasso --fraction 0.5 --fraction 0.125 --solver fista[restart=True|False]"
    assert main(["compare", table, *words.split(), "--out", str(tmp_path / "out")]) == 0
    runs = pd.read_csv(tmp_path / "out" / "runs.csv").set_index(["case", "solver"])
    optima = {"fraction=0.5, weight=2": 6.5, "fraction=0.125, weight=0.5": 2.25}
    assert runs["objective"].to_dict() == {
        (f"d.csv: lasso, {setting}", f"fista[restart={restart}]"): pytest.approx(optimum)
        for setting, optimum in optima.items()
        for restart in (True, False)
    }


def test_radii_and_exponents_combine_on_one_copy_of_the_data(table, posed):
    words = "--problem lp-ball --radius 1 --radius 2 --radius 1.0 --p 0.5 --p 0.7"
    main(["compare", table, *words.split()])
    assert {name: (p.penalty.radius, p.sparsifier.p) for name, p in posed.items()} == {
        f"d.csv: lp-ball, radius={radius}, p={p}": (radius, p)
        for radius in (1, 2)
        for p in (0.5, 0.7)
    }
    assert len({id(problem.loss) for problem in posed.values()}) == 1


def test_close_values_keep_their_own_names(tmp_path):
    weights = 1.0, 1.00000001
    requests = [Request(tmp_path / "d", Kind.LASSO, weight=weight) for weight in weights]
    names = _case_names(requests, [{"weight": weight} for weight in weights])
    assert names == ["d: lasso, weight=1", "d: lasso, weight=1.00000001"]


@pytest.mark.parametrize(
    ("words", "message"),
    [("--weight 1 --weight -1", "--weight"), ("--weight 1 --fraction 0.1", "only one of")],
)
def test_a_bad_value_anywhere_in_a_grid_stops_it(table, posed, capsys, words, message):
    assert main(["compare", table, "--problem", "lasso", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not posed


@pytest.mark.parametrize(
    ("words", "warning"),
    [
        ("--weight 1 --weight 2", "--weight has 2 values, and only the last is used: 2.0"),
        ("--fraction 0.1 --fraction 0.5", "--fraction has 2 values"),
        ("--weight 2 --solver ista --solver fista", "only the last is used: fista"),
        ("--weight 2 --solver fista[restart=True|False]", "is used: fista[restart=False]"),
        ("--weight 2 --weight 2", ""),
    ],
)
def test_solve_says_what_it_drops(table, capsys, words, warning):
    assert main(["solve", table, "--problem", "lasso", "--json", *words.split()]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["objective"] == pytest.approx(6.5)
    assert warning in printed.err
    assert ("warning" in printed.err) == bool(warning)
