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
            run = marked[position]
            if (near_best := _is_near(run, best)) != run.near_best:
                marked[position] = replace(run, near_best=near_best)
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
    traces = [run.trace for run in runs if {"objective", "gap", "relative_gap"} <= run.trace.keys()]
    if not traces:
        return "unknown"
    own_sizes = [np.abs(trace["objective"]) for trace in traces]
    largest = [sizes[np.isfinite(sizes)].max(initial=0.0) for sizes in own_sizes]
    floors = _LOSS_FLOOR * np.repeat(largest, list(map(len, own_sizes)))
    sizes = np.concatenate(own_sizes)
    gaps = np.concatenate([trace["gap"] for trace in traces])
    relative_gaps = np.concatenate([trace["relative_gap"] for trace in traces])
    telling = (sizes > floors) & (relative_gaps > 0) & np.isfinite(relative_gaps)
    if not telling.any():
        return "unknown"
    scales = gaps[telling] / relative_gaps[telling]
    is_relative_to_objective = np.allclose(scales, sizes[telling], rtol=_ROUNDING, atol=0)
    return "duality" if is_relative_to_objective else "stationarity"
