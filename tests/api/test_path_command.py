import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gaugebench._cli import main

rng = np.random.default_rng(0)
A = (rng.standard_normal((30, 4)) + 1) * [1, 10, 0.2, 1]
B = A @ [1, 0.1, 0, -1] + 5 + rng.standard_normal(30)
LASSO = ["solve", "houses.csv", "--problem", "lasso", "--intercept", "--standardise"]


@pytest.fixture(autouse=True)
def _houses(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header = "=area,weight,$age,rooms,y"
    np.savetxt("houses.csv", np.column_stack([A, B]), delimiter=",", header=header, comments="")


def test_a_point_of_the_path_is_what_a_single_solve_reports(capsys, tmp_path):
    assert main([*LASSO, "--path", "--fraction", "0.2", "--json", "--coefficients", "x.csv"]) == 0
    path = json.loads(capsys.readouterr().out)["path"]
    assert main([*LASSO, "--fraction", "0.2", "--json"]) == 0
    single = json.loads(capsys.readouterr().out)
    x = np.zeros(4)
    x[path[-1]["indices"]] = path[-1]["values"]
    assert [point["status"] for point in path] == 100 * ["converged"]
    assert_allclose(x, single["x"], rtol=1e-5)
    for key in "weight", "objective", "intercept":
        assert_allclose(path[-1][key], single[key], rtol=1e-5)

    header, *rows = csv.reader((tmp_path / "x.csv").read_text().splitlines())
    assert header[:4] == ["(weight)", "(intercept)", "'=area", "weight"]
    assert list(map(float, rows[-1])) == [path[-1]["weight"], path[-1]["intercept"], *x[x != 0]]
    assert not list(tmp_path.glob("*.png"))


def test_a_table_is_printed_and_the_plot_replaces_no_file(capsys, tmp_path):
    (tmp_path / "houses-path.png").write_text("mine")
    assert main([*LASSO, "--path"]) == 0
    output = capsys.readouterr()
    assert output.out.count("converged") == 100
    assert "houses-path-2.png" in output.err
    assert (tmp_path / "houses-path.png").read_text() == "mine"
    assert (tmp_path / "houses-path-2.png").read_bytes().startswith(b"\x89PNG")


def test_weights_that_miss_the_tolerance_are_counted(capsys):
    assert main([*LASSO, "--path", "--json", "--max-iter", "0"]) == 0
    assert "99 of 100 weights" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--path --radius 1", "no --radius"),
        ("--path --fraction 2", "sets the last weight"),
        ("--path --weight 0", "sets the last weight"),
        ("--path --problem lp-ball --radius 1", "penalised regression"),
        ("--path --plot houses.csv", "must end in"),
        ("--path --plot missing/a.png", "folder that exists"),
        ("--plot a.png", "needs --path"),
    ],
)
def test_options_that_do_not_fit_are_named(capsys, options, message):
    assert main([*LASSO, *options.split()]) == 2
    assert message in " ".join(capsys.readouterr().err.split())
