"""The problem on the working set, solved through a sequence of quadratic models.

A model expands the loss to second order and a sparsifier to first order: its minimiser is a
proximal Newton step and a reweighting at once.
"""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import combine
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.solvers.working_set.algebra import (
    correlate,
    from_rows,
    gram,
    scale_rows,
    squared_norms,
)
from gaugebench.solvers.working_set.blocks import largest_violation, lengths
from gaugebench.solvers.working_set.costs import column_cost
from gaugebench.solvers.working_set.model import Model
from gaugebench.solvers.working_set.multiplier import Tangent, minimise
from gaugebench.solvers.working_set.quadratic import Quadratic
from gaugebench.solvers.working_set.subset import Subset

_MODELS = 30
_EPSILON = float(np.finfo(float).eps)


class Restricted:
    """A point x on the working set, with its ``prediction`` Ax and the ``gradient`` of f there."""

    def __init__(self, problem: Problem, loss: RowLoss, subset: Subset, prediction: Array) -> None:
        self.loss, self.penalty, self.sparsifier = loss, problem.penalty, problem.sparsifier
        self.subset, self.prediction = subset, prediction
        self.x, self.gradient = np.zeros(0), np.zeros(0)

    @property
    def n_used(self) -> int:
        """The number of nonzero blocks."""
        return int(np.count_nonzero(lengths(self.x, self.subset.blocks.starts)))

    @property
    def is_quadratic(self) -> bool:
        """Whether one model is the problem itself."""
        return isinstance(self.loss, LeastSquares) and self.sparsifier is None

    @property
    def is_gram(self) -> bool:
        """Whether models hold the Gram matrix, as they do while its columns are much shorter."""
        return 4 * self.x.size <= column_cost(self.subset.columns)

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
        return self._objective_at(self.x, self.prediction)

    def multiplier(self) -> float:
        """Return the slope of the penalty at x.

        In a ball it is the one that best explains the gradient on the support, discounted by any
        radius left unused: the violation then vanishes only with complementary slackness.
        """
        level = self.level(self.x)
        if not isinstance(self.penalty, Ball):
            return self.penalty.slope(level)
        starts, _, units = self.subset.blocks
        sizes = lengths(self.x, starts)
        reaches = np.where(sizes > 0, self._tangent().weights * units, 0.0)
        if not reaches.any():
            return 0.0
        alignments = -np.add.reduceat(self.gradient * self.x, starts[:-1])
        pulls = alignments / np.where(sizes > 0, sizes, 1)
        return (
            max((pulls * units) @ reaches, 0.0)
            / (reaches @ reaches)
            * (level / self.penalty.radius)
        )

    def entry_score(self) -> float:
        """Return the score above which a block should not be zero."""
        slope = 1.0 if self.sparsifier is None else float(self.sparsifier.slope(0))
        return self.multiplier() * slope

    def violation(self) -> float:
        """Return the largest violation of the first-order conditions on the working set."""
        thresholds = self.multiplier() * self._tangent().weights
        return largest_violation(self.subset.blocks, thresholds, self.x, self.gradient)

    def improve(self, goal: float) -> None:
        """Aim for a violation of ``goal``. The gradient is out of date afterwards."""
        grain = self._grain()
        goal = max(goal, grain)
        accuracy = goal if self.is_quadratic else max(goal / 10, self.violation() / 100)
        for _ in range(_MODELS):
            if not self._step(max(accuracy, grain)):
                if accuracy <= grain or accuracy < 1e-6 * goal:
                    return
                accuracy /= 1000  # an ill-conditioned model was solved too roughly to show the way
                continue
            if self.is_quadratic:
                return
            u = self.loss.fit_gradient(self.prediction)
            self.gradient = correlate(self.subset.columns, u, np.arange(self.x.size))
            if (violation := self.violation()) <= goal:
                return
            accuracy = max(goal / 1000, min(accuracy / 4, violation / 100))

    def _step(self, accuracy: float) -> bool:
        """Move towards the model's minimiser, as far as the objective falls; say if it does."""
        guess = self.multiplier() or self._steepest()
        x = minimise(self._model(), self.penalty, self._tangent(), guess, accuracy)
        before = self.objective()
        ceiling = before * (1 + 1e-12)  # the last steps gain less than rounding hides
        for _ in range(40):
            prediction = combine(self.subset.columns, x)
            if self._objective_at(x, prediction) <= ceiling:
                self.x, self.prediction = x, prediction
                return True
            x, ceiling = (self.x + x) / 2, before * (1 - 1e-14)
        return False

    def _grain(self) -> float:
        """Return the violation that comes of merely rounding x and the gradient."""
        curvature = self.loss.fit_curvature(self.prediction).max()
        from_x = curvature * np.max(np.abs(self.x) * self.subset.norms)
        starts, _, units = self.subset.blocks
        return 2 * _EPSILON * (from_x + np.max(lengths(self.gradient, starts) * units))

    def _objective_at(self, x: Array, prediction: Array) -> float:
        return self.loss.fit_value(prediction) + self.penalty.value(self.level(x))

    def _model(self) -> Model:
        columns, scale, is_gram = self.subset.columns, self.loss.scale, self.is_gram
        if isinstance(self.loss, LeastSquares):
            diagonal = scale * self.subset.norms**2
            columns = from_rows(self.subset.gram()) if is_gram else columns
        else:
            # A sample far on the wrong side has a slope but next to no curvature.
            least = 1e-3 * np.abs(self.loss.fit_gradient(self.prediction)) + 1e-30 * scale
            curvatures = np.maximum(self.loss.fit_curvature(self.prediction), least)
            columns, scale = scale_rows(columns, np.sqrt(curvatures)), 1.0
            diagonal = squared_norms(columns)
            columns = from_rows(gram(columns)) if is_gram else columns
        q = Quadratic(columns, is_gram, scale, self.x, self.gradient, self.subset.blocks)
        return Model(q, diagonal)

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
