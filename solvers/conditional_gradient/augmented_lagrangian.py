"""The augmented Lagrangian form of the fully corrective conditional gradient method."""

from dataclasses import dataclass

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.problem import Problem
from gaugebench.solvers.requirements import needs
from gaugebench.solvers.shared.collecting import Collecting
from gaugebench.solvers.shared.correction import correct, descent
from gaugebench.solvers.shared.hull import Hull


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

    def update(self, problem: Problem, hull: Hull, y: Array) -> Array:
        loss = problem.loss
        assert isinstance(loss, LeastSquares)
        # Minimising over w leaves least squares in u, whose slope at Au is that of h at w.
        targets = loss.targets + y / (self.stiffness * loss.scale)
        scale = loss.scale * self.stiffness / (1 + self.stiffness)
        envelope = LeastSquares(loss.operator, targets, scale)
        correct(hull, envelope, problem.penalty)
        return descent(envelope, hull.prediction)
