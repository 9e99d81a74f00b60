"""The whole reproduction at its smallest scale, as a user runs it."""

import subprocess
import sys

import pandas as pd

from gaugebench.datasets.download import is_cached
from gaugebench.experiments import registry


def test_every_experiment_runs_and_is_reported(tmp_path):
    runnable = {
        name for name in registry.names() if all(map(is_cached, registry.create(name).datasets))
    }
    command = ["reproduce", "--scale", "smoke", "--jobs", "1", "--out", tmp_path]
    run = subprocess.run([sys.executable, "-m", "gaugebench", *command], capture_output=True)
    assert run.returncode == 0, (run.stdout + run.stderr).decode()[-4000:]

    runs, claims = pd.read_csv(tmp_path / "runs.csv"), pd.read_csv(tmp_path / "claims.csv")
    assert "failed" not in set(runs["status"])
    assert set(runs.loc[runs["status"] != "skipped", "experiment"]) == runnable
    assert set(claims["verdict"]) <= {"reproduced", "differs", "inconclusive", "not run"}
    for name in runnable:
        suffixes = {path.suffix for path in (tmp_path / name).iterdir()}
        assert suffixes == {".csv", ".md", ".tex", ".png", ".pdf"}, name
