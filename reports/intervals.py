"""Confidence intervals over trials, on which both verdicts and a table's winners rest."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, stdtrit

_TAIL = 0.025  # on each side, which makes 95% intervals
TIMING_DRIFT = 1.25  # how far load and caches may move a ratio of times, in all trials alike

Answer = bool | None
"""Yes, no, or None where the measurements do not separate the two."""


class Interval(NamedTuple):
    """An estimate between its confidence limits."""

    low: float
    estimate: float
    high: float

    def is_above(self, threshold: float) -> Answer:
        """Whether the true value exceeds a threshold."""
        if self.low > threshold:
            return True
        return False if self.high <= threshold else None

    def is_below(self, threshold: float) -> Answer:
        """Whether the true value is under a threshold."""
        if self.high < threshold:
            return True
        return False if self.low >= threshold else None

    def __format__(self, spec: str) -> str:
        spec = spec or ".3g"
        if not np.isfinite(self.high):
            return format(self.estimate, spec)
        return f"{self.estimate:{spec}} ({self.low:{spec}} to {self.high:{spec}})"


def mean_interval(samples: ArrayLike) -> Interval:
    """Return Student's interval for the mean of independent trials; one trial sets no limits."""
    values = np.asarray(samples, float)
    mean = float(values.mean())
    if values.size < 2 or not np.isfinite(mean):
        return Interval(-np.inf, mean, np.inf)
    standard_error = values.std(ddof=1) / np.sqrt(values.size)
    margin = float(stdtrit(values.size - 1, 1 - _TAIL) * standard_error)
    return Interval(mean - margin, mean, mean + margin)


def ratio_interval(numerators: ArrayLike, denominators: ArrayLike) -> Interval:
    """Return an interval for the geometric mean of ratios, with a pair from each trial."""
    with np.errstate(all="ignore"):
        logarithms = np.log(np.asarray(numerators, float) / np.asarray(denominators, float))
        low, estimate, high = np.exp(mean_interval(logarithms)).tolist()
    return Interval(low, estimate, high)


def time_ratio_interval(numerators: ArrayLike, denominators: ArrayLike) -> Interval:
    """Return `ratio_interval` for interleaved timings, widened by what repeats cannot reveal."""
    low, estimate, high = ratio_interval(numerators, denominators)
    return Interval(low / TIMING_DRIFT, estimate, high * TIMING_DRIFT)


def share_interval(successes: int, trials: int) -> Interval:
    """Return the Clopper-Pearson interval for a probability of success."""
    failures = trials - successes
    low = betaincinv(successes, failures + 1, _TAIL) if successes else 0.0
    high = betaincinv(successes + 1, failures, 1 - _TAIL) if failures else 1.0
    return Interval(float(low), successes / trials, float(high))
