"""The accelerated general proximal gradient method."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import sqrt

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.problem import Problem
from gaugebench.solvers.proximal.norms import NormedSolver
from gaugebench.solvers.proximal.prox import euclidean, mirror
from gaugebench.solvers.shared.evaluation import Evaluation, evaluate
from gaugebench.solvers.shared.proximal_gradient import ProximalStep


@dataclass(frozen=True, kw_only=True)
class AcceleratedGpm(NormedSolver):
    """Accelerated proximal gradient in the 1-, 2- or inf-norm, with no Euclidean prox.

    Each step starts between the iterate and the minimiser w of an estimate of the objective,
    which sums lower bounds and the prox-function d(x) = ||x - x0||_q^2 / 2.

    Parameters
    ----------
    tau : float in [0, 1]
        At 0 the bounds are linear, with the prox's momentum as their slope. At 1 they keep the
        penalty itself, and w takes a Euclidean prox. Any tau above 0 means q = 2.
    mu : float
        The loss's Euclidean modulus of strong convexity; with tau above 0 it makes the rate
        linear. The paper credits mu to the penalty, but no gauge is strongly convex.
    epsilon : float in (0, 1], optional
        q - 1, for the 1-norm at tau = 0; by default, the one that makes d most strongly convex.
    beta : float
        The estimate's first strong convexity, beta_0, in units of the first L.
    restart : bool
        Begin a new estimate whenever the momentum points uphill. False gives the paper's method.
    norm
        See `NormedSolver`.
    backtracking, step_size
        See `ProximalSolver`.

    References
    ----------
    El Halabi, Hsieh, Vu, Nguyen and Cevher, "General proximal gradient method: a case for
    non-Euclidean norms", 2017, Algorithm 2.
    """

    name = "acc-gpm"
    default_max_iter = 100_000

    tau: float = 0.0
    mu: float = 0.0
    epsilon: float | None = None
    beta: float = 1.0
    restart: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("beta", self.beta)
        checks.one_of("restart", self.restart, (True, False))
        if checks.nonnegative("tau", self.tau) > 1:
            raise ValueError(f"tau must be in [0, 1], got {self.tau}")
        if checks.nonnegative("mu", self.mu) > 0 and self.tau == 0:
            raise ValueError("mu has no effect at tau = 0: set tau above 0 too")
        if self.epsilon is not None and (checks.positive("epsilon", self.epsilon) > 1 or self.tau):
            raise ValueError(f"epsilon must be in (0, 1] and needs tau = 0, got {self.epsilon}")

    def unsupported(self, problem: Problem) -> str | None:
        if reason := super().unsupported(problem):
            return reason
        if not problem.loss.convex:
            return "needs a convex loss (Smooth takes convex=True)"
        if self.uses_coefficients(problem):
            return "takes no mu when it works on the atoms' coefficients" if self.mu else None
        reason = euclidean.missing_prox(problem) if self.tau else None
        return reason and f"{reason}, unless tau = 0"

    def prox_function(self, norm: float, size: int) -> tuple[float, float]:
        """Return q, and the strong convexity sigma of d in the method's norm."""
        if norm != 1:
            return 2.0, 1.0
        exponent = 1 + self.epsilon if self.epsilon else mirror.best_exponent(size)
        exponent = 2.0 if self.tau else exponent
        return exponent, mirror.modulus(exponent, size)

    def steps_in_norm(self, problem: Problem, x0: Array) -> Iterator[Array]:
        here = evaluate(problem.loss, x0)
        search = self.search_in_norm(problem, here)
        estimate = _Estimate(self, problem, x0, search.lipschitz)

        def blended(trial: float) -> Evaluation:
            return here.at(here.x + estimate.share(trial) * (estimate.minimiser - here.x))

        while True:
            move = search.step(blended)
            previous, here = here, move.end
            yield here.x
            if move.is_last:
                return
            if self.restart and move.points_uphill(previous):
                estimate = _Estimate(self, problem, here.x, move.lipschitz)
            else:
                estimate.add(move)


class _Estimate:
    """e(x) = beta / sigma * d(x) + <slope, x> + weight * g(x), up to a constant (Definition 1)."""

    def __init__(
        self, method: AcceleratedGpm, problem: Problem, centre: Array, lipschitz: float
    ) -> None:
        self._method, self._problem, self._centre = method, problem, centre
        self._exponent, self._sigma = method.prox_function(method.norm_for(problem), centre.size)
        self._beta, self._slope, self._weight = method.beta * lipschitz, np.zeros_like(centre), 0.0
        self.minimiser = centre

    def share(self, lipschitz: float) -> float:
        """Return alpha, the root of L alpha^2 = (1 - alpha) beta."""
        return 2 / (1 + sqrt(1 + 4 * lipschitz / self._beta))

    def add(self, move: ProximalStep) -> None:
        """Mix in the lower bound that a step proves."""
        alpha, tau, mu = self.share(move.lipschitz), self._method.tau, self._method.mu
        slope = move.momentum
        if tau:
            smooth = move.start.gradient + mu * (self._centre - move.start.x)
            slope = (1 - tau) * slope + tau * smooth
        self._slope += alpha * (slope - self._slope)
        self._weight += alpha * (tau - self._weight)
        self._beta = move.lipschitz * alpha**2 + alpha * tau * mu * self._sigma
        step = self._sigma / self._beta
        self.minimiser = self._centre + mirror.to_primal(-step * self._slope, self._exponent)
        if tau:
            self.minimiser = euclidean.prox(self._problem, self.minimiser, step * self._weight)
