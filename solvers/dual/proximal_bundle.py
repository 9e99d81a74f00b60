"""The proximal bundle method on the Fenchel dual."""

from collections.abc import Iterator
from dataclasses import dataclass

from gaugebench.numerics import checks
from gaugebench.numerics.points import Point
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Step
from gaugebench.solvers.dual.cutting_plane import CuttingPlane, minimise_model
from gaugebench.solvers.shared.collecting import Progress, least_squares
from gaugebench.solvers.shared.correction import dual_point
from gaugebench.solvers.shared.hull import Hull, best_atom


@dataclass(frozen=True, kw_only=True)
class ProximalBundle(CuttingPlane):
    """Cutting planes on the dual, held near the last dual point by a proximal term.

    The subproblem of ``cutting-plane`` gains the term ||y - y_previous||^2 / (2 lambda). The
    iterates are those of ``al-fc-cg``, found from the other side.

    Parameters
    ----------
    stiffness : float
        lambda, in units of the loss's ``scale``.
    compress : bool
        Forget the cuts without a multiplier.

    References
    ----------
    Fan, Jeong, Sun and Friedlander (2020), Algorithm 6.8 and Proposition 6.4.
    """

    name = "proximal-bundle"

    stiffness: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, stiffness=checks.positive("stiffness", self.stiffness))

    def iterate(self, problem: Problem, x0: Point) -> Iterator[Step]:
        """Run Algorithm 6.8; the certificate stands for line 3, which can fire too early."""
        loss = least_squares(problem)
        radius = problem.penalty.max_level
        proximity = 1 / (self.stiffness * loss.scale)  # 1 / lambda
        curvature = 1 / loss.scale + proximity  # of h*(-y) plus the proximal term
        progress = Progress(loss)
        hull = Hull(problem, x0)  # line 0
        y = dual_point(loss, hull.operator.apply(x0))
        while progress.continues(y):  # line 1
            atom = best_atom(problem.atoms, hull.operator.adjoint(y))  # line 2
            hull.add([atom])  # line 4
            y = minimise_model(hull, radius, curvature, loss.targets + proximity * y)  # line 5
            if self.compress:
                hull.compress()
            yield Step(hull.point, dual=y)
