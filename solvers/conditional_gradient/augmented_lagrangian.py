"""The augmented Lagrangian form of the fully corrective conditional gradient method."""

from collections.abc import Iterator
from dataclasses import dataclass

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Step
from gaugebench.solvers.requirements import needs
from gaugebench.solvers.shared.collecting import Collecting, Progress, least_squares
from gaugebench.solvers.shared.correction import correct, dual_point
from gaugebench.solvers.shared.hull import Hull, best_atom


@dataclass(frozen=True, kw_only=True)
class AugmentedLagrangianCg(Collecting):
    """Fully corrective conditional gradient, tied to the atoms by an augmented Lagrangian.

    For f(x) = h(Ax), each step minimises h(w) + lambda / 2 ||w + y / lambda - Au||^2 over w and
    over u in the collected atoms' hull, then sets y = -h'(w). The paper's iterate is w, but u comes
    with its atoms, so u is judged. Working on Ax gives the strong convexity that the method assumes
    for every A; for `SquaredDistance` it changes nothing.

    Parameters
    ----------
    stiffness : float
        lambda, in units of the loss's ``scale``. As it grows, the method becomes ``fc-cg``.
    compress : bool
        Forget the atoms that are left without weight.

    References
    ----------
    Fan, Jeong, Sun and Friedlander (2020), Algorithm 6.7.
    """

    name = "al-fc-cg"

    stiffness: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, stiffness=checks.positive("stiffness", self.stiffness))

    def unsupported(self, problem: Problem) -> str | None:
        return needs(problem, "loss", LeastSquares) or super().unsupported(problem)

    def iterate(self, problem: Problem, x0: Point) -> Iterator[Step]:
        """Run Algorithm 6.7; the certificate stands for line 4."""
        loss = least_squares(problem)
        progress = Progress(loss)
        hull = Hull(problem, x0)  # line 0
        y = dual_point(loss, hull.operator.apply(x0))
        while progress.continues(y):  # line 1
            z = hull.operator.adjoint(y)  # line 2
            atom = best_atom(problem.atoms, z)  # line 3
            hull.add([atom])  # line 5
            envelope = _moreau_envelope(loss, y, self.stiffness)  # line 6, over w
            correct(hull, envelope, problem.penalty)  # line 6, over u
            y = dual_point(envelope, hull.prediction)
            if self.compress:
                hull.compress()
            yield Step(hull.point, dual=y)


def _moreau_envelope(loss: LeastSquares, y: Array, stiffness: float) -> LeastSquares:
    """Return the augmented Lagrangian (6.14), minimised over w, as a function of u.

    It is least squares again, and its slope at Au is that of h at the best w.
    """
    targets = loss.targets + y / (stiffness * loss.scale)
    scale = loss.scale * stiffness / (1 + stiffness)
    return LeastSquares(loss.operator, targets, scale)
