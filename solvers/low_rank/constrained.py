"""`MinimumGauge` as a sequence of penalised problems, by the method of multipliers."""

from math import inf, sqrt

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import inner
from gaugebench.problems.certificates.certificate import relative
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.solvers.low_rank.factors import Factorisation, squared_lengths
from gaugebench.solvers.low_rank.forms import GOAL, Penalised, State

# A smaller weight meets the constraint sooner, in harder subproblems.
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
_OVERSHOOT = 0.5  # of the multiplier's step, to pass the edge of the dual's feasible set


class Constrained(Penalised):
    """The augmented Lagrangian of least gauge with ||AX - b|| <= noise, for `MinimumGauge`.

    Times the weight, it is weight * s + ||e||^2 / 2, where e is the part of b + shift - AX that
    lies outside the ball of the noise. The multiplier is shift / weight.
    """

    early_goal = GOAL  # as an early function is about to change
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

    def relative_gap(self, state: State, floor: float) -> float:
        """The objective is the gauge, to which the loss's floor does not apply."""
        return relative(state.gap_within_span, self.weight * inner(state.y, state.y) / 2)

    def point(self, state: State) -> LowRank:
        """Scale X to the edge of the noise, if a multiple of X reaches it.

        Near a solution, that trades gauge for fit at the optimal rate. So it costs little, and
        the point is feasible without waiting for the multiplier.
        """
        return self.factorisation.point(state.factors * sqrt(self._multiple_on_edge(state)))

    def _multiple_on_edge(self, state: State) -> float:
        """Return the least t with ||t AX - b|| = noise, or 1 if there is none."""
        length = float(np.linalg.norm(state.prediction))
        if self.noise == 0 or length == 0:
            return 1.0
        unit = state.prediction / length
        along = inner(unit, self.loss.targets)
        across = float(np.linalg.norm(self.loss.targets - along * unit))
        if across > self.noise:
            return 1.0
        least_length = along - sqrt(self.noise - across) * sqrt(self.noise + across)
        return least_length / length if least_length > 0 else 1.0

    def dual(self, state: State) -> Array:
        return self._misfit(state.prediction)[1] / self.weight

    def update(self, state: State, error: float) -> float | None:
        """Take the multiplier's step, and perhaps change the weight."""
        _, excess = self._misfit(state.prediction)
        step = excess - self._shift
        infeasibility = float(np.linalg.norm(step))
        stretch = self.factorisation.stretch(state.factors)
        if error > _ACCURACY * stretch * infeasibility:
            return None
        # Under Ax = b, an atom whose image is below the infeasibility is likely there only to
        # hold its score down to the weight. A longer step takes the score lower, and the atom goes.
        least_image = stretch * squared_lengths(state.factors).min(initial=inf) / 2
        if self.noise == 0 and least_image < infeasibility:
            excess += _OVERSHOOT * step
        cut = self._cut(state, infeasibility, error)
        self.weight /= cut
        self._shift = excess / cut
        self._infeasibility = infeasibility
        self._n_evaluations = 0
        return cut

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
