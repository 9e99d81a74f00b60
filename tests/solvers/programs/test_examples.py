import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.solvers import plugin_files
from tests.reports.samples import program

ROOT = Path(__file__).parents[3]
A = np.diag([1.0, 2.0, 1.0], 1)[:3]  # 3 x 4, with a zero column
B = np.array([3.0, -2.0, 0.1])
SOLUTION = [0, 2.75, -0.9375, 0]  # each coordinate is soft-thresholded by 0.5 / 2


def example(file):
    (solver,) = plugin_files.load(ROOT / "examples" / file).classes()
    return solver()


@pytest.fixture(autouse=True)
def own_plugins(monkeypatch):
    monkeypatch.setattr(plugin_files, "_files", {})
    monkeypatch.setattr("sys.path", sys.path.copy())


@pytest.mark.parametrize(
    ("file", "executable", "store"),
    [
        ("wrapped.py", None, np.array),
        ("r/plugin.py", "Rscript", np.array),
        ("octave/plugin.py", "octave-cli", np.array),
        ("octave/plugin.py", "octave-cli", sparse.csr_array),
    ],
)
def test_an_example_finds_the_closed_form(file, executable, store):
    if executable:
        program(executable)
    problem = gb.Problem(gb.LeastSquares(store(A), B, scale=2), gb.Linear(0.5))
    x = example(file).solve(problem, np.zeros(4), effort=8)
    np.testing.assert_allclose(x, SOLUTION, atol=1e-6)


def test_the_manual_shows_the_r_example_as_it_is():
    manual = (ROOT / "docs" / "other-solvers.md").read_text("utf-8")
    for file in "plugin.py", "fit.R":
        assert (ROOT / "examples" / "r" / file).read_text("utf-8") in manual


@pytest.mark.parametrize(
    ("loss", "atoms", "reason"),
    [
        (gb.Logistic(A, B > 0), gb.L1(), "needs loss LeastSquares, not Logistic"),
        (gb.LeastSquares(aslinearoperator(A), B), gb.L1(), "dense or sparse"),
        (gb.LeastSquares(A, B, intercept=True), gb.L1(), "no intercept"),
        (gb.LeastSquares(A, B, weights=[1, 2, 3]), gb.L1(), "weights"),
        (gb.LeastSquares(A, B, ridge=1), gb.L1(), "ridge"),
        (gb.LeastSquares(A, B), gb.L1([1, 1, 1, 2]), "plain l1"),
        (gb.LeastSquares(A, B), gb.L1(nonnegative=True), "plain l1"),
    ],
)
def test_a_program_gets_no_problem_that_its_files_do_not_state(loss, atoms, reason):
    with pytest.raises(gb.UnsupportedProblem, match=reason):
        gb.solve(gb.Problem(loss, gb.Linear(1), atoms), example("r/plugin.py"))
