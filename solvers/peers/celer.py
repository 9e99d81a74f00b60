"""The adapter for celer."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Dense
from gaugebench.problems.losses.logistic import Logistic
from gaugebench.solvers.peers.base import (
    Peer,
    Run,
    has_sparse_intercept,
    has_tasks,
    is_nonnegative,
    needs_elastic_net,
)
from gaugebench.solvers.peers.rescaled import Rescaled

_MAX_WORKING_SETS = 100


@dataclass(frozen=True)
class Celer(Peer):
    """celer: pruned working sets with dual extrapolation, and proximal Newton for logistic loss.

    It is called through ``celer_path`` or ``mtl_path``, with scikit-learn's test for finite data
    turned off.

    Parameters
    ----------
    initial_size : int
        The first working set's size, celer's ``p0``.

    References
    ----------
    https://mathurinm.github.io/celer
    """

    name = module = "celer"
    how_to_install = (
        "install gaugebench[peers] or, from Python 3.14 on and on ARM Linux, a C compiler and celer"
    )

    initial_size: int = 100

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, initial_size=checks.count("initial_size", self.initial_size, 1))

    def outside_scope(self, problem: Any) -> str | None:
        model = problem.loss.linear_model
        if isinstance(problem.loss, Logistic) and (not model.is_plain or is_nonnegative(problem)):
            return "takes no intercept, weights, ridge or nonnegative atoms with Logistic"
        if has_tasks(problem) and (model.ridge > 0 or not isinstance(model.data, Dense)):
            return "takes a matrix of targets only with a dense A and no ridge"
        if has_sparse_intercept(problem) and model.weights is not None:
            return "takes an intercept with weights only on a dense A"
        return needs_elastic_net(problem)

    def prepare(self, data: Rescaled) -> Run:
        initial_size = min(self.initial_size, len(data.start))
        return (_multitask if data.targets.ndim == 2 else _single_task)(data, initial_size)


def _single_task(data: Rescaled, initial_size: int) -> Run:
    from celer import celer_path
    from sklearn import config_context

    is_logistic = data.family == "logistic"
    weight, l1_share = data.elastic_net
    if is_logistic:  # celer's logistic loss is a sum, not a mean
        weight *= data.targets.size
    means = data.column_means() if data.has_intercept else None

    def run(tolerance: float) -> tuple[Array, bool]:
        with config_context(assume_finite=True):
            _, path, _, (n_sets,) = celer_path(
                data.matrix,
                data.targets,
                "logreg" if is_logistic else "lasso",
                alphas=[weight],
                l1_ratio=l1_share,
                positive=data.nonnegative,
                X_offset=means,
                X_scale=1.0,
                coef_init=data.start if data.start.any() else None,
                tol=tolerance,
                p0=initial_size,
                prune=True,
                use_PN=True,
                max_iter=_MAX_WORKING_SETS,
                return_n_iter=True,
            )
        return path[:, 0], n_sets < _MAX_WORKING_SETS

    return run


def _multitask(data: Rescaled, initial_size: int) -> Run:
    from celer.homotopy import mtl_path
    from sklearn import config_context

    def run(tolerance: float) -> tuple[Array, bool]:
        with config_context(assume_finite=True):
            _, path, (gap,) = mtl_path(
                data.matrix,
                data.targets,
                alphas=[data.weight],
                coef_init=data.start.copy().T,
                tol=tolerance,
                p0=initial_size,
                max_iter=_MAX_WORKING_SETS,
            )
        return path[..., 0].T, bool(gap <= tolerance * np.vdot(data.targets, data.targets))

    return run
