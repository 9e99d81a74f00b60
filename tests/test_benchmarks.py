"""Each benchmark once, on tiny problems. asv would start a process for each, at a second apiece."""

import json
import math
import os
import subprocess
import sys
from itertools import product
from pathlib import Path
from unittest import mock

import pytest
from asv_runner.benchmarks.mark import SkipNotImplemented
from asv_runner.discovery import disc_benchmarks

from gaugebench.experiments.registry import EXPERIMENTS

ROOT = Path(__file__).parents[1]
SMOKE = "GAUGEBENCH_BENCHMARK_SMOKE"
with mock.patch.dict(os.environ, {SMOKE: "1"}):
    BENCHMARKS = {found.name: found for found in disc_benchmarks(str(ROOT / "benchmarks"))}


def measure(benchmark, index):
    """Return one measurement, or None if the benchmark does not apply to those parameters."""
    benchmark.set_param_idx(index)
    declines = benchmark.do_setup()
    try:
        result = None if declines else benchmark.do_run()
    except SkipNotImplemented:
        return None
    finally:
        benchmark.do_teardown()
    return result["samples"][0] if isinstance(result, dict) else result


@pytest.mark.parametrize("name", BENCHMARKS)
def test_it_gives_a_number(name, monkeypatch, tmp_path):
    monkeypatch.setenv(SMOKE, "1")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(EXPERIMENTS, "_added", {})  # some register an experiment
    benchmark = BENCHMARKS[name]
    assert benchmark.check(str(ROOT))
    once = type("Once", (), {"number": 1, "repeat": 1, "warmup_time": 0, "min_run_count": 1})
    benchmark._attr_sources.insert(0, once)
    benchmark.set_cache(benchmark.do_setup_cache())
    count = len(list(product(*benchmark.params)))
    results = [measure(benchmark, index) for index in range(count)]
    numbers = [result for result in results if result is not None]
    if not numbers and not os.environ.get("CI"):
        pytest.skip("it needs a peer or a data set that is not here")
    assert numbers
    assert all(map(math.isfinite, numbers))


def test_asv_runs_them_with_our_configuration(tmp_path):
    settings = json.loads((ROOT / "asv.conf.json").read_text())
    settings |= {"repo": str(ROOT), "benchmark_dir": str(ROOT / settings["benchmark_dir"])}
    (tmp_path / "asv.conf.json").write_text(json.dumps(settings))
    environment = os.environ | {"HOME": str(tmp_path), "USERPROFILE": str(tmp_path)}
    for command in "machine --yes", "run --python=same --quick --bench Import.timeraw_package":
        run = subprocess.run(
            [sys.executable, "-m", "asv", *command.split()],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0, run.stdout + run.stderr
    assert "timeraw_package" in run.stdout
