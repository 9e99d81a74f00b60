"""The adapter for skglm."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.solvers.peers.base import (
    Peer,
    Run,
    has_sparse_intercept,
    has_tasks,
    needs_elastic_net,
)
from gaugebench.solvers.peers.rescaled import FAMILIES, Rescaled
from gaugebench.solvers.requirements import needs


@dataclass(frozen=True)
class Skglm(Peer):
    """skglm: working sets with Anderson coordinate descent, or with proximal Newton steps.

    The latter are for logistic and Poisson loss.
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
    losses = tuple(FAMILIES)

    initial_size: int = 100
    gram: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, initial_size=checks.count("initial_size", self.initial_size, 1))
        checks.one_of("gram", self.gram, (True, False))

    def outside_scope(self, problem: Any) -> str | None:
        model = problem.loss.linear_model
        if model.weights is not None and not isinstance(problem.loss, LeastSquares):
            return "takes weights only with LeastSquares"
        if has_tasks(problem) and model.ridge > 0:
            return "takes no ridge with a matrix of targets"
        if has_sparse_intercept(problem) and model.weights is not None:
            # Its WeightedQuadratic does not compile for sparse data.
            return "takes an intercept with weights only on a dense A"
        if self.gram and (has_tasks(problem) or has_sparse_intercept(problem)):
            return "with gram, takes no matrix of targets, and an intercept only on a dense A"
        if self.gram:
            return needs_elastic_net(problem) or needs(problem, "loss", LeastSquares)
        return needs_elastic_net(problem)

    def prepare(self, data: Rescaled) -> Run:
        return _greedy_on_gram(data) if self.gram else _working_sets(data, self.initial_size)


def _working_sets(data: Rescaled, initial_size: int) -> Run:
    method, datafit = _method_and_datafit(data)
    prediction = data.matrix @ data.start
    start = data.start
    if data.has_intercept:  # it is the last unknown
        start = np.concatenate([start, np.zeros_like(start[:1])])

    def run(tolerance: float) -> tuple[Array, bool]:
        goal = tolerance * data.weight
        solver = method(p0=initial_size, tol=goal, max_iter=100, fit_intercept=data.has_intercept)
        y, _, violation = solver.solve(
            data.matrix, data.targets, datafit, _penalty(data), start.copy(), prediction.copy()
        )
        return y[: len(data.start)], violation <= goal

    return run


def _method_and_datafit(data: Rescaled) -> tuple[Any, Any]:
    from skglm import datafits, solvers

    # The limits on inner iterations end a run whose tolerance rounding puts out of reach.
    newton = partial(solvers.ProxNewton, max_pn_iter=50)
    descent = partial(solvers.AndersonCD, max_epochs=2000)
    if data.targets.ndim == 2:
        return partial(solvers.MultiTaskBCD, max_epochs=2000), datafits.QuadraticMultiTask()
    if data.family == "logistic":
        return newton, datafits.Logistic()
    if data.family == "poisson":
        return newton, datafits.Poisson()
    if data.family == "huber":
        return descent, datafits.Huber(data.delta)
    return descent, datafits.Quadratic()


def _penalty(data: Rescaled) -> Any:
    from skglm import penalties

    if data.targets.ndim == 2:
        return penalties.L2_1(data.weight)
    if data.ridge > 0:
        return penalties.L1_plus_L2(*data.elastic_net, data.nonnegative)
    return penalties.L1(data.weight, data.nonnegative)


def _greedy_on_gram(data: Rescaled) -> Run:
    from skglm import solvers

    norm = sparse.linalg.norm if sparse.issparse(data.matrix) else np.linalg.norm
    used = np.flatnonzero(norm(data.matrix, axis=0))  # GramCD divides by each column's norm
    matrix = data.matrix[:, used]

    def run(tolerance: float) -> tuple[Array, bool]:
        goal = tolerance * data.weight
        y = np.zeros(data.start.size)
        solver = solvers.GramCD(tol=goal, max_iter=10_000, fit_intercept=False)
        y[used], _, violation = solver.solve(
            matrix, data.targets, None, _penalty(data), data.start[used]
        )
        return y, violation <= goal

    return run
