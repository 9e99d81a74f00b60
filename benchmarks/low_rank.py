"""The default solver on matrix completion at real sizes, to a certified gap of 1e-4."""

import numpy as np
from scipy import sparse

import gaugebench as gb

from .baselines.factored_completion import FactoredCompletion
from .measure import seconds, sized
from .private import low_rank

TOLERANCE = 1e-4
RANK = 10
RATINGS = {"100k": (943, 1_682, 100_000), "1M": (6_040, 3_706, 1_000_000)}  # as in MovieLens


def _ratings(n_rows: int, n_columns: int, count: int) -> sparse.csr_array:
    """Draw entries of variance 1 and rank 10, plus noise of 0.5. Popularity is log-normal."""
    rng = np.random.default_rng(0)

    def by_popularity(size: int) -> np.ndarray:
        popularity = rng.lognormal(sigma=0.8, size=size)
        return rng.choice(size, 2 * count, p=popularity / popularity.sum())

    distinct = np.unique(by_popularity(n_rows) * n_columns + by_popularity(n_columns))
    rows, columns = np.unravel_index(rng.choice(distinct, count, False), (n_rows, n_columns))
    values = rng.normal(0, 0.5, count)
    for _ in range(RANK):  # a term at a time, so that the peak memory is the solver's
        values += rng.normal(size=n_rows)[rows] * rng.normal(0, RANK**-0.5, n_columns)[columns]
    return sparse.csr_array((values, (rows, columns)), (n_rows, n_columns))


def _solve(observed: sparse.sparray, weight: float) -> None:
    problem = gb.Problem(gb.ObservedEntries(observed), gb.Linear(weight), gb.Nuclear())
    status = gb.solve(problem, tol=TOLERANCE, max_time=300).status
    if status != "converged":
        raise RuntimeError(f"the default solver ended as {status}")


def _warm_up() -> None:
    _solve(_ratings(300, 200, 12_000), 15.0)


class Ratings:
    """Targets: 3 times faster than L-BFGS on the factors, and under 500 MB for the process.

    Ours is the caller's wall time, with its certificates. The baseline is told a large enough rank,
    twice the planted one, and is not charged for finding out when to stop.
    """

    params = list(RATINGS)
    param_names = ["entries"]
    timeout = 900

    def setup(self, entries: str) -> None:
        _warm_up()
        self.observed = _ratings(*sized(RATINGS[entries], (70, 90, 1_500)))
        self.weight = sized(0.3, 0.7) * gb.Nuclear().support(self.observed)

    def time_solve(self, entries: str) -> None:
        _solve(self.observed, self.weight)

    def peakmem_solve(self, entries: str) -> None:
        _solve(self.observed, self.weight)

    def track_speedup(self, entries: str) -> float:
        baseline = FactoredCompletion(self.observed, self.weight, 2 * RANK).seconds_to(TOLERANCE)
        return baseline / seconds(lambda: _solve(self.observed, self.weight))

    track_speedup.unit = "ratio"


class HugeMatrix:
    """100,000 x 100,000. Target: solved, in under 2 GB with the caller's own copy of the data."""

    params = [3, 10_000_000]
    param_names = ["entries"]
    timeout = 900

    def setup(self, entries: int) -> None:
        _warm_up()
        side = sized(100_000, 600)
        if entries == 3:
            positions = [0, 5, side - 1], [1, 7, side - 1]
            self.observed, self.weight = sparse.coo_array(([1, 2, 3], positions), (side, side)), 1.5
            return
        rng, density = np.random.default_rng(0), sized(entries / side**2, 0.1)
        self.observed, _ = low_rank.completion(rng, side, RANK, density, noise=0.5 * RANK**0.5)
        self.weight = 0.6 * gb.Nuclear().support(self.observed)  # just above the noise

    def track_seconds(self, entries: int) -> float:
        return seconds(lambda: _solve(self.observed, self.weight))

    track_seconds.unit = "seconds"

    def peakmem_solve(self, entries: int) -> None:
        _solve(self.observed, self.weight)
