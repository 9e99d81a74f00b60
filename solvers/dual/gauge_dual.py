"""Least trace through the gauge dual, an eigenvalue problem with one constraint."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import Gradient, Point, inner
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.atoms.trace import Trace
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Solver, Step
from gaugebench.solvers.dual.quasi_newton import Lbfgs
from gaugebench.solvers.requirements import needs
from gaugebench.solvers.shared.recovery import recover


@dataclass(frozen=True, kw_only=True)
class GaugeDual(Solver):
    """Least trace from the gauge dual; X is recovered on the top eigenvectors of A*y.

    The dual of minimising trace(X) over X >= 0 with ||AX - b|| <= sigma is to minimise the
    largest eigenvalue of A*y subject to <b, y> - sigma ||y|| >= 1. The reciprocal of that
    eigenvalue bounds the trace from below, and X is the best fit of at most that trace. X is
    held as factors, and ``result.dual`` is y. The method always starts from y = b.

    Noise or few measurements make the largest eigenvalue repeat, and so give it a kink. L-BFGS
    therefore works on a smoothed eigenvalue whose centre follows the iterates, as in the
    method of multipliers, which leaves the solution unchanged.

    Parameters
    ----------
    exposure : float
        Recover from the eigenvalues within this share of the largest.
    max_atoms : int
        Recover from at most this many eigenvectors.
    smoothing : float
        The share of the largest eigenvalue over which the kink is spread.
    memory : int
        The number of past steps that L-BFGS keeps.

    References
    ----------
    Fan, Jeong, Sun and Friedlander (2020), Example 5.2.
    Friedlander and Macedo, SIAM Journal on Scientific Computing 38(3), 2016.
    """

    name = "gauge-dual"
    forms = (MinimumGauge,)
    needs_feasible_start = False
    takes_factored_start = True

    exposure: float = 1e-2
    max_atoms: int = 16
    smoothing: float = 0.5
    memory: int = 30

    def __post_init__(self) -> None:
        checks.store(
            self,
            exposure=checks.nonnegative("exposure", self.exposure),
            max_atoms=checks.count("max_atoms", self.max_atoms, 1),
            smoothing=checks.positive("smoothing", self.smoothing),
            memory=checks.count("memory", self.memory, 1),
        )

    def unsupported(self, problem: MinimumGauge) -> str | None:
        reason = needs(problem, "loss", LeastSquares) or needs(problem, "atoms", Trace)
        return reason or (None if problem.atoms.bounded else "needs bounded atoms")

    def iterate(self, problem: MinimumGauge, x0: Point) -> Iterator[Step]:
        dual, lbfgs = _SmoothedDual(problem, self.smoothing), Lbfgs[_Evaluation](self.memory)
        here, idle = dual.recentre(None), 0
        while 0 < here.value < inf and idle < 3:
            there = lbfgs.step(dual.evaluate, here)
            idle, here = (0, there) if there is not None else (idle + 1, here)
            yield Step(partial(self._recover, problem, here.y), dual=here.y)
            if there is None or dual.is_settled(here):
                here = dual.recentre(here)

    def _recover(self, problem: MinimumGauge, y: Array) -> Point:
        radius = problem.lower_bound(*problem.half_space(y))
        ball = Problem(problem.loss, Ball(radius if radius < inf else 0.0), problem.atoms)
        return recover(ball, y, self.exposure, self.max_atoms)


class _Evaluation(NamedTuple):
    """The smoothed objective at y, with the W that attains it and the image of W."""

    y: Array
    value: float
    gradient: Array
    mix: LowRank
    image: Array


class _SmoothedDual:
    """The largest <W, A*y> - mu / 2 ||W - centre||^2 over W >= 0 of trace at most one.

    y is first scaled to meet the constraint, and a constant keeps the value positive. With a
    weight L, traces and norms are those of L^(1/2) W L^(1/2).
    """

    def __init__(self, problem: MinimumGauge, smoothing: float) -> None:
        assert isinstance(problem.loss, LeastSquares)
        assert isinstance(problem.atoms, Trace)
        self.atoms, self.operator = problem.atoms, problem.loss.operator
        self.targets = problem.loss.targets.astype(problem.loss.dtype)
        self.noise = sqrt(2 * problem.level / problem.loss.scale)
        self.smoothing, self.mu = smoothing, 0.0

    def recentre(self, at: _Evaluation | None) -> _Evaluation:
        """Move the centre to the W found at a point, or start from y = b; evaluate there anew."""
        if at is None:
            y = self.targets
            mix = self.atoms.expose(self.operator.adjoint(y))
            self.image = self.operator.apply(mix)
        else:
            y, mix, self.image = at.y, at.mix, at.image
        self.centre, weight = mix, self.atoms.weight
        self.tilt = mix.left if weight is None else weight @ mix.left
        self.mu = self.smoothing * inner(self.image, y) / inner(self._normal(y), y)
        return self.evaluate(y) if self.mu > 0 else _Evaluation(y, 0.0, y, mix, self.image)

    def is_settled(self, at: _Evaluation) -> bool:
        """Whether the constraint's error is small beside the way that W has come."""
        error = np.linalg.norm(at.gradient) * inner(self._normal(at.y), at.y)
        return bool(error <= 0.3 * np.linalg.norm(at.image - self.image))

    def evaluate(self, y: Array) -> _Evaluation:
        normal, centre = self._normal(y), self.centre
        if not (margin := inner(normal, y)) > 0:
            return _Evaluation(y, inf, y, centre, self.image)
        pull = aslinearoperator(self.tilt * centre.weights) @ aslinearoperator(self.tilt.conj().T)
        mix = self._project(aslinearoperator(self.operator.adjoint(y / (margin * self.mu))) + pull)
        image = self.operator.apply(mix)
        overlap = mix.weights @ np.abs(mix.left.conj().T @ self.tilt) ** 2 @ centre.weights
        score = inner(image, y) / margin
        value = score + self.mu * (overlap - mix.weights @ mix.weights / 2)
        return _Evaluation(y, value, (image - score * normal) / margin, mix, image)

    def _normal(self, y: Array) -> Array:
        """Return the gradient of <b, y> - sigma ||y||."""
        return self.targets - self.noise * y / np.linalg.norm(y)

    def _project(self, z: Gradient) -> LowRank:
        """Return the nearest W, from as few leading eigenvectors as it takes."""
        count = self.centre.rank + 1
        while True:
            leading = self.atoms.face(z, 1.0, count)
            weights = L1().project(leading.weights, 1.0)
            if leading.rank < count or weights[-1] == 0:
                return LowRank(leading.left[:, weights > 0], weights[weights > 0])
            count *= 2
