"""`reproduce NAME --data FILE`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from skimage import io

import gaugebench as gb
from gaugebench._cli import main
from gaugebench._cli.own_data import on_own_data
from gaugebench.datasets.files.source import Source
from gaugebench.datasets.replacements import read_image, read_split
from gaugebench.experiments import registry
from tests.runner.support import planned

rng = np.random.default_rng(0)
PATIENTS = pd.DataFrame(rng.random((40, 3)), columns=["a", "b", "c"])
PATIENTS.insert(0, "ill", np.where(np.arange(40) < 8, "yes", "no"))


@pytest.fixture
def patients(tmp_path):
    PATIENTS.to_csv(tmp_path / "patients.csv", index=False)
    return tmp_path / "patients.csv"


def replaced(name, path, target=None):
    return on_own_data([registry.create(name)], path, target, (), False)[0]


def first_run(experiment):
    case = next(iter(experiment.cases("smoke")))
    (spec,) = case.labelled_solvers.values()

    def solve(problem, **options):
        return gb.solve(
            problem, spec, tol=case.budget.tol, max_iter=case.budget.max_iter, **options
        )

    return experiment.run(case, np.random.default_rng(0), solve)


def test_a_quarter_of_each_class_is_held_out(patients):
    split = read_split(Source(patients, "ill"))
    assert (split.train_labels.sum(), split.test_labels.sum()) == (6 - 24, 2 - 8)
    rows = np.c_[np.r_[split.train_labels, split.test_labels], np.r_[split.train, split.test]]
    expected = PATIENTS.assign(ill=np.where(PATIENTS.ill == "yes", 1, -1)).sort_values("a")
    assert_allclose(rows[rows[:, 1].argsort()], expected)


def test_the_protocol_runs_without_verdicts(patients, tmp_path, monkeypatch):
    monkeypatch.setenv("GAUGEBENCH_DATA", str(tmp_path / "empty"))
    monkeypatch.setattr(
        type(registry.create("dorothea")), "figures", lambda *_: {}
    )  # they are slow
    out = tmp_path / "out"
    words = f"reproduce dorothea --data {patients} --target ill --scale smoke --jobs 1 --out {out}"
    assert main(words.split()) == 0
    runs = pd.read_csv(out / "runs.csv", index_col="case")
    assert set(runs["experiment"]) == {"dorothea on patients.csv"}
    A, b, _, _ = read_split(Source(patients, "ill"))
    x = np.zeros(3)
    for _ in range(5):
        x += 0.1 * A.T @ (b / (1 + np.exp(b * (A @ x)))) / b.size
    assert_allclose(runs["objective"]["unregularised"], np.logaddexp(0, -b * (A @ x)).mean())
    assert pd.read_csv(out / "claims.csv").empty
    page = (out / "index.html").read_text("utf-8")
    assert "The data is patients.csv" in page
    assert "best test F1" in page
    assert "published, halved" not in page


def test_the_contents_decide_whether_runs_are_reused(patients):
    keys = planned([replaced("mnist-screening", patients, "ill")], scale="smoke")
    PATIENTS.to_csv(patients, index=False, sep=";")
    assert planned([replaced("mnist-screening", patients, "ill")], scale="smoke") == keys
    PATIENTS.assign(a=PATIENTS.a[::-1].to_numpy()).to_csv(patients, index=False)
    assert keys.isdisjoint(planned([replaced("mnist-screening", patients, "ill")], scale="smoke"))


def test_screening_counts_the_users_features(patients):
    measured = first_run(replaced("mnist-screening", patients, "ill"))
    assert 1 <= measured["support"] <= measured["kept"] <= 3


def test_an_image_is_cut_to_its_central_square(tmp_path):
    picture = np.zeros((300, 500, 3), np.uint8)
    picture[:, 100:400] = 51
    io.imsave(tmp_path / "wall.png", picture, check_contrast=False)
    assert_allclose(read_image(tmp_path / "wall.png"), np.full((256, 256), 0.2))
    cases = replaced("image-reconstruction", tmp_path / "wall.png").cases("smoke")
    assert {case["image"] for case in cases} == {"wall.png"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("sensing --data FILE", "experiments: image-reconstruction, mnist-screening, dorothea"),
        ("dorothea --target ill", "need --data"),
        ("dorothea --data FILE --ignore ill", "must have two classes, but it has 40"),
        ("image-reconstruction --data FILE", "patients.csv: it is not a sound image file"),
    ],
)
def test_bad_requests_are_explained(patients, tmp_path, capsys, words, message):
    words = words.replace("FILE", str(patients))
    assert main(["reproduce", *words.split(), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
