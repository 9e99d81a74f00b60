"""Reading a CSV file of 200 MB against `pandas.read_csv`, and refusing one of too many rows."""

import csv
import gzip
import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from .measure import sized

_BYTES = sized(200 * 10**6, 10**5)
# Rows that are repeated up to the size, columns, and how pandas writes and reads them.
_TABLES = {
    "doubles": (5000, 100, {}),  # 17 digits, where the others have 4
    "rounded": (5000, 20, {}),
    "tall": (5000, 3, {}),
    "wide": (100, 5000, {}),
    "integers": (500, 785, {}),  # pixels, most of them zero
    "mixed": (5000, 20, {}),  # with two columns of levels, and missing cells
    "quoted": (5000, 20, {"quoting": csv.QUOTE_ALL}),
    "semicolons": (5000, 20, {"sep": ";", "decimal": ","}),
    "gzipped": (5000, 20, {}),
}
_KINDS = sized([*_TABLES, "ratings"], ["mixed", "ratings"])
_SAMPLES = "gb.read(path, 'y', drop_incomplete=True)"
_ENTRIES = "read_entries(Source(Path(path)))"
# A new process for each reading, since a peak of memory cannot be reset. Imports are not timed.
_SCRIPT = """
import contextlib, json, resource, sys, time
from pathlib import Path
import pandas
with contextlib.suppress(KeyError):  # pandas 3.1 would take up to six threads
    pandas.set_option("mode.max_threads", 1)
{prepare}
path = sys.argv[1]
start = time.perf_counter()
{read}
seconds = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
if sys.platform == "linux":  # where that figure starts from the parent's
    peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
print(json.dumps([seconds, peak]))
"""
_PREPARE = """
import gaugebench as gb
from gaugebench.datasets.files.read import Source, read_entries
gb.read
"""


def _write_table(kind: str) -> Path:
    n_rows, n_columns, options = _TABLES[kind]
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((sized(n_rows, 50), n_columns)))
    frame = frame.add_prefix("x").rename(columns={"x0": "y"})
    if kind == "integers":
        frame = (100 * (frame - 1)).clip(0, 255).astype(int)
    elif kind != "doubles":
        frame = frame.round(5 if kind == "tall" else 3)  # so that the rows are within the limit
    if kind == "mixed":
        frame = frame.mask(rng.random(frame.shape) < 0.001)
        for name in "x1", "x2":
            frame[name] = rng.choice(["north", "south", "west"], len(frame))
    header, _, rows = frame.to_csv(index=False, na_rep="NA", **options).partition("\n")
    path = Path("table.csv.gz" if kind == "gzipped" else "table.csv")
    opener = partial(gzip.open, compresslevel=1) if kind == "gzipped" else open
    with opener(path, "wt", newline="") as file:
        file.writelines([f"{header}\n", *[rows] * (_BYTES // len(rows) + 1)])
    return path


def _write_ratings() -> Path:
    """Write a list like MovieLens's: about 100 of 50,000 films for each user, in 26 bytes a row."""
    rng = np.random.default_rng(0)
    n_rows, n_films = _BYTES // 26, 50_000
    users, films = divmod(np.cumsum(rng.integers(1, 1000, n_rows)), n_films)
    stars, times = rng.integers(1, 11, n_rows) / 2, rng.integers(9 * 10**8, 15 * 10**8, n_rows)
    path = Path("ratings.csv")
    columns = {"userId": users, "movieId": films, "rating": stars, "timestamp": times}
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def _measure(path: Path, read: str) -> list[float]:
    """Return the seconds of one reading, and its process's peak of memory."""
    script = _SCRIPT.format(prepare="" if read.startswith("pandas") else _PREPARE, read=read)
    run = subprocess.run([sys.executable, "-c", script, path], check=True, capture_output=True)
    return json.loads(run.stdout)


class CsvOverPandas:
    """From the file to A and b, or to the observed entries, over pandas's way to a DataFrame.

    Both have one thread. The target is at most 2.
    """

    params = _KINDS
    param_names = ["table"]
    unit = "ratio"
    timeout = 900

    def setup_cache(self) -> dict[str, list[float]]:
        ratios = {}
        for kind in _KINDS:
            if kind == "ratings":
                path, read, options = _write_ratings(), _ENTRIES, {}
            else:
                path, read, options = _write_table(kind), _SAMPLES, _TABLES[kind][2]
            peer = f"pandas.read_csv(path, **{options})"
            rounds = [[_measure(path, read), _measure(path, peer)] for _ in range(sized(3, 1))]
            ours, theirs = np.min(rounds, axis=0)
            ratios[kind] = (ours / theirs).tolist()
            path.unlink()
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
        seconds, _ = _measure(path, f"with contextlib.suppress(ValueError): {_SAMPLES}")
        path.unlink()
        return seconds
