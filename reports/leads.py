"""Who is faster than whom, beyond the spread of the times. Every table goes by this one rule.

The solvers of a case race on its instances, one for each trial. A solver leads a rival if it solved
every instance that either ran, the two share at least two, and the ratio of their times, instance
by instance, is above 1 beyond doubt. The winner leads every rival.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from math import inf
from typing import NamedTuple

import numpy as np
import pandas as pd

from gaugebench.reports.intervals import TIMING_DRIFT, time_ratio_interval

WINNER_MEANS = (
    "A time is marked as the winner only if its solver solved every trial and leads each rival, "
    "instance by instance, by more than the spread."
)
ROW = "_row"  # the column that says in which row of a table a run is shown
_LEAST_TRIALS = 2  # one has no spread


@dataclass(frozen=True)
class Standing:
    """How one solver did in one race. A rival in neither mapping is too close to call.

    Attributes
    ----------
    case : str
        The case on which the solver ran.
    column : str
        The column that holds the times.
    row : int or None
        The position of the solver's row, if the race is a table's.
    trials, solved : int
        The number of its runs, and of those that solved their instance.
    rivals : int
        The number of other solvers in the race.
    ahead_of, behind : mapping of str to float
        The rivals that it leads, and those that lead it, each with the geometric mean of the slower
        time over the faster. That is infinite if the one behind solved no instance.
    """

    case: str
    solver: str
    column: str
    row: int | None
    trials: int
    solved: int
    rivals: int
    ahead_of: Mapping[str, float]
    behind: Mapping[str, float]

    @property
    def wins(self) -> bool:
        """Whether it has rivals, and leads them all."""
        return 0 < self.rivals == len(self.ahead_of)

    @property
    def is_contested(self) -> bool:
        """Whether it has the rivals and the trials that it takes to win."""
        return self.rivals > 0 and self.trials >= _LEAST_TRIALS


def standings(
    runs: pd.DataFrame, column: str = "time", by: Sequence[str] = ("case",), name: str = "solver"
) -> list[Standing]:
    """Return each solver's standing in each race.

    Parameters
    ----------
    runs : pandas.DataFrame
        A row for each run, as in `Records.frame`. Its column ``solved`` says which runs count.
    column : str
        The column of times.
    by : sequence of str
        The columns that tell the races apart.
    name : str
        The column that tells the rivals apart.
    """
    runs = runs[runs["status"] != "skipped"]
    if runs.empty:
        return []
    seconds = runs[column].astype(float)
    runs = runs.assign(seconds=seconds, solved=runs["solved"].eq(True) & np.isfinite(seconds))
    runs["row"] = runs.get(ROW)
    numbers = runs.groupby(list(by), sort=False, dropna=False).ngroup()
    described = map(_Run._make, runs[list(_Run._fields)].itertuples(index=False, name=None))
    races: dict[int, dict[str, dict[int, _Run]]] = {}
    for number, label, run in zip(numbers, runs[name], described, strict=True):
        races.setdefault(number, {}).setdefault(str(label), {})[run.trial] = run
    return [standing for race in races.values() for standing in _race(race, column)]


class _Run(NamedTuple):
    case: str
    solver: str
    trial: int
    row: int | None
    seconds: float
    solved: bool
    cut_by_time: bool
    machine: str


def _race(entrants: Mapping[str, Mapping[int, _Run]], column: str) -> Iterator[Standing]:
    """Each entrant comes with its runs by trial."""
    leads = {
        (leader, rival): factor
        for leader, rival in permutations(entrants, 2)
        if (factor := _lead(entrants[leader], entrants[rival]))
    }
    for label, runs in entrants.items():
        first = next(iter(runs.values()))
        yield Standing(
            case=first.case,
            solver=first.solver,
            column=column,
            row=first.row,
            trials=len(runs),
            solved=sum(run.solved for run in runs.values()),
            rivals=len(entrants) - 1,
            ahead_of={rival: by for (leader, rival), by in leads.items() if leader == label},
            behind={leader: by for (leader, rival), by in leads.items() if rival == label},
        )


def _lead(leader: Mapping[int, _Run], rival: Mapping[int, _Run]) -> float | None:
    """Return how many times faster the leader is, or None unless that is beyond the spread."""
    if not (rival.keys() <= leader.keys() and all(run.solved for run in leader.values())):
        return None
    pairs = [(leader[trial], run) for trial, run in rival.items()]
    pairs = [(own, other) for own, other in pairs if own.machine == other.machine]
    if len(pairs) < _LEAST_TRIALS:
        return None
    for own, other in pairs:
        if other.cut_by_time and not other.solved and other.seconds < TIMING_DRIFT * own.seconds:
            return None  # the limit may have stopped it a moment from the end
    times = np.array([(own.seconds, other.seconds) for own, other in pairs if other.solved])
    if not times.size:
        return inf
    faster, slower = times.T
    if not (times > 0).all() or faster.sum() >= slower.sum():
        return None
    # An instance that the rival did not solve counts as much as the worst of those it did.
    ratios = slower / faster
    ratios = np.append(ratios, [ratios.max()] * (len(pairs) - len(ratios)))
    interval = time_ratio_interval(ratios, 1)
    # Many trials narrow the interval, but not the spread.
    is_beyond_spread = np.log(ratios).mean() > np.log(ratios).std(ddof=1)
    return interval.estimate if interval.is_above(1) and is_beyond_spread else None
