"""The adapter for CVXPY."""

from dataclasses import dataclass
from itertools import pairwise
from math import sqrt
from typing import Any

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.problems.penalties import Ball, Linear, Power
from gaugebench.problems.problem import Problem
from gaugebench.solvers.peers.base import Peer, Run
from gaugebench.solvers.peers.rescaled import Rescaled
from gaugebench.solvers.requirements import needs


@dataclass(frozen=True)
class Cvxpy(Peer):
    """CVXPY with the interior-point solver Clarabel, for small l1 and group problems.

    A run's time includes CVXPY's reduction of the problem to conic form. It takes no start.

    References
    ----------
    https://www.cvxpy.org
    """

    name = module = "cvxpy"
    forms = (Problem, MinimumGauge)

    def outside_scope(self, problem: Any) -> str | None:
        reason = None
        if isinstance(problem, Problem):
            reason = needs(problem, "penalty", Linear, Power, Ball)
        if isinstance(problem.atoms, L1) and problem.atoms.nonnegative:
            return "takes no nonnegative atoms"
        return reason or needs(problem, "atoms", L1, Groups)

    def prepare(self, data: Rescaled) -> Run:
        import cvxpy as cp

        def run(tolerance: float) -> tuple[Array | None, bool]:
            y = cp.Variable(data.start.size)
            program = _program(cp, data, y)
            criteria = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance / 100)
            try:
                program.solve("CLARABEL", **criteria)
            except cp.SolverError:
                return None, False
            return y.value, program.status == cp.OPTIMAL

        return run


def _program(cp: Any, data: Rescaled, y: Any) -> Any:
    """State the problem in CVXPY, for the variable y."""
    prediction = data.matrix @ y
    b = data.targets
    penalty = data.penalty
    if isinstance(data.atoms, Groups):
        spans = [(start, stop) for start, stop in pairwise(data.atoms.starts) if stop > start]
        gauge = cp.sum([cp.norm(y[start:stop], data.atoms.norm) for start, stop in spans])
    else:
        gauge = cp.norm1(cp.multiply(np.sign(data.atoms.flat_weights(y.size)), y))
    if data.is_logistic:
        loss = cp.sum(cp.logistic(-cp.multiply(b, prediction))) / b.size
    else:
        loss = cp.sum_squares(prediction - b) / (2 * b.size)

    if penalty is None:
        if data.is_logistic:
            return cp.Problem(cp.Minimize(gauge), [loss <= data.level])
        noise = sqrt(2 * b.size * data.level)
        fits = cp.norm(prediction - b) <= noise if noise > 0 else prediction == b
        return cp.Problem(cp.Minimize(gauge), [fits])
    if isinstance(penalty, Ball):
        return cp.Problem(cp.Minimize(loss), [gauge <= penalty.radius])
    if isinstance(penalty, Power):
        power = cp.power(gauge, penalty.exponent) / penalty.exponent
        return cp.Problem(cp.Minimize(loss + penalty.weight * power))
    return cp.Problem(cp.Minimize(loss + penalty.linear_weight * gauge))
