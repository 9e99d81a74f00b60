"""The linear models from the command line, against their statement in cvxpy."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from gaugebench._cli import main
from tests.models import DELTA, TARGETS, WEIGHTS, A, B, M, Model, N, optimum

FEATURES = [f"f{j}" for j in range(N)]
KINDS = {
    "squares": "lasso --target squares",
    "logistic": "logistic --target logistic",
    "huber": f"huber --target huber --delta {DELTA}",
    "poisson": "poisson --target poisson",
    "tasks": "multitask --target u --target v --target z",
}
EVERY = "--intercept --row-weights w --ridge 0.3"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(kind):
    """The weights come first and the targets last."""
    targets = ["u", "v", "z"] if kind == "tasks" else [kind]
    return pd.DataFrame(np.c_[WEIGHTS, A, TARGETS[kind]], columns=["w", *FEATURES, *targets])


@pytest.fixture
def solve(capsys):
    def run(options):
        assert main(["solve", *options.split(), "--json"]) == 0
        answer = json.loads(capsys.readouterr().out)
        assert answer["status"] == "converged"
        return answer

    return run


@pytest.mark.parametrize("kind", KINDS)
def test_every_loss_with_every_option(solve, kind):
    model = Model(kind, "all", "groups" if kind == "tasks" else "nonnegative")
    table(kind).to_csv("d.csv", index=False)
    sign = "--nonnegative" * (kind != "tasks")
    answer = solve(f"d.csv --problem {KINDS[kind]} {EVERY} {sign} --weight {model.weight}")
    assert (answer["features"], answer["ridge"]) == (FEATURES, 0.3)
    assert_allclose(answer["objective"], optimum(model), 1e-6)
    x = np.array(answer["x"])
    gauge = np.linalg.norm(x.reshape(N, -1), axis=1).sum()
    loss = model.loss_at(x, np.array(answer["intercept"])).value
    assert_allclose(loss + model.weight * gauge, answer["objective"], 1e-10)


def test_targets_and_weights_may_be_variables_or_lie_in_a_second_file(solve):
    expected = optimum(Model("tasks", "all", "groups"))
    np.savez("d.npz", A=A, B=TARGETS["tasks"], w=WEIGHTS)
    table("tasks")[["w", *FEATURES]].to_csv("a.csv", index=False)
    table("tasks")[["u", "v", "z"]].to_csv("b.csv", index=False)
    for source in "d.npz --problem multitask --target B", f"a.csv --problem {KINDS['tasks']}":
        second = "--target-file b.csv" * source.startswith("a")
        assert_allclose(solve(f"{source} {second} {EVERY} --weight 2")["objective"], expected, 1e-6)


def test_multitask_names_its_targets_and_drops_incomplete_rows(capsys):
    data = table("tasks")
    data.loc[M], data.loc[M + 1] = data.loc[0], data.loc[1]
    data.loc[M, "z"] = data.loc[M + 1, "w"] = np.nan
    data.to_csv("d.csv", index=False)
    options = f"{KINDS['tasks']} {EVERY} --weight 2 --drop-incomplete --coefficients x.csv"
    assert main(f"solve d.csv --problem {options}".split()) == 0
    lines = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert_allclose(float(lines["objective"]), optimum(Model("tasks", "all", "groups")), 1e-6)
    written = pd.read_csv("x.csv", index_col=0)
    assert (list(written), list(written.index)) == (["u", "v", "z"], ["(intercept)", *FEATURES])
    assert_allclose(written.iloc[0], list(map(float, lines["intercept"].split())))


@pytest.mark.parametrize("save", [np.save, sparse.save_npz])
def test_standardising_under_whole_weights_is_that_of_repeated_rows(solve, save):
    counts = np.arange(M) % 3
    np.save("repeated.npy", np.repeat(np.c_[A, B], counts, axis=0))
    name, store = ("w.npy", np.array) if save is np.save else ("w.npz", sparse.csr_array)
    save(name, store(np.c_[counts, A, B]))
    options = "--problem lasso --standardise --intercept --ridge 2 --tol 1e-11"
    repeated, weighted = (
        solve(f"repeated.npy {options}"),
        solve(f"{name} {options} --row-weights 1"),
    )
    for key in "weight", "objective", "x", "intercept":
        assert_allclose(weighted[key], repeated[key], 1e-7)


def test_compare_runs_a_peer_with_an_intercept_on_a_grid_of_ridges():
    pytest.importorskip("sklearn")
    table("squares").to_csv("d.csv", index=False)
    options = f"{KINDS['squares']} {EVERY} --ridge 5 --weight 2 --solver sklearn --tol 1e-6 --out o"
    assert main(f"compare d.csv --problem {options}".split()) == 0
    runs = pd.read_csv("o/runs.csv").set_index("case")
    assert list(runs.status) == ["converged"] * 2
    case = "d.csv: lasso, weight=2, ridge=0.3, intercept, weighted by w"
    assert_allclose(runs.objective[case], optimum(Model("squares")), 2e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("lasso --delta 1", "--delta does not apply to lasso"),
        ("huber --delta 0", "--delta must be positive"),
        ("lasso --ridge -1", "--ridge must not be negative"),
        ("lasso --row-weights f0 --standardise", "weights must not be negative"),
        ("lasso --row-weights none", "there is no column 'none'"),
        ("lasso --row-weights w --target w", "named twice"),
        ("poisson --target f0", "counts must not be negative"),
        ("multitask", "needs a --target for each task"),
        ("multitask --target f0 --target f0", "named twice"),
        ("multitask --target f0 --nonnegative", "--nonnegative does not apply"),
    ],
)
def test_a_bad_option_is_named(capsys, options, message):
    table("squares").to_csv("d.csv", index=False)
    assert main(f"solve d.csv --problem {options}".split()) == 2
    assert message in capsys.readouterr().err
