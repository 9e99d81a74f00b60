"""Which runs solved their instance. Stationarity is not enough: a start may be stationary.

References
----------
Moré and Wild, Benchmarking derivative-free optimization algorithms, 2009.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import isfinite, isnan

import numpy as np

from gaugebench.runner.store.records import NO_DUALITY_GAP, Record, Records

SHARE_LEFT = 1e-3  # tau: of the way from the start's objective to the best
_ROUNDING = 1e-9  # objectives this close, relatively, are equal
_LOSS_FLOOR = 1e-4  # below this share of f(0), a duality gap is not relative to the objective


def mark_solved(records: Iterable[Record]) -> Records:
    """Return the records, each with ``near_best`` judged among these runs on its instance."""
    marked = _completed(list(records))
    instances = defaultdict(list)
    for position, run in enumerate(marked):
        if run.ran and run.gap_kind in NO_DUALITY_GAP:
            instances[run.experiment, run.case, run.trial].append(position)
    for positions in instances.values():
        best = min(_least_feasible(marked[position]) for position in positions)
        for position in positions:
            marked[position] = replace(marked[position], near_best=_is_near(marked[position], best))
    return Records(marked)


def _least_feasible(run: Record) -> float:
    """Return the lesser objective of a run's start and end, of those that are feasible."""
    _, objectives = run.judged_points()
    return float(min(objectives[0], objectives[-1]))


def _is_near(run: Record, best: float) -> bool:
    """Apply Moré and Wild's test, f <= best + tau (f(x0) - best).

    An infeasible start may lie below the best, so the way has no sign. If the start's objective
    is infinite or unknown, the way is measured from zero.
    """
    start = run.start_objective if isfinite(run.start_objective) else 0.0
    return bool(run.objective <= best + SHARE_LEFT * abs(start - best) + _ROUNDING * abs(best))


def _completed(records: list[Record]) -> list[Record]:
    """Fill in the certificate's kind and the start's objective where a record lacks them."""
    cases = defaultdict(list)
    for run in records:
        if not run.gap_kind and not isnan(run.objective):  # a run may have no judged point
            cases[run.experiment, run.case].append(run)
    completed = {}
    for runs in cases.values():
        gap_kind = _gap_kind(runs)
        for run in runs:
            start = run.trace["objective"][0] if "objective" in run.trace else run.start_objective
            completed[run] = replace(run, gap_kind=gap_kind, start_objective=float(start))
    return [completed.get(run, run) for run in records]


def _gap_kind(runs: Sequence[Record]) -> str:
    """Tell the kind of a case's certificates from the scale, gap / relative gap, in its traces.

    A duality gap is relative to the objective, and a stationarity residual to a gradient.
    """
    matches: list[bool] = []
    for run in runs:
        if {"objective", "gap", "relative_gap"} <= run.trace.keys():
            sizes = np.abs(run.trace["objective"])
            gaps, relative_gaps = run.trace["gap"], run.trace["relative_gap"]
            floor = _LOSS_FLOOR * sizes[np.isfinite(sizes)].max(initial=0.0)
            telling = (sizes > floor) & (relative_gaps > 0) & np.isfinite(relative_gaps)
            scales = gaps[telling] / relative_gaps[telling]
            matches += np.isclose(scales, sizes[telling], rtol=_ROUNDING, atol=0).tolist()
    if not matches:
        return "unknown"
    return "duality" if all(matches) else "stationarity"
