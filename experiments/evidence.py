"""From trials to verdicts, by intervals: one that spans a threshold decides nothing."""

from gaugebench.reports.claims import Finding
from gaugebench.reports.intervals import (
    Answer,
    Interval,
    mean_interval,
    ratio_interval,
    share_interval,
    time_ratio_interval,
)

__all__ = [
    "Answer",
    "Interval",
    "all_hold",
    "mean_interval",
    "ratio_interval",
    "share_interval",
    "time_ratio_interval",
]


def all_hold(measured: str, *answers: Answer) -> Finding:
    """Judge a claim of several parts: one clear no refutes it, and any doubt leaves it open."""
    if any(answer is not None and not answer for answer in answers):
        return Finding(measured, False)
    if not answers or any(answer is None for answer in answers):
        return Finding(measured, None, inconclusive=True)
    return Finding(measured, True)
