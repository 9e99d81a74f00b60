"""Rules that both papers of Sun and Bach need: the rate of a residual, and safe screening."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from gaugebench.experiments.evidence import all_hold, mean_interval
from gaugebench.experiments.sun_bach_2020.measurements import ROUNDING, checkpoints
from gaugebench.reports.claims import Claim, Finding
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers.result import Status

Rule = Callable[[Records], Finding]

FLATTEST_SLOPE = -0.8  # leaves 1/t room for its transients, and none for 1/sqrt(t)
RATE_RULE = (
    "A line is fitted to log residual against log t over the last three decades of each run. A "
    "faster fall than 1/t, or one that ends at rounding, counts as a slope of -1. The 95% "
    f"interval of the mean slope over trials lies below {FLATTEST_SLOPE}"
)
FEW_TRIALS = "An interval that spans its threshold needs more trials, and one trial sets none."

_SOLVED = 1e-13  # a residual this far below the first objective is rounding


def requires(iterations: int, *columns: str) -> Callable[[Rule], Rule]:
    """Keep a rule from judging runs that are shorter, or stored without these columns."""

    def guard(rule: Rule) -> Rule:
        def guarded(records: Records) -> Finding:
            if records[0].parameters["iterations"] < iterations:
                return Finding("these runs are too short to tell", None)
            missing = [column for column in columns if column not in records.frame]
            if missing:
                return Finding(f"these runs were stored without {', '.join(missing)}", None)
            return rule(records)

        return guarded

    return guard


def _ends_at_rounding(record: Record, column: str) -> bool:
    """Whether the last residual in a column of the trace is as good as zero."""
    return bool(record.trace[column][-1] <= _SOLVED * abs(record.trace["objective"][0]))


def fitted_slope(record: Record, column: str) -> float:
    """Return the log-log slope of a residual over the last three decades of a run's budget.

    The step is of order 1 / (t + t0), so that is the clock. A run that broke off has no fall.
    """
    budget = record.parameters["iterations"]
    t = np.asarray(record.trace["n_iter"])
    late = (t >= budget / 1000) & np.isin(t, checkpoints(budget))
    if record.status == Status.DIVERGED or late.sum() < 2:
        return 0.0
    clock = t[late] + record.parameters.get("t0", 0)
    residuals = np.maximum(record.trace[column][late], ROUNDING)
    return float(np.polyfit(np.log(clock), np.log(residuals), 1)[0])


def counted_slopes(trials: Iterable[Record], column: str) -> list[float]:
    """Return each trial's slope, but no less than -1: O(1/t) is only a bound from above."""
    return [
        -1.0 if _ends_at_rounding(record, column) else max(fitted_slope(record, column), -1.0)
        for record in trials
    ]


def slopes_by_case(records: Records, column: str) -> dict[str, list[float]]:
    """Return the `counted_slopes` of each case's trials."""
    cases = dict.fromkeys(record.case for record in records)
    return {case: counted_slopes(records.where(case=case), column) for case in cases}


def falls_as_one_over_t(slopes: Mapping[str, list[float]]) -> Finding:
    """Apply `RATE_RULE` to named curves, each with a slope from every trial."""
    intervals = {name: mean_interval(trials) for name, trials in slopes.items()}
    flattest = max(intervals, key=lambda name: intervals[name].estimate)
    answers = [interval.is_below(FLATTEST_SLOPE) for interval in intervals.values()]
    measured = f"the flattest slope is {intervals[flattest]:.2f}, for {flattest}"
    return all_hold(measured, *answers)


def _nothing_lost(records: Records) -> Finding:
    runs = records.frame
    lost = runs["wrongly_screened"].sum()
    screening = (runs["kept"] < runs["features"]).sum()
    measured = f"{lost:.0f} lost; {screening} of {len(runs)} runs screened something"
    return Finding(measured, bool(lost == 0) if screening else None)


SAFETY = Claim(
    "No feature of the solution is screened",
    "no true nonzero is wrongly called a zero",
    "Every nonzero of a solution found without screening, to a relative gap of 1e-9, is kept.",
    _nothing_lost,
    kind="theorem",
    where="Theorem 2",
)
