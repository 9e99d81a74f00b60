"""The loop of the methods that collect atoms, and solve a subproblem over all of them."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Solver, Step
from gaugebench.solvers.requirements import needs
from gaugebench.solvers.shared.correction import descent
from gaugebench.solvers.shared.hull import Hull, best_atom


def needs_convex_oracle(problem: Problem) -> str | None:
    """Require a convex problem whose atoms always answer `expose`."""
    if not problem.loss.convex:
        return "needs a convex loss"
    unbounded = None if problem.atoms.bounded else "needs bounded atoms"
    return needs(problem, "sparsifier", None) or unbounded


def least_squares(problem: Problem) -> LeastSquares:
    """Return the loss of a problem that `unsupported` has found to be least squares."""
    assert isinstance(problem.loss, LeastSquares)
    return problem.loss


@dataclass(frozen=True, kw_only=True)
class Collecting(Solver):
    """A method that adds the atom exposed by z = A*y to its collection, then updates y.

    Parameters
    ----------
    compress : bool
        Forget the atoms that the subproblem leaves without weight.
    """

    takes_factored_start = True

    compress: bool = True

    def __post_init__(self) -> None:
        checks.one_of("compress", self.compress, (True, False))

    def unsupported(self, problem: Problem) -> str | None:
        return needs_convex_oracle(problem)

    @abstractmethod
    def update(self, problem: Problem, hull: Hull, y: Array) -> Array:
        """Solve the subproblem: set the hull's weights, and return the next y."""

    def iterate(self, problem: Problem, x0: Point) -> Iterator[Step]:
        loss, hull = problem.loss, Hull(problem, x0)
        y = descent(loss, hull.operator.apply(x0))
        size = loss.scale * np.linalg.norm(loss.targets) if isinstance(loss, LeastSquares) else 0
        idle = 0
        while idle < 3:
            hull.add([best_atom(problem.atoms, hull.operator.adjoint(y))])
            previous, y = y, self.update(problem, hull, y)
            if self.compress:
                hull.compress()
            yield Step(hull.point, dual=y)
            moved = np.linalg.norm(y - previous) > 1e-15 * (size + np.linalg.norm(y))
            idle = 0 if moved else idle + 1
