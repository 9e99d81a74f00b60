"""The adapter for scikit-learn."""

from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Sparse
from gaugebench.problems.losses.logistic import Logistic
from gaugebench.solvers.peers.base import Peer, Run, has_tasks, is_nonnegative, needs_elastic_net
from gaugebench.solvers.peers.rescaled import Rescaled

_MAX_EPOCHS = 100_000
_MAX_NEWTON_STEPS = 200
_MAX_SAGA_EPOCHS = 10_000


@dataclass(frozen=True)
class Sklearn(Peer):
    """scikit-learn: coordinate descent for the Lasso, LIBLINEAR for sparse logistic regression.

    Least squares goes through ``enet_path`` without input checks or copies, and through the Gram
    matrix if A is dense and tall. LIBLINEAR gets CSR rows, and takes no start. It would penalise
    an intercept and has no elastic net, so those go to SAGA.

    References
    ----------
    https://scikit-learn.org
    """

    name = module = "sklearn"

    def outside_scope(self, problem: Any) -> str | None:
        if isinstance(problem.loss, Logistic) and is_nonnegative(problem):
            return "takes no nonnegative atoms with Logistic"
        is_sparse = isinstance(problem.loss.linear_model.data, Sparse)
        if has_tasks(problem) and is_sparse and find_spec("sklearn") and _release() < (1, 9):
            return "needs scikit-learn 1.9 for a matrix of targets with a sparse A"
        return needs_elastic_net(problem)

    def prepare(self, data: Rescaled) -> Run:
        return (
            _logistic_regression(data) if data.family == "logistic" else _coordinate_descent(data)
        )


def _release() -> tuple[int, ...]:
    return tuple(
        int(number) for number in version("scikit-learn").split(".")[:2] if number.isdigit()
    )


def _coordinate_descent(data: Rescaled) -> Run:
    from sklearn.linear_model import enet_path

    A, b = data.matrix, data.targets
    by_gram = not sparse.issparse(A) and A.shape[0] > A.shape[1] and b.ndim == 1
    weight, l1_share = data.elastic_net
    centring = {}
    if data.has_intercept:
        means = data.column_means()
        centring = {"X_offset": means, "X_scale": 1.0, "sample_weight": data.row_weights}

    def run(tolerance: float) -> tuple[Array, bool]:
        _, path, _, (epochs,) = enet_path(
            A,
            b,
            alphas=[weight],
            l1_ratio=l1_share,
            positive=data.nonnegative,
            precompute=A.T @ A if by_gram else False,
            Xy=A.T @ b if by_gram else None,
            coef_init=data.start.copy().T,
            tol=tolerance,
            max_iter=_MAX_EPOCHS,
            return_n_iter=True,
            check_input=False,
            copy_X=False,
            **centring,
        )
        return path[..., 0].T, epochs < _MAX_EPOCHS

    return run


def _logistic_regression(data: Rescaled) -> Run:
    from sklearn.linear_model import LogisticRegression

    by_saga = data.has_intercept or data.ridge > 0
    stays_dense = by_saga and not sparse.issparse(data.matrix)
    rows = np.ascontiguousarray(data.matrix) if stays_dense else sparse.csr_matrix(data.matrix)
    weight, l1_share = data.elastic_net
    limit = _MAX_SAGA_EPOCHS if by_saga else _MAX_NEWTON_STEPS
    model = LogisticRegression(
        C=1 / (weight * data.targets.size),
        solver="saga" if by_saga else "liblinear",
        fit_intercept=data.has_intercept,
        l1_ratio=l1_share,
        max_iter=limit,
        random_state=0,
    )
    if model.get_params().get("penalty") == "l2":  # before scikit-learn 1.8
        model.set_params(penalty="elasticnet" if by_saga else "l1")

    def run(tolerance: float) -> tuple[Array, bool]:
        model.set_params(tol=tolerance / 10).fit(rows, data.targets, data.row_weights)
        return model.coef_[0], bool(np.max(model.n_iter_) < limit)

    return run
