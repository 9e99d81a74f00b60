"""The adapter for skglm."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.problem import Problem
from gaugebench.solvers.peers.base import Peer, Run, needs_lasso
from gaugebench.solvers.peers.rescaled import Rescaled
from gaugebench.solvers.requirements import needs


@dataclass(frozen=True)
class Skglm(Peer):
    """skglm: working sets with Anderson coordinate descent, or proximal Newton for logistic loss.

    Its solvers are called directly, which spares the estimators' input checks.

    Parameters
    ----------
    initial_size : int
        The first working set's size, skglm's ``p0``.
    gram : bool
        Use greedy descent on the Gram matrix of all nonzero columns instead, which pays for
        least squares on a tall A with a small weight.

    References
    ----------
    https://contrib.scikit-learn.org/skglm
    """

    name = module = "skglm"

    initial_size: int = 100
    gram: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, initial_size=checks.count("initial_size", self.initial_size, 1))
        checks.one_of("gram", self.gram, (True, False))

    def outside_scope(self, problem: Problem) -> str | None:
        if self.gram:
            return needs_lasso(problem) or needs(problem, "loss", LeastSquares)
        return needs_lasso(problem)

    def prepare(self, data: Rescaled) -> Run:
        return _greedy_on_gram(data) if self.gram else _working_sets(data, self.initial_size)


def _working_sets(data: Rescaled, initial_size: int) -> Run:
    from skglm import datafits, penalties, solvers

    # The limits on inner iterations end a run whose tolerance rounding puts out of reach.
    if data.is_logistic:
        method = partial(solvers.ProxNewton, max_pn_iter=50)
        datafit = datafits.Logistic()
    else:
        method = partial(solvers.AndersonCD, max_epochs=2000)
        datafit = datafits.Quadratic()
    prediction = data.matrix @ data.start

    def run(tolerance: float) -> tuple[Array, bool]:
        goal = tolerance * data.weight
        solver = method(p0=initial_size, tol=goal, max_iter=100, fit_intercept=False)
        penalty = penalties.L1(data.weight)
        y, _, violation = solver.solve(
            data.matrix, data.targets, datafit, penalty, data.start.copy(), prediction.copy()
        )
        return y, violation <= goal

    return run


def _greedy_on_gram(data: Rescaled) -> Run:
    from skglm import penalties, solvers

    norm = sparse.linalg.norm if sparse.issparse(data.matrix) else np.linalg.norm
    used = np.flatnonzero(norm(data.matrix, axis=0))  # GramCD divides by each column's norm
    matrix = data.matrix[:, used]

    def run(tolerance: float) -> tuple[Array, bool]:
        goal = tolerance * data.weight
        y = np.zeros(data.start.size)
        solver = solvers.GramCD(tol=goal, max_iter=10_000, fit_intercept=False)
        y[used], _, violation = solver.solve(
            matrix, data.targets, None, penalties.L1(data.weight), data.start[used]
        )
        return y, violation <= goal

    return run
