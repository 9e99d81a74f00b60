"""The third form of the problem: the simplest point that fits well enough."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from math import inf, sqrt

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks, deadline
from gaugebench.numerics.checks import Array
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import Point, SparsePoint, inner
from gaugebench.numerics.readings import descent_above
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.combinations import Lifted
from gaugebench.problems.atoms.group_split import GroupSplit
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.base import BaseProblem, default_atoms
from gaugebench.problems.certificates import dual_search
from gaugebench.problems.certificates.certificate import Certificate, relative
from gaugebench.problems.certificates.duality import dual_point, has_conjugate
from gaugebench.problems.certificates.rays import without_descent
from gaugebench.problems.certificates.spectral import support_bound
from gaugebench.problems.certificates.subspace import orthogonal_part
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.row_loss import RowLoss

_ROUNDING = 4 * float(np.finfo(float).eps)
_FREE_ROUNDING = 1e-12  # in its place if y was projected off a free part, which is not exact
_ABOUT_FEASIBLE = 1e-3  # the relative infeasibility up to which a dual point is searched for
_LEAST_SOUGHT_GAP = 1e-12
_OFFER_ALLOWANCE = 1e3  # a solver whose own y is within this factor is left to improve it
_SAME_DUAL = 1e-12  # the relative distance within which an offered y is the gradient's own
_BELOW_THE_MEAN = 0.999  # keeps rounding from lifting a floor above the top score
_PATIENCE = 25  # proposals, in which a search must halve its shortfall
# A search would forget the form of such a point, so its solver is left to improve its own y.
_SOLVERS_OWN_FORMS = LowRank | Lifted | SparsePoint | GroupSplit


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
    for a vector y that the solver offers, and if need be searches for one. A wrong y only gives a
    weak bound.

    References
    ----------
    Fan, Jeong, Sun and Friedlander (2020), Atomic decomposition via polar alignment,
    equations 5.1c and 5.2.
    """

    loss: Loss
    level: float
    atoms: Atoms = field(default_factory=default_atoms)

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
        """Judge x by the best bound from its gradient, from ``dual``, or from a search."""
        point = self.as_point("x", x)
        objective = self.objective(point)
        value, offset, support, y = self._value_and_half_space(point)
        bound = self.lower_bound(offset, support)
        offered_bound = 0.0
        if dual is not None:
            offered_bound = bound if _is_same(dual, y) else self._bound_from(dual, point)
        bound = max(bound, offered_bound)
        if not objective < inf:
            return Certificate(objective, inf, inf, "duality", bound, inf, inf)

        excess = max(value - self.level, 0.0)
        relative_excess = max(self._relative_misfit(value), 0.0)
        may_search = not (isinstance(point, _SOLVERS_OWN_FORMS) and offered_bound > 0)
        if may_search and relative_excess <= _ABOUT_FEASIBLE and objective > 0:
            # A gap below the infeasibility changes no verdict.
            harmless_gap = max(relative_excess, _LEAST_SOUGHT_GAP) * objective
            offer_is_close = objective - offered_bound <= _OFFER_ALLOWANCE * harmless_gap
            if objective - bound > harmless_gap and not (offer_is_close and offered_bound > 0):
                sought_gap = max(relative_excess / 1000, _LEAST_SOUGHT_GAP) * objective
                bound = max(bound, self._search(point, goal=objective - sought_gap)[0])
        if excess > 0 and bound > objective:  # the excess has bought a gauge below the optimum
            relative_excess = max(relative_excess, 1 - objective / bound)
        gap = max(objective - bound, 0.0)
        return Certificate(
            objective=objective,
            infeasibility=excess,
            gap=gap,
            kind="duality",
            lower_bound=bound,
            relative_gap=relative(gap, objective),
            relative_infeasibility=relative_excess,
        )

    @staticmethod
    def lower_bound(offset: float, support: float) -> float:
        """Return c / sigma(z), the least gauge in a half-space; infinite if it holds no point."""
        return relative(offset, support) if offset > 0 else 0.0

    def half_space(self, y: Array, near: Point | None = None) -> tuple[float, float]:
        """Return c and sigma(z), where z = A*y and every feasible point has <z, x> >= c.

        A point ``near`` the solution can speed up sigma(z), which is then a close bound above.
        """
        assert isinstance(self.loss, RowLoss)
        return self._offset(y), support_bound(self.atoms, self.loss.operator.adjoint(y), near)

    def half_space_at(self, x: Point) -> tuple[float, float, Array | None]:
        """Return c and sigma(z) for z = -gradient(x), and y with z = A*y if the loss has an A."""
        return self._value_and_half_space(x)[1:]

    def _value_and_half_space(self, x: Point) -> tuple[float, float, float, Array | None]:
        loss = self.loss
        if has_conjugate(loss):
            prediction = loss.operator.apply_sparse(x)
            y = -dual_point(loss, self.atoms, self._free_images, prediction)
            support = self._support(y, x, alignment=inner(y, prediction))
            return loss.fit_value(prediction), self._offset(y), support, y
        if self.atoms.has_free_part(self.shape):
            return loss.value(x), 0.0, 0.0, None
        value, gradient = loss.value_and_gradient(x)
        offset = value - self.level - inner(gradient, x)  # f lies above its tangent
        return value, offset, self.atoms.support(-gradient), None

    def _offset(self, y: Array) -> float:
        """Return the c of `half_space`."""
        loss = self.loss
        assert isinstance(loss, RowLoss)
        if isinstance(loss, LeastSquares):  # the best multiple of y, in closed form
            slack = self._noise + self._rounding_of_targets
            return inner(y, loss.targets) - slack * float(np.linalg.norm(y))
        return -loss.fit_conjugate(-y) - self.level

    def _support(self, y: Array, x: Point, alignment: float) -> float:
        """Return sigma(A*y), given the ``alignment`` <A*y, x>.

        It is at least the mean score of x's atoms, so columns sure to score less are not read.
        """
        loss, atoms = self.loss, self.atoms
        assert isinstance(loss, RowLoss)
        if type(atoms) is not L1:
            return support_bound(atoms, loss.operator.adjoint(y), x)
        gauge = atoms.gauge(x)
        floor = _BELOW_THE_MEAN * max(alignment, 0.0) / gauge if gauge > 0 else 0.0
        z = descent_above(
            loss.operator, -y, floor * (1.0 if atoms.weights is None else atoms.weights)
        )
        return max(atoms.penalised_support(z), floor)

    @property
    def _noise(self) -> float:
        """For least squares, the most that ||Ax - b|| may be."""
        assert isinstance(self.loss, LeastSquares)
        return sqrt(2 * self.level / self.loss.scale)

    @cached_property
    def _rounding_of_targets(self) -> float:
        """How far rounding may have moved b. Centring for an intercept takes none of that away."""
        assert isinstance(self.loss, LeastSquares)
        model = self.loss.linear_model
        share = _FREE_ROUNDING if self.atoms.has_free_part(self.shape) else _ROUNDING
        rounding = share * float(np.linalg.norm(self.loss.targets))
        if not model.has_intercept:
            return rounding
        given = model.b if model.weights is None else model.b.T * np.sqrt(model.weights)
        return max(rounding, _ROUNDING * float(np.linalg.norm(given)))

    def _bound_from(self, dual: Array, near: Point | None = None) -> float:
        """Return what any y proves, once it is orthogonal to the free directions' images.

        Only least squares can do without a gradient, and only its conjugate is finite everywhere.
        """
        loss = self.loss
        y = np.asarray(dual)
        if not isinstance(loss, LeastSquares) or y.shape != loss.targets.shape:
            return 0.0
        if not np.isfinite(y).all():
            return 0.0
        if loss.dtype.kind != "c":
            y = y.real
        y = orthogonal_part(_of_size_one(y.astype(loss.dtype)), self._free_images)
        y = -without_descent(-y, loss, self.atoms, self._free_images, loss.targets)
        offset, support = self.half_space(_of_size_one(y), near)
        return self.lower_bound(offset, support)

    def _search(self, x: Point, goal: float) -> tuple[float, Array | None]:
        """Return the best bound that a search finds, and the y that proves it.

        Each search is followed until its bound reaches the goal, or stops closing in on it.
        """
        best: tuple[float, Array | None] = 0.0, None
        if not isinstance(self.loss, LeastSquares) or deadline.has_passed():
            return best
        for search in dual_search.searches(self.loss, self.atoms, x, self._noise):
            shortfalls = [goal]  # the least so far, after each proposal
            while (y := deadline.attempt(partial(next, search, None))) is not None:
                bound = self._bound_from(y)
                if bound > best[0]:
                    best = bound, y
                if bound >= goal or deadline.has_passed():
                    return best
                shortfalls.append(min(shortfalls[-1], goal - bound))
                if len(shortfalls) > _PATIENCE and shortfalls[-1] > shortfalls[-_PATIENCE] / 2:
                    break
        return best

    def _relative_misfit(self, value: float) -> float:
        """Return the relative infeasibility at a value of f; negative if that is below the level.

        A squared residual would look too small near zero.
        """
        if isinstance(self.loss, LeastSquares):
            excess = sqrt(value) - sqrt(self.level)
            # The factor 2 makes this agree, to first order, with the measure of other losses.
            return relative(2 * excess, sqrt(max(self.level, self.loss_floor)))
        return relative(value - self.level, max(abs(self.level), self.loss_floor))


def _is_same(offered: Array, y: Array | None) -> bool:
    """Whether an offered dual point is y up to rounding, and so not worth a product with A*."""
    if y is None or np.shape(offered) != y.shape:
        return False
    return bool(np.abs(offered - y).max() <= _SAME_DUAL * np.abs(y).max())


def _of_size_one(y: Array) -> Array:
    """Rescale a dual point, which changes no bound. The norm of a tiny y would round to zero."""
    size = np.abs(y).max()
    return y / size if size >= np.finfo(float).tiny else np.zeros_like(y)
