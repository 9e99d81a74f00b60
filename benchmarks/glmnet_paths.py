"""Whole paths against glmnet, under the protocol of the experiment lasso-path."""

from typing import Any

import numpy as np
from scipy import sparse

import gaugebench as gb

from .measure import sized
from .paths import design_of


class AgainstGlmnet:
    """glmnet's wall time over that of gb.path with the problem's construction; more is better.

    The targets are 3 for the Lasso and 2 for the logistic loss, in geometric mean. Without R, or
    without a data set, the benchmark is skipped.
    """

    params = sized(
        [
            *("Lasso, Dorothea", "Lasso, MNIST", "Lasso, Gaussian"),
            *("logistic, Dorothea", "logistic, MNIST"),
        ],
        ["Lasso, Gaussian"],
    )
    param_names = ["case"]
    unit = "ratio"
    timeout = 900

    def setup(self, case: str) -> None:
        if not hasattr(gb, "Program"):
            raise NotImplementedError("this commit has no glmnet")
        from gaugebench.datasets.download import MissingData
        from gaugebench.experiments.ours.lasso_path import LassoPath

        self.glmnet, self.ours = map(LassoPath().solver, ("glmnet", "gaugebench"))
        if not self.glmnet.version():
            raise NotImplementedError("R with glmnet is not installed")
        try:
            self.path = self._instance(case)
        except MissingData as error:
            raise NotImplementedError(str(error)) from None

    def _instance(self, case: str) -> Any:
        from gaugebench.experiments.ours.lasso_path import instance

        return instance(*case.split(", "), reduced=sized(False, True), seed=0)

    def _seconds(self, solver: gb.Solver) -> float:
        result = gb.solve(self.path, solver, tol=1e-6)
        if result.status != "converged":
            raise RuntimeError(f"the path of {solver.name} ended as {result.status}")
        return result.time

    def track_speedup(self, case: str) -> float:
        rounds = [
            (self._seconds(self.glmnet), self._seconds(self.ours)) for _ in range(sized(3, 1))
        ]
        return min(glmnet for glmnet, _ in rounds) / min(ours for _, ours in rounds)


class OnOtherDesigns(AgainstGlmnet):
    """The same for the Lasso on synthetic designs of other kinds, which have no target."""

    params = sized(["correlated-wide", "correlated-tall", "very-tall", "text"], ["text"])

    def _instance(self, case: str) -> Any:
        from gaugebench.experiments.ours.whole_path import WholePath

        A, b = design_of(case)
        by_column = A if sparse.issparse(A) else np.asfortranarray(A)
        return WholePath.proved(by_column, b, is_logistic=False)
