"""The problem on the working set, solved through a sequence of quadratic models.

A model expands the loss to second order and a sparsifier to first order: its minimiser is a
proximal Newton step (Lee, Sun and Saunders 2014) and a reweighting at once.
"""

import numpy as np

from gaugebench.problems.checks import Array
from gaugebench.problems.fits import SQUARED
from gaugebench.problems.losses import LinearModel
from gaugebench.problems.penalties import BALL
from gaugebench.problems.problem import Problem
from gaugebench.solvers.proximal.working_set.blocks import lengths, violations
from gaugebench.solvers.proximal.working_set.model import Model, entries_per_column
from gaugebench.solvers.proximal.working_set.multiplier import Tangent, minimise
from gaugebench.solvers.proximal.working_set.subset import Subset, gram, scale_rows

_MODELS = 30
_EPSILON = float(np.finfo(float).eps)


class Restricted:
    """A point x on the working set, with its ``prediction`` Ax and the ``gradient`` of f there."""

    def __init__(self, problem: Problem, loss: LinearModel, subset: Subset) -> None:
        self.loss, self.penalty, self.sparsifier = loss, problem.penalty, problem.sparsifier
        self.subset = subset
        self.x, self.gradient = np.zeros(0), np.zeros(0)
        self.prediction = np.zeros(loss.operator.n_rows)

    def extend(self, members: Array, x: Array, gradient: Array) -> None:
        """Add blocks, and take up the whole problem's point and gradient."""
        if members.size:
            self.subset.add(members)
        self.x, self.gradient = x[self.subset.indices], gradient[self.subset.indices]

    def level(self, x: Array) -> float:
        """Return sum_b gamma(w_b ||x_b||)."""
        magnitudes = self._magnitudes(x)
        return (magnitudes if self.sparsifier is None else self.sparsifier.value(magnitudes)).sum()

    def objective(self) -> float:
        """Return the objective at x."""
        return self.loss.fit_value(self.prediction) + self.penalty.value(self.level(self.x))

    def multiplier(self) -> float:
        """Return the slope of the penalty at x.

        In a ball it is the one that the gradient suggests, discounted by any radius left unused,
        so that the violation vanishes only where complementary slackness holds too.
        """
        phi, level = self.penalty.phi, self.level(self.x)
        if phi.kind != BALL:
            return self.penalty.slope(level)
        weighted = self._tangent().weights @ lengths(self.x, self.subset.blocks.starts)
        if weighted == 0:
            return 0.0
        return max(-(self.gradient @ self.x), 0.0) / weighted * (level / phi.radius)

    def violation(self) -> float:
        """Return the largest violation of the first-order conditions on the working set."""
        thresholds = self.multiplier() * self._tangent().weights
        return violations(self.subset.blocks, thresholds, self.x, self.gradient).max(initial=0.0)

    def improve(self, goal: float) -> None:
        """Aim for a violation of ``goal``. The gradient is out of date afterwards."""
        is_quadratic = self.loss.kind == SQUARED
        sizes = lengths(self.x, self.subset.blocks.starts) / self.subset.blocks.units
        goal = max(goal, 2 * _EPSILON * self.loss.curvature * sizes.max())  # the grain of x
        if is_quadratic and self.sparsifier is None:
            self._step(goal)
            return
        violation = self.violation()
        for _ in range(_MODELS):
            self._step(max(goal / 2, violation / 100))
            self.gradient = self.subset.matrix.T @ self.loss.fit_gradient(self.prediction)
            if (violation := self.violation()) <= goal:
                return

    def _step(self, goal: float) -> None:
        """Move towards the model's minimiser, as far as the objective falls."""
        guess = self.multiplier() or self._steepest()
        target = minimise(self._model(), self.penalty.phi, self._tangent(), guess, goal)
        ceiling, start = self.objective() * (1 + 1e-12), self.x
        for halvings in range(60):
            self.x = target if halvings == 0 else (start + self.x) / 2
            self.prediction = self.subset.matrix @ self.x
            if self.objective() <= ceiling:
                return
        self.x, self.prediction = start, self.subset.matrix @ start

    def _model(self) -> Model:
        matrix, scale = self.subset.matrix, self.loss.scale
        is_gram = 2 * self.x.size <= entries_per_column(matrix)
        if self.loss.kind == SQUARED:
            matrix = self.subset.gram() if is_gram else matrix
        else:
            # A sample far on the wrong side has a slope but next to no curvature.
            least = 1e-3 * np.abs(self.loss.fit_gradient(self.prediction)) + 1e-30 * scale
            curvatures = np.maximum(self.loss.fit_curvature(self.prediction), least)
            matrix, scale = scale_rows(matrix, np.sqrt(curvatures)), 1.0
            matrix = gram(matrix) if is_gram else matrix
        matrix = matrix.T if is_gram else matrix  # symmetric, and now stored by column
        return Model(matrix, is_gram, scale, self.x, self.gradient, self.subset.blocks)

    def _magnitudes(self, x: Array) -> Array:
        return self.subset.blocks.weights * lengths(x, self.subset.blocks.starts)

    def _tangent(self) -> Tangent:
        weights = self.subset.blocks.weights
        if self.sparsifier is None:
            return Tangent(weights, 0.0)
        magnitudes = self._magnitudes(self.x)
        slopes = self.sparsifier.slope(magnitudes)
        return Tangent(slopes * weights, self.level(self.x) - slopes @ magnitudes)

    def _steepest(self) -> float:
        """Return a multiplier at which the penalised blocks are about to leave zero."""
        weights, pulls = self._tangent().weights, lengths(self.gradient, self.subset.blocks.starts)
        return np.max(pulls[weights > 0] / weights[weights > 0], initial=0.0)
