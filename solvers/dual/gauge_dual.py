"""Least trace through the gauge dual, an eigenvalue problem with one constraint."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import inf, sqrt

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
from gaugebench.solvers.requirements import needs
from gaugebench.solvers.shared.quasi_newton import Evaluation, Lbfgs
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
        """Follow Example 5.2: solve the gauge dual (5.5), then fit X on its top eigenvectors."""
        dual = _SmoothedDual(problem, self.smoothing)  # (5.5)
        lbfgs = Lbfgs[_DualEvaluation](self.memory)
        current = dual.start()
        failures = 0  # line searches in a row that found no better y
        while 0 < current.value < inf and failures < 3:
            better = lbfgs.step(dual.evaluate, current)
            if better is None:
                failures += 1
            else:
                failures = 0
                current = better
            yield Step(partial(self._recover, problem, current.y), dual=current.y)
            if better is None or dual.is_nearly_minimal(current):
                current = dual.recentre(current.y, current.maximiser, current.image)

    def _recover(self, problem: MinimumGauge, y: Array) -> Point:
        """Return X = U S U^H, the best fit on the top eigenvectors U of A*y (Proposition 5.1)."""
        offset, top_eigenvalue = problem.half_space(y)
        trace = problem.lower_bound(offset, top_eigenvalue)  # (5.3)
        ball = Problem(problem.loss, Ball(trace if trace < inf else 0.0), problem.atoms)
        return recover(ball, y, self.exposure, self.max_atoms)


@dataclass(frozen=True)
class _DualEvaluation(Evaluation):
    """The smoothed objective at y, with the W that attains it and its image AW."""

    maximiser: LowRank
    image: Array


class _SmoothedDual:
    """The largest <W, A*y> - mu / 2 ||W - centre||^2 over W >= 0 of trace at most one.

    y is first scaled to meet the constraint, and a constant keeps the value positive. With a
    weight L, traces and norms are those of L^(1/2) W L^(1/2).
    """

    def __init__(self, problem: MinimumGauge, smoothing: float) -> None:
        assert isinstance(problem.loss, LeastSquares)
        assert isinstance(problem.atoms, Trace)
        self.atoms = problem.atoms
        self.operator = problem.loss.operator
        self.targets = problem.loss.targets.astype(problem.loss.dtype)
        self.noise = sqrt(2 * problem.level / problem.loss.scale)  # sigma
        self.smoothing = smoothing

    def start(self) -> _DualEvaluation:
        """Evaluate at y = b, centred on the atom that A*b exposes."""
        atom = self.atoms.expose(self.operator.adjoint(self.targets))
        return self.recentre(self.targets, atom, self.operator.apply(atom))

    def recentre(self, y: Array, centre: LowRank, image: Array) -> _DualEvaluation:
        """Move the centre to a W with the given image, and evaluate at y anew."""
        self.centre = centre
        self.centre_image = image
        weight = self.atoms.weight
        self.centre_vectors = centre.left if weight is None else weight @ centre.left
        self.mu = self.smoothing * inner(image, y) / inner(self._normal(y), y)
        return self.evaluate(y) if self.mu > 0 else _DualEvaluation(y, 0.0, y, centre, image)

    def is_nearly_minimal(self, at: _DualEvaluation) -> bool:
        """Whether the constraint's error is small beside W's move from the centre."""
        error = np.linalg.norm(at.gradient) * inner(self._normal(at.y), at.y)
        return bool(error <= 0.3 * np.linalg.norm(at.image - self.centre_image))

    def evaluate(self, y: Array) -> _DualEvaluation:
        """Find the best W by projecting centre + A*y / mu; its image gives the gradient."""
        normal = self._normal(y)
        margin = inner(normal, y)  # <b, y> - sigma ||y||, so y / margin meets the constraint
        if not margin > 0:
            return _DualEvaluation(y, inf, y, self.centre, self.centre_image)
        vectors, weights = self.centre_vectors, self.centre.weights
        centre = aslinearoperator(vectors * weights) @ aslinearoperator(vectors.conj().T)
        ascent = aslinearoperator(self.operator.adjoint(y / (margin * self.mu)))
        W = self._project(ascent + centre)
        image = self.operator.apply(W)
        score = inner(image, y) / margin  # <W, A*y>
        overlap = W.weights @ np.abs(W.left.conj().T @ vectors) ** 2 @ weights  # <W, centre>
        value = score + self.mu * (overlap - W.weights @ W.weights / 2)
        gradient = (image - score * normal) / margin
        return _DualEvaluation(y, value, gradient, W, image)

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
