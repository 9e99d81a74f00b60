"""Real tables, data sets by name, and the file of coefficients."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gaugebench as gb
from gaugebench._cli import coefficients, main
from gaugebench.datasets import named
from tests.realdata import require

# From R's model.matrix and glmnet 4.1-6: the options, columns, weight, objective and nonzeros.
REFERENCES = {
    "Hitters.csv": ("--target Salary", 19, 3356.959569, 15273605.86, 8),
    "Auto.data": ("--target mpg --ignore name", 7, 127.1526821, 3250.871911, 4),
    "Carseats.csv": ("--target Sales", 11, 28.234604, 432.7693141, 7),
}
PLUGIN = """
import gaugebench as gb

class Toy(gb.Dataset):
    name = "toy"

    @classmethod
    def load(cls):
        return cls([[1, 0, 5], [0, 2, 5], [0, 0, 5]], [3, 4, 0], ["p", "q", "r"])
"""


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def solve(capsys):
    def run(file, options):
        code = main(["solve", str(file), "--json", *options.split()])
        printed = capsys.readouterr()
        return json.loads(printed.out) if code == 0 else (code, printed.err)

    return run


@pytest.mark.parametrize("suffix", ["", ".xlsx", ".parquet"])
@pytest.mark.parametrize("name", REFERENCES)
def test_textbook_tables_agree_with_glmnet(solve, name, suffix):
    require("tables")
    file = Path(os.environ["GAUGEBENCH_DATA"], "tables", name)
    if suffix:
        frame = pd.read_csv(file, sep=r"\s+" if name == "Auto.data" else ",")
        file = Path(name).with_suffix(suffix)
        (frame.to_excel if suffix == ".xlsx" else frame.to_parquet)(file, index=False)
    options, n_columns, weight, objective, n_nonzeros = REFERENCES[name]
    model = "--problem lasso --fraction 0.05 --intercept --standardise --drop-incomplete"
    answer = solve(file, f"{model} {options}")
    assert_allclose([answer["weight"], answer["objective"]], [weight, objective], rtol=2e-8)
    assert (len(answer["features"]), np.count_nonzero(answer["x"])) == (n_columns, n_nonzeros)


def test_dorothea_stands_for_a_file(solve):
    require("dorothea")
    data = gb.load("dorothea")
    assert (data.A.shape, data.A.nnz, (data.b == 1).sum()) == ((800, 100_000), 727_760, 78)
    answer = solve("dorothea", "--problem logistic --fraction 1")
    assert_allclose(answer["weight"], np.abs(data.A.T @ data.b).max() / (2 * 800))
    assert_allclose(answer["objective"], np.log(2))


def test_a_plugins_data_set_stands_for_a_file(solve, capsys):
    Path("mine.py").write_text(PLUGIN)
    answer = solve("toy", "--problem lasso --weight 1 --ignore r --plugin mine.py")
    assert answer["features"] == ["p", "q"]
    assert_allclose(answer["x"], [2, 7 / 4], atol=1e-6)
    assert main(["list", "--plugin", "mine.py"]) == 0
    assert "toy" in capsys.readouterr().out
    Path("toy").write_text("a,y\n1,2\n3,5\n")  # a file comes first
    assert solve("toy", "--problem lasso --plugin mine.py")["features"] == ["a"]


@pytest.mark.parametrize(
    ("old", "new", "code", "message"),
    [
        ('"toy"', '"toys"', 2, "no such file or data set. Did you mean 'toys'?"),
        ("    @classmethod\n", "", 2, "Toy does not define the class method load"),
        ("[3, 4, 0]", "[3, 4]", 1, "A has 3 rows, but the shape of b is (2,)"),
        ("return cls", "return ", 2, "must return a gb.Dataset, got tuple"),
    ],
)
def test_a_faulty_data_set_is_explained(solve, old, new, code, message):
    Path("mine.py").write_text(PLUGIN.replace(old, new))
    exit_code, errors = solve("toy", "--problem lasso --plugin mine.py")
    assert exit_code == code
    assert message in errors


def test_an_installed_data_set_is_found(tmp_path, monkeypatch):
    Path("toys.py").write_text(PLUGIN)
    Path("toys-1.dist-info").mkdir()
    Path("toys-1.dist-info/METADATA").write_text("Name: toys\nVersion: 1\n")
    Path("toys-1.dist-info/entry_points.txt").write_text("[gaugebench.datasets]\ntoy = toys:Toy\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(
        named, "DATA_SETS", type(named.DATA_SETS)("gaugebench.datasets", gb.Dataset)
    )
    assert gb.load("toy").b.tolist() == [3, 4, 0]


def test_coefficients_are_written_with_their_names(solve):
    Path("d.csv").write_text('=1+1,"a, b",y\n1,u,3\n2,v,1\n4,u,8\n3,v,2\n')
    answer = solve("d.csv", "--problem lasso --intercept --coefficients x.csv")
    table = pd.read_csv("x.csv")
    assert table["name"].tolist() == ["(intercept)", "'=1+1", "a, b=v"]
    assert_allclose(table["coefficient"], [answer["intercept"], *answer["x"]], rtol=1e-15)
    for place, message in ("./d.csv", "would overwrite"), ("no/x.csv", "folder that exists"):
        assert message in solve("d.csv", f"--problem lasso --coefficients {place}")[1]


def test_a_matrix_is_written_as_a_grid_or_as_factors():
    names = {"rows": ["ann", "bo"], "columns": [7, 9]}
    coefficients.write(Path("x.csv"), {"x": np.array([[1.0, 2], [3, 6]])}, names, False)
    assert Path("x.csv").read_text() == ",7,9\nann,1.0,2.0\nbo,3.0,6.0\n"
    factors = {"left": np.array([[1.0], [3]]), "right": np.array([[1.0], [2]])}
    coefficients.write(Path("x.csv"), {"x": factors}, names, False)
    assert Path("x.csv").read_text().split() == [
        *("factor,name,1", "left,ann,1.0", "left,bo,3.0", "right,7,1.0", "right,9,2.0")
    ]
