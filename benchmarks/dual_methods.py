"""Memory and speed of the dual methods."""

import numpy as np

import gaugebench as gb

from .baselines.dense_completion import dense_primal_cg
from .measure import seconds, sized
from .private import low_rank


def _instance(size: int, rank: int, density: float) -> low_rank.Completion:
    return low_rank.completion(np.random.default_rng(0), size, rank, density)


def _problem(instance: low_rank.Completion) -> gb.Problem:
    radius = gb.Nuclear().gauge(instance.truth)
    return gb.Problem(gb.ObservedEntries(instance.observed), gb.Ball(radius), gb.Nuclear())


class CompletionMemory:
    """dual-cg and its certificate on ten million entries. Target at 10,000: under 1 GB.

    The peak is the whole process's, with the caller's own copy of the data.
    """

    params = [10_000, 100_000]
    param_names = ["side"]
    timeout = 1_200

    def setup(self, side: int) -> None:
        self.instance = _instance(
            *sized((side, 100 if side == 10_000 else 10, 1e7 / side**2), (120, 2, 0.2))
        )
        self.problem = _problem(self.instance)

    def peakmem_dual_cg(self, side: int) -> None:
        gb.solve(self.problem, "dual-cg", max_iter=3)


class CompletionSpeed:
    """Ten iterations at 5,000 x 5,000: primal time over dual time, recovery included.

    The target is 5, and 4.2 is published. ``cgm`` shares the dual method's sparse gradient and
    SVD, so that ratio shows what dropping X gains. The dense yardstick shares neither.
    """

    timeout = 1_200
    unit = "ratio"

    def setup(self) -> None:
        for solver in "cgm[line_search=True]", "dual-cg":
            gb.solve(_problem(_instance(120, 2, 0.2)), solver, max_iter=2)
        self.instance = _instance(*sized((5_000, 50, 0.1), (120, 2, 0.2)))
        self.problem, self.n_iter = _problem(self.instance), sized(10, 2)

    def _time(self, solver: str) -> float:
        return gb.solve(self.problem, solver, max_iter=self.n_iter).time

    def track_speedup_over_cgm(self) -> float:
        return self._time("cgm[line_search=True]") / self._time("dual-cg")

    def track_speedup_over_dense_primal(self) -> float:
        observed, radius = self.instance.observed, self.problem.penalty.radius
        primal = seconds(lambda: dense_primal_cg(observed, radius, self.n_iter))
        return primal / self._time("dual-cg")


class BasisPursuitDenoising:
    """level-set to the default tolerance, by inner solver."""

    params = ["fista", "fc-cg"]
    param_names = ["inner"]

    def setup(self, inner: str) -> None:
        rng, rows = np.random.default_rng(0), sized(200, 20)
        A = rng.standard_normal((rows, 5 * rows))
        noise = 0.1 * rng.standard_normal(rows)
        b = A[:, : rows // 10].sum(axis=1) + noise
        self.problem = gb.MinimumGauge(gb.LeastSquares(A, b), noise @ noise / 2)
        gb.solve(self.problem, "level-set", inner=inner, max_iter=2)

    def time_level_set(self, inner: str) -> None:
        gb.solve(self.problem, "level-set", inner=inner)


class PhaseRetrieval:
    """gauge-dual to the default tolerance, with n = 64 and m = 8n."""

    def setup(self) -> None:
        size = sized(64, 6)
        sensing, _, values, _ = low_rank.intensities(np.random.default_rng(0), size, 8 * size)
        self.problem = gb.MinimumGauge(
            gb.LeastSquares(gb.PhaseLift(sensing), values), 0, gb.Trace()
        )
        gb.solve(self.problem, "gauge-dual", max_iter=2)

    def time_gauge_dual(self) -> None:
        gb.solve(self.problem, "gauge-dual")

    def track_iterations(self) -> int:
        return gb.solve(self.problem, "gauge-dual").n_iter
