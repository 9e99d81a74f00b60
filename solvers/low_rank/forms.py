"""Each form of problem as a smooth function of the factors F, with no constraint.

With the level s = ||F||^2 / 2 and the H of `factors`, each gradient is a multiple of
(weight - H) F. It vanishes where the columns of F are eigenvectors of H at the weight, and X is
optimal if H also has no larger eigenvalue. The forms differ in where the weight comes from.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import sqrt

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.eigensolvers import Product
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import inner
from gaugebench.problems.certificates.certificate import relative
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.solvers.low_rank.factors import Factorisation, atoms_of, squared_lengths
from gaugebench.solvers.shared.quasi_newton import Evaluation

_ON_BOUNDARY = 1 - 1e-9  # the share of the radius from which a level counts as reaching it
GOAL = 0.07  # for L-BFGS, as a share of the error with which an iteration began


@dataclass(frozen=True)
class State(Evaluation):
    """The function at the factors ``y``.

    Attributes
    ----------
    factors : array
        Those of X, which in a ball are a multiple of ``y``.
    prediction : array
        AX.
    scores : callable
        The product with H.
    weight : float
        The score that an atom needs to be worth adding.
    """

    factors: Array
    prediction: Array
    scores: Product
    weight: float

    @property
    def residuals(self) -> Array:
        """(weight - H) F."""
        if self.y is self.factors or not self.y.any():
            return self.gradient
        return self.gradient * (np.linalg.norm(self.y) / np.linalg.norm(self.factors))

    @property
    def misalignment(self) -> float:
        """||(weight - H) F|| / ||F||, in the units of a score."""
        length = np.linalg.norm(self.factors)
        return float(np.linalg.norm(self.residuals) / length) if length > 0 else 0.0

    @property
    def gap_within_span(self) -> float:
        """What balanced factors would gain if all their atoms scored as the best in their span.

        It is about the duality gap if no atom outside the span is better, and less if one is.
        """
        squares = squared_lengths(self.factors)
        shortfalls = atoms_of(self.factors).conj().T @ self.residuals / np.sqrt(squares)
        least = np.linalg.eigvalsh(shortfalls).min(initial=np.inf)
        return float(squares @ (shortfalls.diagonal().real - least)) / 2


class Form(ABC):
    """A problem in terms of its factors."""

    early_goal = 0.02  # in place of GOAL, while the error exceeds the weight
    fewest_steps = 40  # allowed to L-BFGS; this doubles each time that it misses its goal

    def __init__(self, loss: RowLoss, factorisation: Factorisation) -> None:
        self.loss = loss
        self.factorisation = factorisation

    @abstractmethod
    def evaluate(self, factors: Array) -> State:
        """Return the function's value and gradient."""

    def restart(self, factors: Array, previous: State | None) -> State:
        """Evaluate at factors that do not come from a step of L-BFGS."""
        return self.evaluate(factors)

    def curvature(self, state: State) -> float:
        """Return the size of the function's second derivative in the prediction."""
        return self.loss.curvature_scale(state.prediction) or self.loss.scale

    def relative_gap(self, state: State, floor: float) -> float:
        """Guess the certificate's, on the low side. ``floor`` is the problem's ``loss_floor``."""
        gap = min(state.gap_within_span, state.value - self.loss.infimum)
        return relative(gap, max(abs(state.value), floor))

    def goal(self, state: State, error: float) -> float:
        """Return the misalignment at which L-BFGS is to stop.

        If that were near the weight, the next search would take the factors' errors for atoms.
        """
        return (self.early_goal if error > state.weight > 0 else GOAL) * error

    def point(self, state: State) -> LowRank:
        """Return the X to propose."""
        return self.factorisation.point(state.factors)

    def dual(self, state: State) -> Array | None:
        """Return a dual point for the certificate, if it cannot find one in the gradient."""
        return None

    def update(self, state: State, error: float) -> float | None:
        """Go on to the next function, if there is one and the error in the scores is small.

        If so, return the factor by which the weight and the scores have fallen.
        """
        return None

    def _misfit(self, prediction: Array) -> tuple[float, Array]:
        """Return h and minus its gradient."""
        loss = self.loss
        if not isinstance(loss, LeastSquares):
            return loss.fit_value(prediction), -loss.fit_gradient(prediction)
        y = loss.targets - prediction  # one array for both, as it is as large as the data
        value = loss.scale * inner(y, y) / 2
        y *= loss.scale
        return value, y


class Penalised(Form):
    """h(AX) + weight * s, for `Linear`."""

    def __init__(self, loss: RowLoss, factorisation: Factorisation, weight: float) -> None:
        super().__init__(loss, factorisation)
        self.weight = weight

    def evaluate(self, factors: Array) -> State:
        prediction = self.factorisation.predict(factors)
        misfit, y = self._misfit(prediction)
        scores = self.factorisation.scores(y)
        value = misfit + self.weight * inner(factors, factors) / 2
        gradient = self.weight * factors - scores(factors)
        return State(factors, value, gradient, factors, prediction, scores, self.weight)


class InBall(Form):
    """h(AX), with X scaled by radius / s wherever the constraint binds, for `Ball`.

    So every iterate is feasible. The weight is then the mean score of the atoms of X.
    """

    def __init__(self, loss: RowLoss, factorisation: Factorisation, radius: float) -> None:
        super().__init__(loss, factorisation)
        self.radius = radius
        self._binds = False  # whether X is held on the boundary, and so may be scaled up too

    def evaluate(self, factors: Array) -> State:
        level = inner(factors, factors) / 2
        is_scaled = level > self.radius or (self._binds and level > 0)
        share = self.radius / level if is_scaled else 1.0
        scaled = factors * sqrt(share)
        prediction = self.factorisation.predict(scaled)
        value, y = self._misfit(prediction)
        scores = self.factorisation.scores(y)
        image = scores(scaled) / sqrt(share)
        weight = inner(factors, image) / (2 * level) if is_scaled else 0.0
        gradient = share * (weight * factors - image)
        return State(factors, value, gradient, scaled, prediction, scores, weight)

    def restart(self, factors: Array, previous: State | None) -> State:
        """Decide whether the constraint binds, so that L-BFGS need not work at the kink."""
        level = inner(factors, factors) / 2
        was_binding = previous is not None and previous.weight > 0
        self._binds = level > 0 and (was_binding or level >= _ON_BOUNDARY * self.radius)
        if not self._binds:
            return self.evaluate(factors)
        factors = factors * sqrt(self.radius / level)
        state = self.evaluate(factors)
        if state.weight > 0:
            return state
        self._binds = False  # the loss falls inwards
        return self.evaluate(factors * _ON_BOUNDARY)
