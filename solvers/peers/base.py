"""What the adapters share: the tolerances that they try, and the problems that they take."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, ClassVar

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Dense, Identity, Sparse
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.logistic import Logistic
from gaugebench.problems.penalties import Linear
from gaugebench.problems.problem import Problem
from gaugebench.solvers.black_box import BlackBox
from gaugebench.solvers.peers.rescaled import Rescaled, rescale
from gaugebench.solvers.requirements import needs, needs_real_vector

Run = Callable[[float], tuple[Array | None, bool]]
"""From a tolerance to the peer's answer, if it has one, and whether it met that tolerance."""


@dataclass
class _Calls:
    """A package's calls on one problem: ``tolerances`` holds one for each effort worth trying."""

    data: Rescaled
    run: Run
    tolerances: list[float]


@dataclass(frozen=True)
class Peer(BlackBox):
    """Another Python package's solver, with a tighter tolerance at each effort.

    Importing it, and putting the data in its best layout, are part of the untimed set-up.

    Parameters
    ----------
    coarse_until : float
        The tolerances start at 0.1, fall a hundredfold at a time as far as this one, and by
        sqrt(10) from there. Each adapter scales them to be of the order of the relative gap.
        Lowering it saves runs when ``tol`` is far below it.
    """

    module: ClassVar[str]
    losses: ClassVar[tuple[type, ...]] = LeastSquares, Logistic
    how_to_install: ClassVar[str] = "install gaugebench[peers]"
    needs_feasible_start = False
    max_effort = 28  # the steps of sqrt(10) from 0.1 to 1e-15

    coarse_until: float = 0.1

    def __post_init__(self) -> None:
        checks.store(self, coarse_until=checks.positive("coarse_until", self.coarse_until))

    @abstractmethod
    def outside_scope(self, problem: Any) -> str | None:
        """Return the reason why the package cannot state the problem, or None."""

    @abstractmethod
    def prepare(self, data: Rescaled) -> Run:
        """Import the package, and return the call that is timed."""

    def unsupported(self, problem: Any) -> str | None:
        reason = needs(problem, "loss", *self.losses) or _needs_vector_or_rows(problem)
        if reason:
            return reason
        if not isinstance(problem.loss.linear_model.data, Dense | Sparse | Identity):
            return "needs A as a dense or sparse matrix"
        if isinstance(problem, Problem):
            reason = needs(problem, "sparsifier", None)
        reason = reason or self.outside_scope(problem)
        if reason is None and find_spec(self.module) is None:
            return f"needs {self.module}, which is not installed: {self.how_to_install}"
        return reason

    def set_up(self, problem: Any, x0: Array) -> _Calls:
        with warnings.catch_warnings(action="ignore"):
            data = rescale(problem, x0)
            return _Calls(data, self.prepare(data), list(tolerances(self.coarse_until)))

    def solve(self, calls: _Calls, x0: Array, effort: int) -> Array | None:
        if effort >= len(calls.tolerances):
            return None
        with warnings.catch_warnings(action="ignore"):
            answer, met = calls.run(calls.tolerances[effort])
        if not met:  # it reached its own limit on work, and would again at a tighter tolerance
            del calls.tolerances[effort + 1 :]
        return answer

    def restore(self, calls: _Calls, answer: Array) -> Array:
        return calls.data.restore(answer)


def tolerances(coarse_until: float) -> Iterator[float]:
    """Yield the tolerances to try, from 0.1 down to 1e-15, where rounding takes over."""
    half_decades = 2
    while half_decades <= 30:
        yield 10 ** (-half_decades / 2)
        hundredth = 10 ** (-half_decades / 2 - 2)
        half_decades += 4 if hundredth >= 0.99 * coarse_until else 1  # 0.99 allows for rounding


def has_tasks(problem: Any) -> bool:
    """Whether the targets are a matrix."""
    return problem.loss.linear_model.b.ndim == 2


def has_sparse_intercept(problem: Any) -> bool:
    """Whether there is an intercept that centring cannot remove without filling the matrix."""
    model = problem.loss.linear_model
    return model.has_intercept and isinstance(model.data, Sparse)


def is_nonnegative(problem: Any) -> bool:
    """Whether the atoms are `L1` with one sign."""
    return isinstance(problem.atoms, L1) and problem.atoms.nonnegative


def needs_l1(problem: Any) -> str | None:
    """Require an l1 gauge that leaves no coordinate free."""
    if isinstance(problem.atoms, L1) and not problem.atoms.flat_weights(1).all():
        return "needs every weight to be positive"
    return needs(problem, "atoms", L1)


def needs_elastic_net(problem: Any) -> str | None:
    """Require the penalty of the Lasso, or of the multitask Lasso, with or without a ridge."""
    if problem.penalty.is_zero:
        return "needs a penalty with a positive weight"
    reason = needs(problem, "penalty", Linear)
    if reason or has_tasks(problem):
        return reason
    if reason := needs_l1(problem):
        return reason
    if problem.loss.linear_model.ridge > 0 and np.ptp(problem.atoms.flat_weights(1)) > 0:
        return "takes a ridge only with equal l1 weights"
    return None


def _needs_vector_or_rows(problem: Any) -> str | None:
    """Require a real vector, or the multitask Lasso's matrix with a group for each row."""
    if not has_tasks(problem) or problem.loss.dtype.kind == "c":
        return needs_real_vector(problem)
    atoms, (n_rows, n_tasks) = problem.atoms, problem.shape
    if isinstance(atoms, Groups) and atoms.norm == 2:
        rows = np.arange(n_rows * n_tasks).reshape(n_rows, n_tasks)
        if sorted(sorted(group.tolist()) for group in atoms.groups) == rows.tolist():
            return None
    return "takes a matrix of targets only with a Euclidean group for each row of x"
