"""Reading a CSV file of 200 MB against `pandas.read_csv`, and refusing one of too many rows."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from .measure import sized

_BYTES = sized(200 * 10**6, 10**5)
_TABLES = ["doubles", "rounded", "mixed"]
_OURS = "gb.read(path, 'y', drop_incomplete=True)"
_PANDAS = "pandas.read_csv(path)"
# A new process for each reading, since a peak of memory cannot be reset. Imports are not timed.
_SCRIPT = """
import contextlib, json, resource, sys, time
import pandas
import gaugebench as gb
path = sys.argv[1]
{prepare}
start = time.perf_counter()
{read}
seconds = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
if sys.platform == "linux":  # where that figure starts from the parent's
    peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
print(json.dumps([seconds, peak]))
"""


def _write(kind: str) -> None:
    """Write 17 digits in 100 columns; 4 digits in 20; or those with levels and missing cells."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((sized(5000, 50), 100 if kind == "doubles" else 20)))
    frame = frame.add_prefix("x").rename(columns={"x0": "y"})
    if kind != "doubles":
        frame = frame.round(3)
    if kind == "mixed":
        frame = frame.mask(rng.random(frame.shape) < 0.001)
        for name in "x1", "x2":
            frame[name] = rng.choice(["north", "south", "west"], len(frame))
    header, _, rows = frame.to_csv(index=False, na_rep="NA").partition("\n")
    with Path(f"{kind}.csv").open("w", newline="") as file:
        file.writelines([f"{header}\n", *[rows] * (_BYTES // len(rows) + 1)])


def _measure(path: str, read: str) -> list[float]:
    """Return the seconds of one reading, and its process's peak of memory."""
    script = _SCRIPT.format(prepare="gb.read" if "gb." in read else "", read=read)
    run = subprocess.run([sys.executable, "-c", script, path], check=True, capture_output=True)
    return json.loads(run.stdout)


class CsvOverPandas:
    """From the file to A and b, over pandas's way to a DataFrame. The target is at most 2."""

    params = _TABLES
    param_names = ["table"]
    unit = "ratio"
    timeout = 300

    def setup_cache(self) -> dict[str, list[float]]:
        ratios = {}
        for kind in _TABLES:
            _write(kind)
            path = f"{kind}.csv"
            rounds = [[_measure(path, _OURS), _measure(path, _PANDAS)] for _ in range(sized(3, 1))]
            ours, theirs = np.min(rounds, axis=0)
            ratios[kind] = (ours / theirs).tolist()
            Path(path).unlink()
        return ratios

    def track_time_ratio(self, ratios: dict[str, list[float]], kind: str) -> float:
        return ratios[kind][0]

    def track_memory_ratio(self, ratios: dict[str, list[float]], kind: str) -> float:
        return ratios[kind][1]


class TooManyRows:
    """The seconds until a file past the limit of ten million rows is refused."""

    unit = "seconds"

    def track_refusal(self) -> float:
        path = Path("long.csv")
        path.write_text("x,y\n" + "1,2\n" * (10**7 + 1))
        seconds, _ = _measure(str(path), f"with contextlib.suppress(ValueError): {_OURS}")
        path.unlink()
        return seconds
