"""The third form of the problem: the simplest point that fits well enough."""

from dataclasses import dataclass, field
from math import inf, sqrt

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, inner
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.base import BaseProblem
from gaugebench.problems.certificates.certificate import Certificate, relative
from gaugebench.problems.certificates.duality import feasible_slopes, has_conjugate
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.row_loss import RowLoss

_ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class MinimumGauge(BaseProblem):
    """Minimise gauge(x) subject to f(x) <= level.

    Parameters
    ----------
    loss : Loss
        A convex f.
    level : float
        tau. With least squares, ``level = sigma**2 / 2`` asks for ||Ax - b|| <= sigma, and zero
        for Ax = b.
    atoms : Atoms

    Notes
    -----
    A half-space <z, x> >= c that holds every feasible point proves gauge(x) >= c / sigma(z).
    The certificate takes z = -gradient(x). Where Ax = b that is zero, so it also tries z = A*y
    for a vector y that the solver offers; a wrong y only gives a weak bound.

    References
    ----------
    Fan, Jeong, Sun and Friedlander (2020), Atomic decomposition via polar alignment,
    equations 5.1c and 5.2.
    """

    loss: Loss
    level: float
    atoms: Atoms = field(default_factory=L1)

    def __post_init__(self) -> None:
        self._check_parts()
        if not self.loss.convex:
            raise ValueError(
                f"MinimumGauge needs a convex loss, and this {type(self.loss).__name__} is not "
                "known to be one"
            )
        is_nonnegative = isinstance(self.loss, RowLoss) and self.loss.infimum >= 0
        check = checks.nonnegative if is_nonnegative else checks.number
        checks.store(self, level=check("level", self.level))

    def objective(self, x: Point) -> float:
        """Return the gauge of x."""
        return self.atoms.gauge(self._shaped("x", x))

    @np.errstate(over="ignore", invalid="ignore")
    def certify(self, x: ArrayLike | Point, dual: Array | None = None) -> Certificate:
        """Judge x by the better of its own bound and that of ``dual``, one number a sample."""
        point = self.as_point("x", x)
        objective, value = self.objective(point), self.loss.value(point)
        bound = self.lower_bound(*self.half_space_at(point)[:2])
        if (offered := self._usable(dual)) is not None:
            bound = max(bound, self.lower_bound(*self.half_space(offered)))
        gap = max(objective - bound, 0.0) if objective < inf else inf
        excess = max(value - self.level, 0.0) if objective < inf else inf
        violation = self._relative_excess(value) if objective < inf else inf
        if excess > 0 and bound > objective:  # the excess has bought a gauge below the optimum
            violation = max(violation, 1 - objective / bound)
        return Certificate(
            objective=objective,
            infeasibility=excess,
            gap=gap,
            kind="duality",
            lower_bound=bound,
            relative_gap=relative(gap, objective),
            relative_infeasibility=violation,
        )

    @staticmethod
    def lower_bound(offset: float, support: float) -> float:
        """Return c / sigma(z), the least gauge in a half-space; infinite if it holds no point."""
        return relative(offset, support) if offset > 0 else 0.0

    def half_space(self, y: Array) -> tuple[float, float]:
        """Return c and sigma(z), where z = A*y and every feasible point has <z, x> >= c."""
        loss = self.loss
        assert isinstance(loss, RowLoss)
        if isinstance(loss, LeastSquares):  # the best multiple of y, in closed form
            length = float(np.linalg.norm(y))
            noise = sqrt(2 * self.level / loss.scale) + _ROUNDING * np.linalg.norm(loss.targets)
            offset = inner(y, loss.targets) - float(noise) * length
        else:
            offset = -loss.fit_conjugate(-y) - self.level
        return offset, self.atoms.support(loss.operator.adjoint(y))

    def half_space_at(self, x: Point) -> tuple[float, float, Array | None]:
        """Return c and sigma(z) for z = -gradient(x), and y with z = A*y if the loss has an A."""
        if has_conjugate(self.loss):
            y = -feasible_slopes(self.loss, self.atoms, self.loss.operator.apply(x))
            return *self.half_space(y), y
        if self.atoms.free_directions(self.shape) is not None:
            return 0.0, 0.0, None
        value, gradient = self.loss.value_and_gradient(x)
        return value - self.level - inner(gradient, x), self.atoms.support(-gradient), None

    def _usable(self, dual: Array | None) -> Array | None:
        """Make an offered y orthogonal to the free directions' images, or give it up.

        Only least squares can do without a gradient, and only its conjugate is finite everywhere.
        """
        loss = self.loss
        if dual is None or not isinstance(loss, LeastSquares):
            return None
        y = np.asarray(dual)
        if y.shape != loss.targets.shape or not np.isfinite(y).all():
            return None
        y = y if loss.dtype.kind == "c" else y.real
        shifted = LeastSquares(loss.operator, y)
        return -feasible_slopes(shifted, self.atoms, np.zeros_like(y))

    def _relative_excess(self, value: float) -> float:
        """Least squares is measured by its residual's length, whose square would flatter it."""
        if isinstance(self.loss, LeastSquares):
            excess = max(sqrt(value) - sqrt(self.level), 0.0)
            return relative(2 * excess, sqrt(max(self.level, self.loss_floor)))
        return relative(max(value - self.level, 0.0), max(abs(self.level), self.loss_floor))
