"""The fully corrective conditional gradient method."""

from dataclasses import dataclass

from gaugebench.numerics.checks import Array
from gaugebench.problems.problem import Problem
from gaugebench.solvers.shared.collecting import Collecting
from gaugebench.solvers.shared.correction import correct, descent
from gaugebench.solvers.shared.hull import Hull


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

    def update(self, problem: Problem, hull: Hull, y: Array) -> Array:
        correct(hull, problem.loss, problem.penalty)
        return descent(problem.loss, hull.prediction)
