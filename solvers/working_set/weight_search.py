"""`MinimumGauge` as a linear penalty: search for the weight whose solution has f(x) = level.

The loss of that solution rises with the weight, about as a power of it once its infimum is taken
away. So the secant method runs on the logarithms, and each trial stays on the working set.
"""

from math import exp, inf, log

import numpy as np

from gaugebench.problems.penalties import Linear
from gaugebench.solvers.working_set.blocks import Partition
from gaugebench.solvers.working_set.restricted import Restricted

_LONGEST_STEP = log(4)  # a longer one would let in many blocks that leave again
_LONGEST_FALL = 1e-30  # in all, for a loss that never meets rounding, as on separable classes
_SAME_SET = log(1.5)  # after a longer fall, the working set has to grow first
_STEEPEST = 2.0  # power, which least squares has where the support can fit b exactly
_FLATTEST = 1e-6
_MAX_TRIALS = 10  # on one working set
_RELIABLE = 10  # the change of the weight, in units of the solves' accuracy, that shows the power
_NEAR_MISS = 0.9  # the share of the top score from which a block may enter ahead of the weight
# Violations, as shares of the weight. With more columns than rows, descent meets a looser goal
# far from the solution. And the gap under Ax = b is about as large as the last one.
_LOOSEST, _FINAL = 1e-3, 1e-11


class WeightSearch:
    """Sets the weight of a `Restricted` problem, and solves it for one weight after another.

    ``top_score`` is the highest score of a penalised block at the start.
    """

    def __init__(self, restricted: Restricted, level: float, top_score: float) -> None:
        self._restricted = restricted
        self._infimum = restricted.loss.infimum
        self._sought = _log(level - self._infimum)
        self._power = _STEEPEST
        self._last = _log(top_score or 1.0), self._log_excess()  # the latest trial
        self._lowest_so_far = inf
        self._open_brackets: dict[int, tuple[float, float]] = {}  # by the working set's size
        self._least_weight = _LONGEST_FALL * self.last_weight
        self._move(self._step())

    @property
    def weight(self) -> float:
        """The weight to try next."""
        return self._restricted.penalty.linear_weight

    @property
    def last_weight(self) -> float:
        """The weight that x belongs to."""
        return exp(self._last[0])

    @property
    def is_far(self) -> bool:
        """Whether the sought weight is more than one step lower, as it always is under Ax = b."""
        return self._step() == -_LONGEST_STEP

    def has_room_to_fall(self, whole: Partition) -> bool:
        """Whether the weight has just fallen and will again, and some block can still feel it.

        The loss may then stand still for many steps, until a short column enters.
        """
        sensitivities = whole.weights * np.where(whole.inverse_norms < inf, whole.inverse_norms, 0)
        is_falling = self.is_far and self._least_weight < self.weight < self._lowest_so_far / 2
        self._lowest_so_far = min(self.weight, self._lowest_so_far)
        if not (is_falling and self._restricted.x.size):
            return False
        return bool(self.weight * sensitivities.max() > self._restricted.rounding_violation())

    def entry_score(self) -> float:
        """Return the score that is about to top the weight, as the residual shrinks with both."""
        if self._restricted.n_nonzero == 0:
            return self.weight
        shrinkage = (self.weight / self.last_weight) ** (self._power / _STEEPEST)
        return max(self.weight, _NEAR_MISS * self.weight / shrinkage)

    def hold_back(self, top_score: float) -> None:
        """Keep the weight within a step of the top score, which may be outside the working set."""
        self._restricted.penalty = Linear(max(self.weight, top_score / exp(_LONGEST_STEP)))

    def solve(self, goal: float, is_final: bool) -> None:
        """Try weights until they need more blocks, or change the violation by less than ``goal``.

        ``is_final`` says that the working set seems to be complete.
        """
        restricted = self._restricted
        blocks = restricted.subset.blocks
        sensitivity = np.max(blocks.weights * blocks.inverse_norms)  # of the violation
        share = _FINAL if is_final and self.is_far else _LOOSEST
        lowest = log(self.weight) - _SAME_SET
        too_low, too_high = self._open_brackets.pop(restricted.x.size, (-inf, inf))
        for _ in range(_MAX_TRIALS):
            goal = min(goal, share * self.weight * sensitivity)
            restricted.solve(goal)
            change = abs(self.weight - self.last_weight)
            trial = self._record(shows_power=change * sensitivity > _RELIABLE * goal)
            step = self._step()
            too_low, too_high = (trial, too_high) if step > 0 else (too_low, trial)
            if not too_low <= trial + step <= too_high:
                step = (too_low + too_high) / 2 - trial
            self._move(step)
            has_settled = abs(self.weight - self.last_weight) * sensitivity <= goal
            if has_settled or (too_low == -inf and trial + step < lowest):
                return
            restricted.update_gradient()
        # Beside a kink, where a block enters, the secant method needs many more trials.
        self._open_brackets[restricted.x.size] = too_low, too_high

    def _record(self, shows_power: bool) -> float:
        """Make the current weight the latest trial, and return its logarithm."""
        trial, excess = log(self.weight), self._log_excess()
        last_trial, last_excess = self._last
        if shows_power and trial != last_trial:
            power = (excess - last_excess) / (trial - last_trial)
            if power >= 0:  # or else the working set has changed too much
                self._power = min(max(power, _FLATTEST), _STEEPEST)
        self._last = trial, excess
        return trial

    def _log_excess(self) -> float:
        return _log(self._restricted.loss_value() - self._infimum)

    def _step(self) -> float:
        """Return the secant method's change of the weight's logarithm."""
        step = (self._sought - self._last[1]) / self._power
        return min(max(step, -_LONGEST_STEP), _LONGEST_STEP)

    def _move(self, step: float) -> None:
        self._restricted.penalty = Linear(exp(self._last[0] + step))


def _log(value: float) -> float:
    return log(max(value, np.finfo(float).tiny))
