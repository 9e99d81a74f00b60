"""The adapter for CVXPY."""

from dataclasses import dataclass
from itertools import pairwise
from math import sqrt
from typing import Any

import numpy as np
from scipy import sparse

from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.problems.penalties import Ball, Linear, Power
from gaugebench.problems.problem import Problem
from gaugebench.solvers.peers.base import Peer, Run
from gaugebench.solvers.peers.rescaled import FAMILIES, Rescaled
from gaugebench.solvers.requirements import needs


@dataclass(frozen=True)
class Cvxpy(Peer):
    """CVXPY with the interior-point solver Clarabel, for small l1 and group models.

    A run's time includes CVXPY's reduction of the problem to conic form. It takes no start.

    References
    ----------
    https://www.cvxpy.org
    """

    name = module = "cvxpy"
    forms = (Problem, MinimumGauge)
    losses = tuple(FAMILIES)

    def outside_scope(self, problem: Any) -> str | None:
        reason = None
        if isinstance(problem, Problem):
            reason = needs(problem, "penalty", Linear, Power, Ball)
        return reason or needs(problem, "atoms", L1, Groups)

    def prepare(self, data: Rescaled) -> Run:
        import cvxpy as cp

        def run(tolerance: float) -> tuple[Array | None, bool]:
            y = cp.Variable(data.start.shape, nonneg=data.nonnegative)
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
    loss, residual = _loss(cp, data, y)
    gauge = _gauge(cp, data, y)
    penalty = data.penalty
    if penalty is None:
        if residual is None:
            return cp.Problem(cp.Minimize(gauge), [loss <= data.level])
        noise = sqrt(2 * len(data.targets) * data.level)
        fits = cp.norm(residual) <= noise if noise > 0 else residual == 0
        return cp.Problem(cp.Minimize(gauge), [fits])
    if isinstance(penalty, Ball):
        return cp.Problem(cp.Minimize(loss), [gauge <= penalty.radius])
    if isinstance(penalty, Power):
        power = cp.power(gauge, penalty.exponent) / penalty.exponent
        return cp.Problem(cp.Minimize(loss + penalty.weight * power))
    return cp.Problem(cp.Minimize(loss + penalty.linear_weight * gauge))


def _gauge(cp: Any, data: Rescaled, y: Any) -> Any:
    if y.ndim == 2:
        return cp.sum(cp.norm(y, axis=1))
    if isinstance(data.atoms, Groups):
        spans = [(start, stop) for start, stop in pairwise(data.atoms.starts) if stop > start]
        return cp.sum([cp.norm(y[start:stop], data.atoms.norm) for start, stop in spans])
    return cp.norm1(cp.multiply(np.sign(data.atoms.flat_weights(y.size)), y))


def _loss(cp: Any, data: Rescaled, y: Any) -> tuple[Any, Any]:
    """Return the loss; and for least squares a residual, whose norm is the better constraint."""
    b = data.targets
    n_rows = len(b)
    t = data.matrix @ y
    if data.has_intercept:
        t = t + np.ones((n_rows, 1)) @ cp.Variable((1, *b.shape[1:]))
    weights = np.ones(n_rows) if data.row_weights is None else data.row_weights
    x = cp.vec(data.synthesis @ y, order="C")

    if data.family == "squares":
        residual = cp.vec(sparse.diags_array(np.sqrt(weights)) @ (t - b), order="C")
        if data.ridge > 0:
            residual = cp.hstack([residual, sqrt(n_rows * data.ridge) * x])
        return cp.sum_squares(residual) / (2 * n_rows), residual
    if data.family == "logistic":
        rows = cp.logistic(-cp.multiply(b, t))
    elif data.family == "huber":
        rows = cp.huber(t - b, data.delta) / 2
    else:
        rows = cp.exp(t) - cp.multiply(b, t)
    loss = weights @ rows / n_rows
    return (loss + data.ridge / 2 * cp.sum_squares(x) if data.ridge > 0 else loss), None
