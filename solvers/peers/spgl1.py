"""The adapter for SPGL1."""

import io
from contextlib import redirect_stdout
from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.sparse.linalg import norm as sparse_norm

from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.solvers.peers.base import Peer, Run, needs_l1
from gaugebench.solvers.peers.rescaled import Rescaled
from gaugebench.solvers.requirements import needs, needs_signed_l1

# SPGL1 overruns its history arrays when it meets an iteration limit of 10,000 or more. So products
# limit a run, and since a step takes at least two, the same number of steps is never reached.
_MAX_PRODUCTS = 60_000


@dataclass(frozen=True)
class Spgl1(Peer):
    """SPGL1: spectral projected gradient on an l1 ball, and root finding for the least l1 norm.

    References
    ----------
    https://github.com/drrelyea/spgl1
    """

    name = module = "spgl1"
    forms = (Problem, MinimumGauge)

    def outside_scope(self, problem: Any) -> str | None:
        reason = needs(problem, "loss", LeastSquares) or needs_signed_l1(problem)
        if problem.loss.linear_model.ridge > 0:
            return "takes no ridge"
        if isinstance(problem, Problem):
            if problem.penalty.max_level == 0:
                return "needs a positive radius"
            reason = reason or needs(problem, "penalty", Ball)
        return reason or needs_l1(problem)

    def prepare(self, data: Rescaled) -> Run:
        from spgl1 import spgl1

        constraint: dict[str, Any]
        if data.penalty is None:
            constraint = {"sigma": sqrt(2 * data.targets.size * data.level)}
        else:
            constraint = {"tau": data.penalty.max_level}

        weights = _l1_weights(data)
        if weights is not None:  # SPGL1's unknown is then y / weights
            constraint["weights"] = weights
            data = data._replace(
                matrix=data.matrix @ sparse.diags_array(weights), start=data.start / weights
            )
        operator, targets = aslinearoperator(data.matrix), data.targets
        if data.has_intercept:
            roots = np.ones(targets.size) if data.row_weights is None else np.sqrt(data.row_weights)
            means = aslinearoperator(roots[:, None]) @ aslinearoperator(data.column_means()[None])
            operator = aslinearoperator(sparse.diags_array(roots) @ data.matrix) - means
            targets = roots * targets
        # Without this, SPGL1's np.isreal(operator).all() fails on recent NumPy and SciPy.
        operator.imag = np.float64(0)

        def run(tolerance: float) -> tuple[Array, bool]:
            criteria = dict.fromkeys(("opt_tol", "bp_tol", "ls_tol"), tolerance)
            with redirect_stdout(io.StringIO()):  # it prints whatever its verbosity
                y, _, _, report = spgl1(
                    operator,
                    targets,
                    x0=data.start.copy(),
                    iter_lim=_MAX_PRODUCTS,
                    max_matvec=_MAX_PRODUCTS,
                    **constraint,
                    **criteria,
                )
            y = y if weights is None else y * weights
            return y, report["nprodA"] + report["nprodAt"] <= _MAX_PRODUCTS

        return run


def _l1_weights(data: Rescaled) -> Array | None:
    """Return weights to hand to SPGL1, unless the columns are more even with them folded in.

    A gradient method slows down as the lengths of the columns spread.
    """
    weights = 1 / data.synthesis.diagonal()
    norm = sparse_norm if sparse.issparse(data.matrix) else np.linalg.norm
    lengths = norm(data.matrix, axis=0)
    is_used = lengths > 0
    if np.ptp(weights) == 0 or not is_used.any():
        return None
    spreads = [np.log(each[is_used]).std() for each in (lengths * weights, lengths)]
    return weights if spreads[0] < spreads[1] else None
