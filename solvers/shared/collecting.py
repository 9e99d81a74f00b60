"""What the methods share that collect atoms, and solve a subproblem over all of them."""

from dataclasses import dataclass

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Solver
from gaugebench.solvers.requirements import needs, needs_no_rays


def needs_convex_oracle(problem: Problem, takes_rays: bool = False) -> str | None:
    """Require a convex problem whose atoms always answer `expose`."""
    if not problem.loss.convex:
        return "needs a convex loss"
    unbounded = None if problem.atoms.bounded else "needs bounded atoms"
    rays = None if takes_rays else needs_no_rays(problem)
    return needs(problem, "sparsifier", None) or unbounded or rays


def least_squares(problem: Problem) -> LeastSquares:
    """Return the loss of a problem that `unsupported` has found to be least squares."""
    assert isinstance(problem.loss, LeastSquares)
    return problem.loss


@dataclass(frozen=True, kw_only=True)
class Collecting(Solver):
    """A method that adds the atom exposed by z = A*y to its collection, then updates y.

    The paper's algorithms iterate on z. For f(x) = h(Ax) ours iterate on y, which has an entry a
    sample. Their optimality tests are left to the problem's certificate.
    """

    takes_factored_start = True

    compress: bool = True

    def __post_init__(self) -> None:
        checks.one_of("compress", self.compress, (True, False))

    def unsupported(self, problem: Problem) -> str | None:
        return needs_convex_oracle(problem)


class Progress:
    """Ends a method once y has stood still, to rounding, for three iterations in a row."""

    def __init__(self, loss: Loss) -> None:
        self.previous: Array | None = None
        self.idle_iterations = 0
        self.data_size = 0.0  # a residual may vanish, but keeps the rounding error of the data
        if isinstance(loss, LeastSquares):
            self.data_size = loss.scale * float(np.linalg.norm(loss.targets))

    def continues(self, y: Array) -> bool:
        """Record the latest y, and return whether another iteration is worth doing."""
        if self.previous is not None:
            rounding = 1e-15 * (self.data_size + np.linalg.norm(y))
            moved = np.linalg.norm(y - self.previous) > rounding
            self.idle_iterations = 0 if moved else self.idle_iterations + 1
        self.previous = y
        return self.idle_iterations < 3
