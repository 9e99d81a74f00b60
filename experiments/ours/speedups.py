"""Rules on speed-ups, which come with a row for each trial and a column for each case."""

import numpy as np
import pandas as pd

from gaugebench.experiments.evidence import all_hold, time_ratio_interval
from gaugebench.reports.claims import Finding


def faster_on_every_case(speedups: pd.DataFrame) -> Finding:
    """Whether each case's speed-up is above 1."""
    intervals = [time_ratio_interval(speedups[case], 1) for case in speedups]
    measured = ", ".join(f"{interval:.1f}" for interval in intervals)
    return all_hold(measured, *(interval.is_above(1) for interval in intervals))


def faster_by(factor: float, speedups: pd.DataFrame) -> Finding:
    """Whether the geometric mean over the cases is above a factor."""
    with np.errstate(divide="ignore"):
        geometric_means = np.exp(np.log(speedups.to_numpy(float)).mean(axis=1))
    interval = time_ratio_interval(geometric_means, 1)
    return all_hold(f"{interval:.1f}", interval.is_above(factor))
