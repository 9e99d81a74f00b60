"""The adapter for scikit-learn."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gaugebench.numerics.checks import Array
from gaugebench.problems.problem import Problem
from gaugebench.solvers.peers.base import Peer, Run, needs_lasso
from gaugebench.solvers.peers.rescaled import Rescaled

_MAX_EPOCHS = 100_000
_MAX_NEWTON_STEPS = 200


@dataclass(frozen=True)
class Sklearn(Peer):
    """scikit-learn: coordinate descent for the Lasso, LIBLINEAR for sparse logistic regression.

    The Lasso goes through ``lasso_path`` without input checks or copies, and through the Gram
    matrix if A is dense and tall. LIBLINEAR gets CSR rows, and takes no start.

    References
    ----------
    https://scikit-learn.org
    """

    name = module = "sklearn"

    def outside_scope(self, problem: Problem) -> str | None:
        return needs_lasso(problem)

    def prepare(self, data: Rescaled) -> Run:
        return _liblinear(data) if data.is_logistic else _coordinate_descent(data)


def _coordinate_descent(data: Rescaled) -> Run:
    from sklearn.linear_model import lasso_path

    A, b = data.matrix, data.targets
    by_gram = not sparse.issparse(A) and A.shape[0] > A.shape[1]

    def run(tolerance: float) -> tuple[Array, bool]:
        _, path, _, (epochs,) = lasso_path(
            A,
            b,
            alphas=[data.weight],
            precompute=A.T @ A if by_gram else False,
            Xy=A.T @ b if by_gram else None,
            coef_init=data.start.copy(),
            tol=tolerance,
            max_iter=_MAX_EPOCHS,
            return_n_iter=True,
            check_input=False,
            copy_X=False,
        )
        return path[:, 0], epochs < _MAX_EPOCHS

    return run


def _liblinear(data: Rescaled) -> Run:
    from sklearn.linear_model import LogisticRegression

    rows = sparse.csr_matrix(data.matrix)
    model = LogisticRegression(
        C=1 / (data.weight * data.targets.size),
        solver="liblinear",
        fit_intercept=False,
        max_iter=_MAX_NEWTON_STEPS,
        random_state=0,
    )
    if model.get_params().get("penalty") == "l2":  # before scikit-learn 1.8
        model.set_params(penalty="l1")
    else:
        model.set_params(l1_ratio=1)

    def run(tolerance: float) -> tuple[Array, bool]:
        model.set_params(tol=tolerance / 10).fit(rows, data.targets)
        return model.coef_[0], bool(np.max(model.n_iter_) < _MAX_NEWTON_STEPS)

    return run
