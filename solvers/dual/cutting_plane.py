"""Kelley's cutting-plane method on the Fenchel dual."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lstsq

from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.solvers.requirements import needs
from gaugebench.solvers.shared.collecting import Collecting
from gaugebench.solvers.shared.hull import Hull


@dataclass(frozen=True, kw_only=True)
class CuttingPlane(Collecting):
    """Cutting planes for the support function in the dual of ball-constrained least squares.

    For f(x) = h(Ax), the next y minimises h*(-y) + radius * max_i <A a_i, y> over the origin and
    the atoms exposed so far. The multipliers of these cuts weigh the atoms into the point that
    is judged. The iterates are those of ``fc-cg``, found from the other side.

    Parameters
    ----------
    compress : bool
        Forget the cuts without a multiplier.

    References
    ----------
    Fan, Jeong, Sun and Friedlander (2020), Algorithm 6.6 and Proposition 6.3.
    """

    name = "cutting-plane"

    def unsupported(self, problem: Problem) -> str | None:
        reason = needs(problem, "loss", LeastSquares) or needs(problem, "penalty", Ball)
        return reason or super().unsupported(problem)

    def smooth_part(self, loss: LeastSquares, y: Array) -> tuple[float, Array]:
        """Write all but the cuts as curvature / 2 * ||y||^2 - <pull, y>; return both."""
        return 1 / loss.scale, loss.targets

    def update(self, problem: Problem, hull: Hull, y: Array) -> Array:
        assert isinstance(problem.loss, LeastSquares)
        curvature, pull = self.smooth_part(problem.loss, y)
        lengths = np.where(hull.free, 1.0, problem.penalty.max_level)
        # Only the part of y in the span of the cuts is in question.
        basis, cuts = np.linalg.qr(hull.images.T * lengths)
        inside = basis.T @ hull.flat(pull)
        nearest, multipliers = prox_of_maximum(cuts.T, inside, hull.free)
        hull.weights = lengths * multipliers
        return (pull + (basis @ (nearest - inside)).view(hull.dtype)) / curvature


def prox_of_maximum(cuts: Array, centre: Array, equalities: Array) -> tuple[Array, Array]:
    """Minimise ||v - centre||^2 / 2 + max_i <cuts_i, v>; return v and each row's multiplier.

    Rows marked in ``equalities`` demand <cuts_i, v> = 0 instead. This active-set method moves v
    within a set of tied cuts, adds the first cut to overtake them, and at the set's minimiser
    releases a cut whose multiplier is negative.
    """
    fixed, lengths = np.flatnonzero(equalities), np.linalg.norm(cuts, axis=1)
    v = _split(centre, cuts[fixed])[0]
    tied = [int(np.argmax(np.where(equalities, -np.inf, cuts @ v)))]
    for _ in range(20 * len(cuts)):
        anchor, *others = tied = sorted(tied, key=lengths.__getitem__)
        normals = cuts - np.outer(~equalities, cuts[anchor])
        rows = [*others, *fixed]
        target, shares = _split(centre - cuts[anchor], normals[rows])
        multipliers = np.zeros(len(cuts))
        multipliers[rows], multipliers[anchor] = shares, 1 - shares[: len(others)].sum()
        ahead, behind = normals @ target, np.maximum(-normals @ v, 0)
        rounding = 1e-15 * np.linalg.norm(normals, axis=1) * np.linalg.norm(centre - cuts[anchor])
        ahead[rows] = 0
        if (overtaking := np.flatnonzero(ahead > rounding)).size:
            reach = behind[overtaking] / (behind + ahead)[overtaking]
            v = v + reach.min() * (target - v)
            tied.append(int(overtaking[reach.argmin()]))
            continue
        v, weakest = target, tied[int(np.argmin(multipliers[tied]))]
        if multipliers[weakest] >= 0:
            break
        tied.remove(weakest)
    shares = np.maximum(multipliers[~equalities], 0)
    multipliers[~equalities] = shares / shares.sum()
    return v, multipliers


def _split(vector: Array, normals: Array) -> tuple[Array, Array]:
    """Return the part of a vector orthogonal to the normals, and the rest's coefficients."""
    if len(normals) == 0:
        return vector, np.zeros(0)
    lengths = np.linalg.norm(normals, axis=1)
    units = normals / lengths[:, None]
    shares = lstsq(units.T, vector, 1e-14, check_finite=False, lapack_driver="gelsy")[0]
    return vector - shares @ units, shares / lengths
