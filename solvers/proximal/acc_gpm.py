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
        if self.tau > 0 and (reason := euclidean.missing_prox(problem)):
            return f"{reason}, unless tau = 0"
        return None

    def steps_in_norm(self, problem: Problem, x0: Array) -> Iterator[Array]:
        """Yield the iterates of Algorithm 2, whose step length gamma is 1 / L."""
        current = evaluate(problem.loss, x0)
        search = self.search_in_norm(problem, current)
        estimate = _EstimateSequence(self, problem, x0, search.lipschitz)  # line 2: w = x0

        def interpolate(lipschitz: float) -> Evaluation:
            alpha = estimate.alpha(lipschitz)  # line 4
            return current.at(current.x + alpha * (estimate.minimiser - current.x))  # line 5: y

        while True:
            # Line 6: x = prox_g(y, grad f(y), L). The prox also gives the momentum p of line 10.
            step = search.step(interpolate)
            previous, current = current, step.end
            yield current.x
            if step.is_last:  # lines 7 to 9: x = y
                return
            if self.restart and step.points_uphill(previous):  # the paper has no restart
                estimate = _EstimateSequence(self, problem, current.x, step.lipschitz)
            else:
                estimate.update(step)  # line 11: w minimises the next estimate


class _EstimateSequence:
    """Definition 1: e(x) = beta / sigma * d(x) + <slope, x> + weight * g(x), up to a constant.

    d(x) = ||x - centre||_q^2 / 2 is sigma-strongly convex in the method's norm.
    """

    def __init__(
        self, method: AcceleratedGpm, problem: Problem, centre: Array, lipschitz: float
    ) -> None:
        self._method = method
        self._problem = problem
        self._centre = centre
        self._q = 2.0
        self._sigma = 1.0
        if method.norm_for(problem) == 1:
            if method.epsilon is not None:
                self._q = 1 + method.epsilon
            elif method.tau == 0:
                self._q = mirror.best_exponent(centre.size)
            self._sigma = mirror.modulus(self._q, centre.size)
        self._beta = method.beta * lipschitz
        self._slope = np.zeros_like(centre)
        self._weight = 0.0
        self.minimiser = centre

    def alpha(self, lipschitz: float) -> float:
        """Return the root of L alpha^2 = (1 - alpha) beta, in a form that does not cancel."""
        return 2 / (1 + sqrt(1 + 4 * lipschitz / self._beta))

    def update(self, step: ProximalStep) -> None:
        """Set e to (1 - alpha) e + alpha ((1 - tau) psi + tau phi), and minimise it."""
        tau, mu = self._method.tau, self._method.mu
        alpha = self.alpha(step.lipschitz)
        slope = step.momentum  # of the lower bound psi
        if tau > 0:
            phi_slope = step.start.gradient + mu * (self._centre - step.start.x)
            slope = (1 - tau) * slope + tau * phi_slope
        self._slope += alpha * (slope - self._slope)
        self._weight += alpha * (tau - self._weight)
        self._beta = step.lipschitz * alpha**2 + alpha * tau * mu * self._sigma  # line 4

        length = self._sigma / self._beta
        self.minimiser = self._centre + mirror.to_primal(-length * self._slope, self._q)
        if tau > 0:
            self.minimiser = euclidean.prox(self._problem, self.minimiser, length * self._weight)
