"""The fully corrective conditional gradient method."""

from collections.abc import Iterator
from dataclasses import dataclass

from gaugebench.numerics.points import Point
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Step
from gaugebench.solvers.shared.collecting import Collecting, Progress, needs_convex_oracle
from gaugebench.solvers.shared.correction import correct, dual_point
from gaugebench.solvers.shared.hull import Hull, best_atom


@dataclass(frozen=True, kw_only=True)
class FullyCorrectiveCg(Collecting):
    """Conditional gradient that reweighs every collected atom at each step.

    With the atoms a_i exposed so far, the next iterate is the x = sum_i c_i a_i whose c >= 0
    minimises f(x) + phi(sum_i c_i). It needs only the atoms' oracle, and takes any penalty.

    Parameters
    ----------
    compress : bool
        Forget the atoms that are left without weight.

    References
    ----------
    Fan, Jeong, Sun and Friedlander (2020), Algorithm 6.5.
    """

    name = "fc-cg"

    def unsupported(self, problem: Problem) -> str | None:
        return needs_convex_oracle(problem, takes_rays=True)

    def iterate(self, problem: Problem, x0: Point) -> Iterator[Step]:
        """Run Algorithm 6.5; the certificate stands for line 4."""
        loss = problem.loss
        progress = Progress(loss)
        hull = Hull(problem, x0)  # line 0
        y = dual_point(loss, hull.operator.apply(x0))
        while progress.continues(y):  # line 1
            z = hull.operator.adjoint(y)  # line 2
            atom = best_atom(problem.atoms, z)  # line 3
            hull.add([atom])  # line 5
            correct(hull, loss, problem.penalty)  # line 6
            y = dual_point(loss, hull.prediction)
            if self.compress:
                hull.compress()
            yield Step(hull.point, dual=y)
