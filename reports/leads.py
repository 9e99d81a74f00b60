"""Who is faster than whom, beyond the spread of the times. Every table goes by this one rule.

The solvers of a case race on its instances, one for each trial. A solver leads a rival if it solved
every instance that either ran, the two share at least two, and the ratio of their times, instance
by instance, is above 1 beyond doubt. The winner leads every rival.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf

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
    runs = runs.assign(
        _seconds=seconds,
        _solved=runs["solved"].eq(True) & np.isfinite(seconds),
    )
    races = runs.groupby(list(by), sort=False, dropna=False)
    return [standing for _, race in races for standing in _race(race, column, name)]


def _race(runs: pd.DataFrame, column: str, name: str) -> list[Standing]:
    entrants = {str(label): own for label, own in runs.groupby(name, sort=False)}
    trials = {label: _by_trial(own) for label, own in entrants.items()}
    leads = {
        (leader, rival): factor
        for leader in entrants
        for rival in entrants
        if leader != rival and (factor := _lead(trials[leader], trials[rival]))
    }
    return [
        Standing(
            case=str(own["case"].iloc[0]),
            solver=str(own["solver"].iloc[0]),
            column=column,
            row=int(own[ROW].iloc[0]) if ROW in own else None,
            trials=len(own),
            solved=int(own["_solved"].sum()),
            rivals=len(entrants) - 1,
            ahead_of={rival: by for (leader, rival), by in leads.items() if leader == label},
            behind={leader: by for (leader, rival), by in leads.items() if rival == label},
        )
        for label, own in entrants.items()
    ]


@dataclass(frozen=True)
class _Run:
    seconds: float
    solved: bool
    cut_by_time: bool
    machine: str


def _by_trial(runs: pd.DataFrame) -> dict[int, _Run]:
    columns = runs[["trial", "_seconds", "_solved", "cut_by_time", "machine"]]
    return {trial: _Run(*rest) for trial, *rest in columns.itertuples(index=False)}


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
