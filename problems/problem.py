"""The one problem that all five papers solve, and its referee."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.base import BaseProblem
from gaugebench.problems.certificates import duality, stationarity
from gaugebench.problems.certificates.certificate import Certificate, relative
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import SquaredDistance
from gaugebench.problems.penalties import Ball, Penalty
from gaugebench.problems.sparsifiers import Lp, Sparsifier


@dataclass(frozen=True, eq=False)
class Problem(BaseProblem):
    """Minimise f(x) + phi(sum_a gamma(c_a)) over x = sum_a c_a a, with c_a >= 0.

    Parameters
    ----------
    loss : Loss
        The smooth function f.
    penalty : Penalty
        phi, a function of the level sum_a gamma(c_a).
    atoms : Atoms
        The atoms a.
    sparsifier : Sparsifier, optional
        The concave gamma. Without one, or with ``Lp(1)``, the level is the atoms' gauge.
    """

    loss: Loss
    penalty: Penalty
    atoms: Atoms = field(default_factory=L1)
    sparsifier: Sparsifier | None = None

    def __post_init__(self) -> None:
        self._check_parts(penalty=Penalty)
        if self.sparsifier == Lp(1):
            checks.store(self, sparsifier=None)
        if self.sparsifier is not None:
            self._check_parts(sparsifier=Sparsifier)
            if not isinstance(self.atoms, Blocks):
                raise ValueError(
                    f"a sparsifier needs finitely many atoms or groups, "
                    f"which {type(self.atoms).__name__} does not have"
                )

    @property
    def convex(self) -> bool:
        """Whether the problem is known to be convex."""
        return self.loss.convex and self.sparsifier is None

    def level(self, x: Point) -> float:
        """Return sum_a gamma(c_a)."""
        x = self._shaped("x", x)
        if self.sparsifier is not None and isinstance(self.atoms, Blocks):
            magnitudes = self.atoms.magnitudes(x)
            if np.isinf(magnitudes).any():  # x has no decomposition, however bounded gamma is
                return np.inf
            return float(self.sparsifier.value(magnitudes).sum())
        return self.atoms.gauge(x)

    def objective(self, x: Point) -> float:
        """Return f(x) + phi(level), leaving out the indicator of a ball."""
        x = self._shaped("x", x)
        return self.loss.value(x) + self.penalty.value(self.level(x))

    @np.errstate(over="ignore", invalid="ignore")
    def certify(self, x: ArrayLike | Point, dual: Array | None = None) -> Certificate:
        """Judge x from x alone: by a duality gap where there is one, else by stationarity."""
        point = self.as_point("x", x)
        level, radius = self.level(point), self.penalty.max_level
        excess = np.inf if level == np.inf else max(level - radius, 0.0)
        by_duality = self.convex and duality.has_dual_bound(self.loss, self.penalty, self.atoms)
        bound: float | None
        if by_duality:
            value, bound = duality.value_and_bound(self.loss, self.penalty, self.atoms, point)
            objective = value + self.penalty.value(level)
            gap = max(objective - bound, 0.0)
            scale = max(abs(objective), self.loss_floor)
        else:
            value, gradient = self.loss.value_and_gradient(point)
            objective, bound = value + self.penalty.value(level), self._global_bound
            scale = max(self._gradient_at_origin, stationarity.gradient_size(self.atoms, -gradient))
            gap = stationarity.residual(
                self.penalty, self.atoms, self.sparsifier, point, -gradient, level, scale
            )
        return Certificate(
            objective=objective,
            infeasibility=excess,
            gap=float(gap),
            kind="duality" if by_duality else "stationarity",
            lower_bound=bound,
            relative_gap=float(relative(gap, scale)),
            relative_infeasibility=relative(excess, radius),
        )

    @cached_property
    def _gradient_at_origin(self) -> float:
        size = stationarity.gradient_size(self.atoms, -self._baseline.gradient(self.loss.origin()))
        return size if np.isfinite(size) else 0.0

    @cached_property
    def _global_bound(self) -> float | None:
        """The bound that is known for projections onto an lp ball."""
        loss, atoms, sparsifier = self.loss, self.atoms, self.sparsifier
        projects = isinstance(loss, SquaredDistance) and isinstance(self.penalty, Ball)
        plain = isinstance(atoms, L1) and atoms.weights is None
        if not (projects and plain and isinstance(sparsifier, Lp)):
            return None
        from gaugebench.problems.prox.lp_projection import (
            lower_bound,  # SciPy's optimisers load slowly
        )

        sizes = np.abs(loss.gradient(loss.origin())).ravel()
        return lower_bound(sizes, sparsifier.p, self.penalty.max_level)
