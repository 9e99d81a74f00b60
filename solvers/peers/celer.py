"""The adapter for celer."""

from dataclasses import dataclass

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.problem import Problem
from gaugebench.solvers.peers.base import Peer, Run, needs_lasso
from gaugebench.solvers.peers.rescaled import Rescaled

_MAX_WORKING_SETS = 100


@dataclass(frozen=True)
class Celer(Peer):
    """celer: pruned working sets with dual extrapolation, and proximal Newton for logistic loss.

    It is called through ``celer_path``, with scikit-learn's test for finite data turned off.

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

    def outside_scope(self, problem: Problem) -> str | None:
        return needs_lasso(problem)

    def prepare(self, data: Rescaled) -> Run:
        from celer import celer_path
        from sklearn import config_context

        # celer's logistic loss is a sum, not a mean.
        weight = data.targets.size * data.weight if data.is_logistic else data.weight

        def run(tolerance: float) -> tuple[Array, bool]:
            with config_context(assume_finite=True):
                _, path, _, (n_sets,) = celer_path(
                    data.matrix,
                    data.targets,
                    "logreg" if data.is_logistic else "lasso",
                    alphas=[weight],
                    coef_init=data.start if data.start.any() else None,
                    tol=tolerance,
                    p0=min(self.initial_size, data.start.size),
                    prune=True,
                    use_PN=True,
                    max_iter=_MAX_WORKING_SETS,
                    return_n_iter=True,
                )
            return path[:, 0], n_sets < _MAX_WORKING_SETS

        return run
