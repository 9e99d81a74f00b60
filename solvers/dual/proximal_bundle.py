"""The proximal bundle method on the Fenchel dual."""

from dataclasses import dataclass

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.solvers.dual.cutting_plane import CuttingPlane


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

    def smooth_part(self, loss: LeastSquares, y: Array) -> tuple[float, Array]:
        curvature, pull = super().smooth_part(loss, y)
        proximity = 1 / (self.stiffness * loss.scale)
        return curvature + proximity, pull + proximity * y
