"""Measurements that both papers of Sun and Bach need, made without trusting the solver."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.problems.problem import Problem
from gaugebench.solvers.driver import solve
from gaugebench.solvers.result import Result

PAPER_2020 = "Sun and Bach (2020), Safe screening for the generalized conditional gradient method"
ROUNDING = 1e-16  # stands for a residual of zero, wherever its logarithm is needed


def solution(problem: Problem) -> Result:
    """Solve a convex problem to rounding, without screening and off the record."""
    result = solve(problem, "pairwise-cg", tol=1e-12, max_iter=2000)
    if not result.certificate.confirms(1e-9):
        raise RuntimeError(f"the reference solution has a gap of {result.certificate.gap:.1e}")
    return result


def wrongly_screened(result: Result, best: Array) -> float:
    """Count the nonzeros of the solution that a run screened out; NaN if it did not screen."""
    if result.kept is None:
        return np.nan
    return float(np.count_nonzero(best[~result.kept]))


def checkpoints(n_iter: int) -> list[int]:
    """Return iterations to judge, twenty to a decade."""
    count = 1 + int(20 * np.log10(n_iter))
    return np.unique(np.geomspace(1, n_iter, count).astype(int)).tolist()
