"""The whole reproduction at its smallest scale, as a user runs it."""

import subprocess
import sys

import pandas as pd

from gaugebench.datasets.catalogue import DATASETS
from gaugebench.experiments.registry import EXPERIMENTS
from tests.realdata import require


def test_every_experiment_runs_and_is_reported(tmp_path):
    for dataset in DATASETS:
        require(dataset)
    command = ["reproduce", "--scale", "smoke", "--strict", "--jobs", "1", "--out", tmp_path]
    run = subprocess.run([sys.executable, "-m", "gaugebench", *command], capture_output=True)
    assert run.returncode == 0, (run.stdout + run.stderr).decode()[-4000:]

    runs, claims = pd.read_csv(tmp_path / "runs.csv"), pd.read_csv(tmp_path / "claims.csv")
    assert "failed" not in set(runs["status"])
    assert set(runs.loc[runs["status"] != "skipped", "experiment"]) == set(EXPERIMENTS.names())
    assert set(claims["verdict"]) <= {"reproduced", "differs", "not run"}
    for name in EXPERIMENTS.names():
        suffixes = {path.suffix for path in (tmp_path / name).iterdir()}
        assert suffixes == {".csv", ".md", ".tex", ".png", ".pdf"}, name
