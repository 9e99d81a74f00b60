"""Kelley's cutting-plane method on the Fenchel dual."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lstsq

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Step
from gaugebench.solvers.requirements import needs
from gaugebench.solvers.shared.collecting import Collecting, Progress, least_squares
from gaugebench.solvers.shared.correction import dual_point
from gaugebench.solvers.shared.hull import Hull, best_atom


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

    def iterate(self, problem: Problem, x0: Point) -> Iterator[Step]:
        """Run Algorithm 6.6; the certificate stands for line 3."""
        loss = least_squares(problem)
        radius = problem.penalty.max_level
        curvature = 1 / loss.scale  # h*(-y) = curvature / 2 ||y||^2 - <b, y>
        progress = Progress(loss)
        hull = Hull(problem, x0)  # line 0
        y = dual_point(loss, hull.operator.apply(x0))
        while progress.continues(y):  # line 1
            atom = best_atom(problem.atoms, hull.operator.adjoint(y))  # line 2
            hull.add([atom])  # line 4
            y = minimise_model(hull, radius, curvature, loss.targets)  # line 5
            if self.compress:
                hull.compress()
            yield Step(hull.point, dual=y)


def minimise_model(hull: Hull, radius: float, curvature: float, linear: Array) -> Array:
    """Return the y that minimises curvature / 2 ||y||^2 - <linear, y> + radius max_i <A a_i, y>.

    The multipliers of the cuts become the hull's weights.
    """
    lengths = np.where(hull.free, 1.0, radius)
    # The cuts act only on the part of y in their span, so work in a basis of that.
    basis, cuts = np.linalg.qr(hull.images.T * lengths)
    centre = basis.T @ hull.as_real(linear)
    nearest, multipliers = prox_of_maximum(cuts.T, centre, hull.free)
    hull.weights = lengths * multipliers
    shift = basis @ (nearest - centre)
    return (linear + shift.view(hull.dtype)) / curvature


def prox_of_maximum(cuts: Array, centre: Array, equalities: Array) -> tuple[Array, Array]:
    """Minimise ||v - centre||^2 / 2 + max_i <cuts_i, v>; return v and each row's multiplier.

    Rows marked in ``equalities`` demand <cuts_i, v> = 0 instead. This is an active-set method,
    whose active cuts are those tied for the maximum.
    """
    equality_rows = np.flatnonzero(equalities)
    lengths = np.linalg.norm(cuts, axis=1)
    v, _ = _project_out(centre, cuts[equality_rows])
    tied = [int(np.argmax(np.where(equalities, -np.inf, cuts @ v)))]
    for _ in range(20 * len(cuts)):  # a guard against cycling
        # Minimise with these cuts kept tied. Differences from the shortest lose fewest digits.
        tied.sort(key=lambda row: lengths[row])
        shortest, others = tied[0], tied[1:]
        normals = cuts - np.outer(~equalities, cuts[shortest])
        rows = [*others, *equality_rows]
        unconstrained = centre - cuts[shortest]
        target, coefficients = _project_out(unconstrained, normals[rows])
        multipliers = np.zeros(len(cuts))
        multipliers[rows] = coefficients
        multipliers[shortest] = 1 - coefficients[: len(others)].sum()

        # On the way there, stop at the first cut to overtake them.
        excess = normals @ target
        excess[rows] = 0
        rounding = 1e-15 * np.linalg.norm(normals, axis=1) * np.linalg.norm(unconstrained)
        overtaking = np.flatnonzero(excess > rounding)
        if overtaking.size:
            slack = np.maximum(-normals @ v, 0)[overtaking]
            steps = slack / (slack + excess[overtaking])
            v = v + steps.min() * (target - v)
            tied.append(int(overtaking[steps.argmin()]))
            continue

        # Once there, release a cut whose multiplier is negative.
        v = target
        weakest = tied[int(np.argmin(multipliers[tied]))]
        if multipliers[weakest] >= 0:
            break
        tied.remove(weakest)
    clipped = np.maximum(multipliers[~equalities], 0)
    multipliers[~equalities] = clipped / clipped.sum()
    return v, multipliers


def _project_out(vector: Array, normals: Array) -> tuple[Array, Array]:
    """Return the part of a vector orthogonal to the normals, and the rest's coefficients."""
    if len(normals) == 0:
        return vector, np.zeros(0)
    lengths = np.linalg.norm(normals, axis=1)
    units = normals / lengths[:, None]
    coefficients = lstsq(units.T, vector, cond=1e-14, check_finite=False, lapack_driver="gelsy")[0]
    return vector - coefficients @ units, coefficients / lengths
