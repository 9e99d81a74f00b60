"""The one problem that all five papers solve, and its referee."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import prod, sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Factored, Gradient, Point, SparsePoint, dense, inner
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.base import FLOOR_SHARE, BaseProblem, default_atoms
from gaugebench.problems.certificates import descent, duality, lengths, projection, stationarity
from gaugebench.problems.certificates.certificate import Certificate, relative
from gaugebench.problems.certificates.least_loss import can_factor, least_loss
from gaugebench.problems.certificates.lengths import Lengths
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import SquaredDistance
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.penalties import Ball, Penalty
from gaugebench.problems.sparsifiers import Lp, Sparsifier

_NEGLIGIBLE = 1e-6  # as a share of the radius, or of the loss
_NEARLY_FLAT = 1e-3  # of the gradient at zero
_EXACT_FIT = 1e-24  # of f(0): a residual of 1e-12 may be all rounding
_FEW_ENTRIES = 20_000  # a matrix that is factored in a few milliseconds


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
    atoms: Atoms = field(default_factory=default_atoms)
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
        return self._level(self._shaped("x", x))

    def _level(self, x: Point) -> float:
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
        point = self.as_point("x", x, copy=False)
        bound: float | None
        slope_left = 0.0
        if self._has_duality_gap:
            level = self._level(point)
            value, bound, slope_left = self._value_and_bound(point, level)
            objective = value + self.penalty.value(level)
            gap = max(objective - bound, 0.0)
            scale = self._objective_scale(objective)
        else:
            value, point, z = self._value_and_descent(point)
            level = self._level(point)
            objective = value + self.penalty.value(level)
            bound = self._global_bound
            gap, scale = self._residual_and_scale(point, z, level, objective)

        radius = self.penalty.max_level
        excess = np.inf if level == np.inf else max(level - radius, 0.0)
        return Certificate(
            objective=objective,
            infeasibility=excess,
            gap=float(gap),
            kind="duality" if self._has_duality_gap else "stationarity",
            lower_bound=bound,
            relative_gap=float(max(relative(gap, scale), slope_left)),
            relative_infeasibility=relative(excess, radius),
        )

    @property
    def can_certify_each(self) -> bool:
        """Whether `certify_each` applies."""
        is_penalised = self.penalty.is_linear and not self.penalty.is_zero
        return is_penalised and self.convex and duality.has_conjugate(self.loss)

    @np.errstate(over="ignore", invalid="ignore")
    def certify_each(
        self, weights: Array, points: Sequence[SparsePoint]
    ) -> list[tuple[Certificate, Any]]:
        """Judge each point at its own positive weight. Return its certificate and its intercept."""
        from gaugebench.problems.certificates.batch import brackets  # its kernels serve paths alone

        if not (self.can_certify_each and duality.has_conjugate(self.loss)):
            raise ValueError("only a convex loss with a conjugate and a linear penalty will do")
        verdicts = []
        for objective, bound, c in brackets(
            self.loss, self.atoms, self._free_images, weights, points
        ):
            gap = max(objective - bound, 0.0)
            share = float(relative(gap, self._objective_scale(objective)))
            verdicts.append((Certificate(objective, 0.0, gap, "duality", bound, share, 0.0), c))
        return verdicts

    @property
    def _ridge(self) -> float:
        """The ridge of a loss that has a conjugate, and otherwise zero."""
        return self.loss.linear_model.ridge if duality.has_conjugate(self.loss) else 0.0

    @cached_property
    def _has_duality_gap(self) -> bool:
        """Whether there is a dual point for every x, whose bound is tight at a solution."""
        if not self.convex:
            return False
        if self.penalty.is_zero:
            has_bound = self._ridge > 0 or self._least_loss is not None
            return has_bound and self._atoms_reach_everything()
        dual_is_constrained = self.penalty.is_linear or self.atoms.has_free_part(self.shape)
        return duality.has_conjugate(self.loss) or not dual_is_constrained

    def _value_and_bound(self, x: Point, level: float) -> tuple[float, float, float]:
        """Return f(x), a bound below the optimum, and a relative slope that must vanish too.

        A gap to the least loss is quadratic in the error of x, where other gaps are linear in it.
        The slope makes ``tol`` say as much about x as it does elsewhere.
        """
        loss, penalty, atoms = self.loss, self.penalty, self.atoms
        if penalty.is_zero:
            value, gradient = loss.value_and_gradient(x)
            if self._ridge > 0:  # f is that strongly convex
                least = max(value - inner(gradient, gradient) / (2 * self._ridge), self._infimum)
                return value, least, self._relative_slope(gradient)
            assert self._least_loss is not None
            return value, self._least_loss, self._relative_slope(gradient)
        if not duality.has_conjugate(loss):
            value, bound = duality.bound_from_tangent(loss, penalty, atoms, x)
            return value, bound, 0.0
        value, bound, u = duality.bound_from_conjugate(loss, penalty, atoms, x, self._free_images)

        # Where the penalty hardly acts, as deep inside a ball, that bound magnifies what is left
        # of the gradient. The least loss is then the better one, since no penalty is negative.
        is_inside = 0 < level < (1 - _NEGLIGIBLE) * penalty.max_level
        if is_inside and penalty.value(level) <= _NEGLIGIBLE * abs(value) and self._worth_factoring:
            slope = self._relative_slope(loss.operator.adjoint(-u))
            is_flat = slope <= min(_NEARLY_FLAT, relative(value - bound, abs(value)))
            if is_flat and self._least_loss is not None and self._least_loss > bound:
                return value, self._least_loss, slope
        return value, bound, 0.0

    def _relative_slope(self, z: Gradient) -> float:
        """Return the steepest slope as a share of ||h'(0)||, the most that it can be at zero."""
        baseline = self._baseline
        assert isinstance(baseline, RowLoss)
        most = float(np.linalg.norm(baseline.fit_gradient(np.zeros_like(baseline.targets))))
        return self._steepest_slope(z) / most if most > 0 else 0.0

    def _value_and_descent(self, x: Point) -> tuple[float, Point, Gradient]:
        """Return f(x), x and z = -gradient(x); of an lp projection, the entries that count."""
        if self._projected_sizes is None:
            value, gradient = self.loss.value_and_gradient(x)
            return value, x, -gradient
        assert isinstance(self.loss, SquaredDistance)
        return projection.on_support(self.loss.y.ravel(), self._projected_sizes, dense(x).ravel())

    def _residual_and_scale(
        self, x: Point, z: Gradient, level: float, objective: float
    ) -> tuple[float, float]:
        """Return the stationarity residual at z = -gradient(x), and the size of a gradient."""
        at_origin = self._slope_at_origin * sqrt(self._floor_reduction(objective))
        scale = max(at_origin, self._steepest_slope(z))
        residual = stationarity.residual(
            self.penalty,
            self.atoms,
            self.sparsifier,
            x,
            z,
            level,
            lengths=self._lengths,
            slope_scale=scale,
            objective_scale=self._objective_scale(objective) if self.convex else np.inf,
        )
        return residual, scale

    def _objective_scale(self, objective: float) -> float:
        return max(abs(objective), self.loss_floor * self._floor_reduction(objective))

    def _floor_reduction(self, objective: float) -> float:
        """Return the factor that keeps the floor within 1e4 times the objective.

        The floor is there for an optimum of zero. If the optimum is known to be positive, one
        column that explains nearly all of b must not excuse a bad fit of the others.
        """
        highest_floor = objective / FLOOR_SHARE
        if not (0 < highest_floor < self.loss_floor and self._stays_positive(objective)):
            return 1.0
        return highest_floor / self.loss_floor

    def _stays_positive(self, objective: float) -> bool:
        """Whether the optimum is above zero, judged from a point with this small objective."""
        loss = self.loss
        is_penalised = not (self.penalty.is_zero or isinstance(self.penalty, Ball))
        pays_for_a_fit = is_penalised and (
            not self.atoms.has_free_part(self.shape) or self._baseline is not loss
        )
        if pays_for_a_fit and self._infimum >= 0:
            return True
        if self._worth_factoring and self._least_loss is not None:
            return self._least_loss > _EXACT_FIT * self._loss_at_origin
        if self._descent is None or self._descent.share < 0:
            return False
        share, has_settled = self._descent
        is_least = has_settled and share * self._loss_at_origin <= 2 * objective
        return pays_for_a_fit or (is_least and share > _EXACT_FIT)

    @cached_property
    def _loss_at_origin(self) -> float:
        return self.loss.value(self.loss.origin())

    @cached_property
    def _infimum(self) -> float:
        """The least that the loss can be on any data; minus infinity if that is unknown."""
        return self.loss.infimum if isinstance(self.loss, RowLoss) else -np.inf

    @cached_property
    def _descent(self) -> descent.Descent | None:
        """How far f falls, where no factors can tell. A wide A as a rule fits exactly."""
        loss = self.loss
        if isinstance(loss, RowLoss) and loss.operator.n_rows <= prod(self.shape):
            return None
        return descent.descend(loss, self._lengths.columns)

    @cached_property
    def _least_loss(self) -> float | None:
        """The least f, as a dual point proves it; None where that cannot be had."""
        return least_loss(self.loss) if can_factor(self.loss) else None

    @cached_property
    def _worth_factoring(self) -> bool:
        """Whether to seek the least loss for a better bound. A wide A is as a rule onto."""
        if not can_factor(self.loss):
            return False
        m, n = self.loss.operator.n_rows, prod(self.shape)
        return m > n or m * n <= _FEW_ENTRIES

    def _atoms_reach_everything(self) -> bool:
        """Whether every x has a finite gauge, which holds if it does along a random line."""
        x = np.random.default_rng(0).standard_normal(self.shape).astype(self.loss.dtype)
        if self.loss.dtype.kind == "c":
            x += 1j * np.random.default_rng(1).standard_normal(self.shape)
        return bool(np.isfinite([self.atoms.gauge(x), self.atoms.gauge(-x)]).all())

    @cached_property
    def _lengths(self) -> Lengths:
        if self._is_factored or self._projected_sizes is not None:
            return Lengths(1.0, 1.0, 1.0)
        return lengths.measure(self.loss, self.atoms)

    @cached_property
    def _is_factored(self) -> bool:
        """Whether points are too large to hold as arrays, as in matrix completion."""
        return isinstance(self.loss.origin(), Factored) and not isinstance(self.atoms, Blocks)

    def _steepest_slope(self, z: Gradient) -> float:
        if self._is_factored:
            return self.atoms.penalised_support(z)
        return self._lengths.steepest_slope(z)

    @cached_property
    def _slope_at_origin(self) -> float:
        if self._projected_sizes is not None:
            return float(self._projected_sizes.max())
        slope = self._steepest_slope(-self._baseline.gradient(self.loss.origin()))
        return slope if np.isfinite(slope) else 0.0

    @cached_property
    def _projected_sizes(self) -> Array | None:
        """|y| if the problem is to project y onto an lp ball, and otherwise None."""
        loss, atoms = self.loss, self.atoms
        is_plain_l1 = isinstance(atoms, L1) and atoms.weights is None and not atoms.nonnegative
        is_lp_ball = isinstance(self.penalty, Ball) and isinstance(self.sparsifier, Lp)
        if isinstance(loss, SquaredDistance) and is_plain_l1 and is_lp_ball:
            return np.abs(loss.y).ravel()
        return None

    @cached_property
    def _global_bound(self) -> float | None:
        """The bound that is known for projections onto an lp ball."""
        if self._projected_sizes is None:
            return None
        from gaugebench.problems.prox import lp_projection  # SciPy's optimisers load slowly

        assert isinstance(self.sparsifier, Lp)
        radius = self.penalty.max_level
        return lp_projection.lower_bound(self._projected_sizes, self.sparsifier.p, radius)
