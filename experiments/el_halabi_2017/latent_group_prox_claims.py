"""Table 1 of El Halabi et al., and what it and section 5.2 say about the two proxes."""

from functools import partial

import numpy as np
import pandas as pd

from gaugebench.experiments.evidence import Interval, all_hold, mean_interval, time_ratio_interval
from gaugebench.reports.claims import Claim, Finding
from gaugebench.runner.store.records import Records

CYCLIC = "cyclic projections"
PROGRAM = "inf-norm prox"
SIZES = (64, 128, 256, 512)
ACCURACIES = (1e-2, 1e-3, 1e-4, 1e-5)

# Published seconds, with a row for each accuracy and a column for each size.
_published = partial(pd.DataFrame, index=ACCURACIES, columns=SIZES)
PUBLISHED_CYCLIC = _published(
    [
        (0.055, 0.103, 0.192, 0.461),
        (0.502, 0.944, 2.038, 4.213),
        (5.234, 9.422, 18.92, 41.21),
        (42.62, 98.13, 170.6, 377.5),
    ]
)
PUBLISHED_PROGRAM = _published(  # the prox and its momentum
    [
        (0.055 + 0.003, 0.137 + 0.005, 0.247 + 0.009, 0.714 + 0.016),
        (0.101 + 0.003, 0.149 + 0.004, 0.360 + 0.008, 1.276 + 0.013),
        (0.252 + 0.006, 0.203 + 0.004, 0.460 + 0.006, 1.857 + 0.016),
        (0.214 + 0.005, 0.428 + 0.009, 0.614 + 0.006, 1.487 + 0.015),
    ]
)

_WHERE = "Section 5.2, Table 1"
_PART_OF_THE_TABLE = Finding("needs every size and accuracy of the paper's table", None)
_LINEAR = "The 95% interval for the exponent, fitted in each trial, lies between 0.5 and 1.5."
_FEW_TRIALS = "An interval needs several trials that agree."
_RACE = "Our ratios of times are shown with their intervals, and decide nothing."
_OTHER_PROGRAMS = (
    "The paper times its own programs, which use Gurobi and bisection. Ours are compiled "
    "projections and an exact search on HiGHS, so our race can neither confirm nor refute theirs."
)


def _has_whole_table(records: Records) -> bool:
    cells = {(run.row["p"], run.row["accuracy"]) for run in records.where(solver=CYCLIC)}
    return len(cells) == len(SIZES) * len(ACCURACIES)


def _grows_linearly(variable: str, records: Records) -> Finding:
    """Fit projections = c p^a (1 / accuracy)^b, and ask whether one exponent rounds to 1."""
    runs = records.where(solver=CYCLIC).frame
    if not _has_whole_table(records):
        return _PART_OF_THE_TABLE
    if "cyclic_projections" not in runs:
        return Finding("these runs did not count projections", None)
    exponents = []
    for _, trial in runs.groupby("trial"):
        values = trial["p"] if variable == "p" else 1 / trial["accuracy"]
        # On a full grid, the slope in one variable alone is that of the joint fit.
        slope, _ = np.polyfit(np.log(values), np.log(trial["cyclic_projections"]), 1)
        exponents.append(slope)
    exponent = mean_interval(exponents)
    measured = f"projections grow with the exponent {exponent:.2f}"
    return all_hold(measured, exponent.is_above(0.5), exponent.is_below(1.5))


def _speed_ups(accuracy: float, records: Records) -> Finding:
    if not _has_whole_table(records):
        return _PART_OF_THE_TABLE
    by_size = {size: _speed_up(records.where(p=size), accuracy) for size in SIZES}
    shown = ", ".join(f"{ratio} at p = {size}" for size, ratio in by_size.items())
    return Finding(f"speed-ups of {shown}", None, inconclusive=True)


def _speed_up(runs: Records, accuracy: float) -> Interval:
    cyclic = runs.where(solver=CYCLIC, accuracy=accuracy).frame["time"]
    program = runs.where(solver=PROGRAM).frame["time"]
    return time_ratio_interval(cyclic, program)


CLAIMS = (
    Claim(
        "The cost of cyclic projections is inversely proportional to the accuracy",
        "ten times the time for each digit: an exponent of 0.98",
        f"Their number grows like a power of 1 / accuracy. {_LINEAR}",
        partial(_grows_linearly, "1 / accuracy"),
        _FEW_TRIALS,
        where=_WHERE,
        figures=("time",),
    ),
    Claim(
        "The cost of cyclic projections is proportional to the dimension",
        "twice the time for twice the size: an exponent of 1.01",
        f"Their number grows like a power of p. {_LINEAR}",
        partial(_grows_linearly, "p"),
        _FEW_TRIALS,
        where=_WHERE,
        figures=("time",),
    ),
    Claim(
        "The inf-norm prox is up to 300 times faster than cyclic projections",
        "up to 300 times; 195 to 275 times at 1e-5 in the table",
        _RACE,
        partial(_speed_ups, 1e-5),
        _OTHER_PROGRAMS,
        kind="timing",
        where=_WHERE,
        figures=("time",),
    ),
    Claim(
        "The inf-norm prox is the faster at every accuracy from 1e-3 on",
        "3.3 to 6.2 times faster at 1e-3",
        _RACE,
        partial(_speed_ups, 1e-3),
        _OTHER_PROGRAMS,
        kind="timing",
        where=_WHERE,
        figures=("time",),
    ),
)
