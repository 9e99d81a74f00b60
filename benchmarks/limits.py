"""How long a caller waits beyond ``max_time``, where a step or a judgement is long."""

import warnings

import numpy as np

import gaugebench as gb

from .measure import seconds, sized
from .private import low_rank


def _completion(side: int, count: int) -> gb.Problem:
    rng = np.random.default_rng(0)
    observed, truth = low_rank.completion(rng, side, 10, count / side**2, noise=1.5)
    radius = np.linalg.norm(truth.left) * np.linalg.norm(truth.right)  # about its nuclear norm
    return gb.Problem(gb.ObservedEntries(observed), gb.Ball(radius), gb.Nuclear())


def _regression(n_rows: int, atoms: gb.Atoms) -> gb.Problem:
    A = np.random.default_rng(0).standard_normal((n_rows, 5 * n_rows))
    return gb.Problem(gb.LeastSquares(A, A[:, ::50].sum(axis=1)), gb.Ball(n_rows / 20), atoms)


def _some_free(size: int) -> gb.L1:
    return gb.L1(np.where(np.arange(size) < size // 20, 0.0, 1.0))


# What is long: the solver, its limit in seconds, and its problem, whose sides shrink by a factor.
CASES = {
    "a judgement": ("low-rank", 10, lambda k: _completion(100_000 // k, 10**7 // k // k)),
    "an SVD": ("fista", 3, lambda k: _completion(5_000 // k, 10**6 // k // k)),
    "a recovery": ("dual-cg", 3, lambda k: _completion(5_000 // k, 10**6 // k // k)),
    "a Lipschitz estimate": ("hybrid-fw-gp", 1, lambda k: _regression(4_000 // k, gb.L1())),
    "unpenalised columns": ("fista", 1, lambda k: _regression(2_000 // k, _some_free(10_000 // k))),
    "a linear program": (
        "gpm[norm=inf]",
        1,
        lambda k: _regression(2_000 // k, gb.TotalVariation()),
    ),
}


class Overrun:
    """Target: at most about a second."""

    params = sized(list(CASES), ["a recovery"])
    param_names = ["long"]
    timeout = 600

    def setup(self, long: str) -> None:
        self.solver, max_time, draw = CASES[long]
        gb.solve(draw(40), self.solver, max_iter=2)  # which loads the kernels
        self.problem, self.max_time = draw(sized(1, 40)), sized(max_time, 0.01)

    def track_seconds(self, long: str) -> float:
        with warnings.catch_warnings(action="ignore"):  # that the limit is too short for an SVD
            waited = seconds(lambda: gb.solve(self.problem, self.solver, max_time=self.max_time))
        return max(waited - self.max_time, 0.0)

    track_seconds.unit = "seconds"
