"""Each form of problem as a smooth function of the factors F, with no constraint.

With the level s = ||F||^2 / 2 and the H of `factors`, each gradient is a multiple of
(weight - H) F. It vanishes where the columns of F are eigenvectors of H at the weight, and X is
optimal if H also has no larger eigenvalue. The forms differ in where the weight comes from.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.eigensolvers import Product
from gaugebench.numerics.points import inner
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.solvers.low_rank.factors import Factorisation
from gaugebench.solvers.shared.quasi_newton import Evaluation

_ON_BOUNDARY = 1 - 1e-9  # the share of the radius from which a level counts as reaching it

# For the augmented Lagrangian. A smaller weight meets the constraint sooner, in harder subproblems.
_FIRST_WEIGHT = 0.1  # as a share of the least that gives zero
_LEAST_WEIGHT = 1e-8  # as the same share
_ACCURACY = 0.05  # of a subproblem, as a share of what the multiplier's step does to a score
_WANTED_FALL = 0.5  # of the infeasibility, at each such step
_CUT_IF_SLOW = 3.0  # of the weight, where the infeasibility falls by less
_CUT_IF_EASY = 5.0  # and where a subproblem took few evaluations, so that a harder one will do
_FEW_EVALUATIONS = 40
_IN_STEP = 5e-3  # infeasibility / ||b|| over error / weight, where a certificate finds them equal
_RISE = 3.0  # of the weight, where feasibility is further ahead
_STIFF = 0.1  # a share of the residual outside the noise, below which the multiplier settles fast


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
    def misalignment(self) -> float:
        """||(weight - H) F|| / ||F||, in the units of a score."""
        squared_length = inner(self.factors, self.factors)
        if squared_length == 0:
            return 0.0
        return float(np.linalg.norm(self.gradient) / squared_length * np.linalg.norm(self.y))


class Form(ABC):
    """A problem in terms of its factors."""

    goal = 0.02  # for L-BFGS, as a share of the error with which an iteration began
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

    def dual(self, state: State) -> Array | None:
        """Return a dual point for the certificate, if it cannot find one in the gradient."""
        return None

    def update(self, state: State, error: float) -> bool:
        """Go on to the next function, if there is one and the error in the scores is small."""
        return False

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


class Constrained(Penalised):
    """The augmented Lagrangian of least gauge with ||AX - b|| <= noise, for `MinimumGauge`.

    Times the weight, it is weight * s + ||e||^2 / 2, where e is the part of b + shift - AX that
    lies outside the ball of the noise. The multiplier is shift / weight.
    """

    goal = 0.1  # as the function is about to change
    fewest_steps = 200  # a subproblem that is cut short looks like a multiplier that is slow

    def __init__(
        self, loss: RowLoss, factorisation: Factorisation, level: float, top_score: float
    ) -> None:
        """``top_score`` is roughly that of the best atom against A*b."""
        self.noise = sqrt(2 * level / loss.scale)
        giving_zero = top_score * self._share_outside(loss.targets)
        super().__init__(loss, factorisation, _FIRST_WEIGHT * giving_zero)
        self._least_weight = _LEAST_WEIGHT * giving_zero
        self._shift = np.zeros_like(loss.targets, loss.dtype)
        self._size_of_targets = float(np.linalg.norm(loss.targets))
        self._infeasibility = inf
        self._n_evaluations = 0  # of the present subproblem

    def evaluate(self, factors: Array) -> State:
        self._n_evaluations += 1
        return super().evaluate(factors)

    def _misfit(self, prediction: Array) -> tuple[float, Array]:
        excess = self.loss.targets + self._shift
        excess -= prediction
        if self.noise > 0:
            excess *= self._share_outside(excess)
        return inner(excess, excess) / 2, excess

    def _share_outside(self, residual: Array) -> float:
        length = sqrt(inner(residual, residual))
        return 1 - self.noise / length if length > self.noise else 0.0

    def curvature(self, state: State) -> float:
        """It is 1 along the residual, but this in every other direction."""
        return self._share_outside(self.loss.targets + self._shift - state.prediction) or 1.0

    def dual(self, state: State) -> Array:
        return self._misfit(state.prediction)[1] / self.weight

    def update(self, state: State, error: float) -> bool:
        """Take the multiplier's step, and perhaps change the weight."""
        _, excess = self._misfit(state.prediction)
        infeasibility = float(np.linalg.norm(excess - self._shift))
        if error > _ACCURACY * self.factorisation.stretch(state.factors) * infeasibility:
            return False
        cut = self._cut(state, infeasibility, error)
        self.weight /= cut
        self._shift = excess / cut
        self._infeasibility = infeasibility
        self._n_evaluations = 0
        return True

    def _cut(self, state: State, infeasibility: float, error: float) -> float:
        """Return the factor by which the weight is to fall; below one, it rises."""
        # A small weight makes X feasible, but the multiplier hard to find. So the two are kept in
        # step, except within the noise, where the weight must stay small beside the solution's.
        is_ahead = infeasibility / self._size_of_targets < _IN_STEP * error / self.weight
        if is_ahead and infeasibility > self.noise:
            return 1 / _RISE
        if self.weight <= self._least_weight:
            return 1.0
        if self._n_evaluations <= _FEW_EVALUATIONS and self.curvature(state) > _STIFF:
            return _CUT_IF_EASY
        return _CUT_IF_SLOW if infeasibility > _WANTED_FALL * self._infeasibility else 1.0
