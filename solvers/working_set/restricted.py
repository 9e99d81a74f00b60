"""The problem on the working set, solved through a sequence of quadratic models.

A model expands the loss to second order and a sparsifier to first order: its minimiser is a
proximal Newton step and a reweighting at once. An intercept is minimised out of the model, as it is
out of the loss.
"""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.passes import correlate
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.logistic import Logistic
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.solvers.working_set.algebra import (
    from_rows,
    gram,
    less_means,
    scale_rows,
    squared_norms,
)
from gaugebench.solvers.working_set.blocks import block_norms, largest_violation
from gaugebench.solvers.working_set.costs import column_cost
from gaugebench.solvers.working_set.model import Model
from gaugebench.solvers.working_set.multiplier import Tangent, minimise
from gaugebench.solvers.working_set.quadratic import Quadratic
from gaugebench.solvers.working_set.subset import Subset

_MAX_MODELS = 30  # in one solve
_MAX_HALVINGS = 40  # of one step
_EPSILON = float(np.finfo(float).eps)
_ROUNDING = 1e-12  # a rise of the objective by this share may be rounding, which hides small gains
_LEAST_DECREASE = 1e-14  # the share by which a shortened step must lower it
_LEAST_DAMPING = 1e-3  # for predictions of order one; see `Restricted._row_curvatures`
_MAX_DOUBLINGS = 4  # of the damping after one step, which rounding alone may have cut short
_SECANT_MEMORY = 0.25  # the share of a row's secant curvature that is left one step later
_LEAST_CURVATURE = 1e-30  # keeps a row with neither slope nor curvature from dividing by zero
_CENTRED_SHARE = 1 - 1e-12  # of a mean that is taken out: rounding must leave a Hessian definite


class Restricted:
    """A point x on the working set, with its ``prediction`` Ax and the ``gradient`` of f there.

    ``loss`` is the problem's without its ridge, which is added here.
    """

    def __init__(
        self, problem: Problem, loss: RowLoss, ridge: float, subset: Subset, prediction: Array
    ) -> None:
        self.loss = loss
        self.ridge = ridge
        self.penalty = problem.penalty
        self.sparsifier = problem.sparsifier
        self.subset = subset
        self.prediction = prediction
        self.x = np.zeros(0)
        self.gradient = np.zeros(0)
        self._shift: Array | float = 0.0  # what the intercept adds to the prediction
        roots = subset.design.roots
        self._row_units = 1.0 if roots is None else np.where(roots > 0, roots, 1.0)
        self._may_be_negative = loss.infimum < 0
        # Least squares needs no damping, and logistic predictions are log-odds, of order one.
        self._adapts_damping = not isinstance(loss, LeastSquares | Logistic)
        self._secants: Array | float = 0.0
        self._damping = 1 / self._prediction_scale() if self._adapts_damping else _LEAST_DAMPING

    @property
    def n_nonzero(self) -> int:
        """The number of nonzero blocks."""
        return int(np.count_nonzero(self._norms(self.x)))

    @property
    def is_quadratic(self) -> bool:
        """Whether one model is the problem itself."""
        return isinstance(self.loss, LeastSquares) and self.sparsifier is None

    @property
    def is_gram(self) -> bool:
        """Whether models hold the Gram matrix, as they do while its columns are much shorter."""
        return 4 * self.x.size <= column_cost(self.subset.columns)

    def extend(self, members: Array, latent: Array, gradient: Array) -> None:
        """Add blocks, and take up the whole problem's latent vector and gradient."""
        if members.size:
            self.subset.add(members)
        self.x = latent[self.subset.positions]
        self.gradient = gradient[self.subset.indices]

    def solve(self, goal: float) -> None:
        """Take proximal Newton steps to a violation of ``goal``, leaving the gradient out of date.

        Each model is solved to a hundredth of the current violation, so steps converge fast, but
        not far beyond the goal, and never beyond what rounding allows.
        """
        noise = self.rounding_violation()
        goal = max(goal, noise)
        accuracy = goal if self.is_quadratic else max(goal / 10, self.violation() / 100)
        for _ in range(_MAX_MODELS):
            guess = self.multiplier() or self._top_score()
            tangent = self._tangent()
            minimiser = minimise(self._model(), self.penalty, tangent, guess, max(accuracy, noise))
            if not self._line_search(minimiser):
                if accuracy <= noise or accuracy < 1e-6 * goal:
                    return
                accuracy /= 1000  # an ill-conditioned model was solved too roughly to show the way
                continue
            if self.is_quadratic:
                return
            self.update_gradient()
            violation = self.violation()
            if violation <= goal:
                return
            accuracy = max(goal / 1000, min(accuracy / 4, violation / 100))

    def update_gradient(self) -> None:
        """Compute the gradient at x, from the working set's own columns."""
        slopes = self.loss.fit_gradient(self.prediction)
        self.gradient = correlate(self.subset.columns, slopes, np.arange(self.x.size))
        self.gradient += self.ridge * self.x

    def loss_value(self) -> float:
        """Return f(x)."""
        return self._loss_at(self.x, self.prediction)

    def objective(self) -> float:
        """Return the objective at x."""
        return self._objective_at(self.x, self.prediction)

    def multiplier(self) -> float:
        """Return the slope of the penalty at x.

        In a ball it is the least-squares fit of m to -<g_b, x_b / ||x_b||> = m w_b on the support,
        discounted by any radius left unused: the violation then vanishes only with complementary
        slackness.
        """
        level = self._level(self.x)
        if not isinstance(self.penalty, Ball):
            return self.penalty.slope(level)
        starts, _, inverse_norms, _ = self.subset.blocks
        norms = self._norms(self.x)
        weights = np.where(norms > 0, self._tangent().weights * inverse_norms, 0.0)
        if not weights.any():
            return 0.0
        alignments = -np.add.reduceat(self.gradient * self.x, starts[:-1])
        descent_rates = alignments / np.where(norms > 0, norms, 1) * inverse_norms
        fitted = max(descent_rates @ weights, 0.0) / (weights @ weights)
        return fitted * (level / self.penalty.radius)

    def entry_score(self) -> float:
        """Return the score above which a block should not be zero."""
        slope = 1.0 if self.sparsifier is None else float(self.sparsifier.slope(0))
        return self.multiplier() * slope

    def violation(self) -> float:
        """Return the largest violation of the first-order conditions on the working set."""
        thresholds = self.multiplier() * self._tangent().weights
        return largest_violation(self.subset.blocks, thresholds, self.x, self.gradient)

    def _model(self) -> Model:
        """Return the second-order expansion of f at x."""
        subset, is_gram = self.subset, self.is_gram
        columns, means = subset.columns, _CENTRED_SHARE * subset.means
        if isinstance(self.loss, LeastSquares):
            scale = self.loss.scale
            diagonal = scale * subset.norms**2
        else:
            scale = 1.0
            roots = np.sqrt(self._row_curvatures())
            columns = scale_rows(columns, roots)
            if subset.design.unit_ones is not None:  # the means under the curvatures as weights
                ones = roots * subset.design.unit_ones
                ones *= _CENTRED_SHARE / np.linalg.norm(ones)
                means = correlate(columns, ones, np.arange(self.x.size))
            diagonal = squared_norms(columns) - means**2
        if is_gram:
            matrix = subset.gram() if columns is subset.columns else gram(columns)
            columns = from_rows(less_means(matrix, means, subset.tasks))
            means = np.zeros(means.size)
        slots = columns.n_rows + subset.tasks
        quadratic = Quadratic(
            columns, is_gram, scale, self.x, self.gradient, subset.blocks, self.ridge, means, slots
        )
        return Model(quadratic, diagonal + self.ridge)

    def _row_curvatures(self) -> Array:
        """Return h'', raised so that no row's own Newton step |h'| / h'' exceeds 1 / damping.

        A misclassified sample or one of Huber's outliers has a slope but next to no curvature, and
        would leave the model without a minimiser. A row that recent steps took across a bend keeps
        some of the curvature that it met there.
        """
        slopes = self.loss.fit_gradient(self.prediction)
        floor = (
            self._damping * np.abs(slopes) / self._row_units + _LEAST_CURVATURE * self.loss.scale
        )
        return np.maximum(self.loss.fit_curvature(self.prediction), np.fmax(floor, self._secants))

    def _line_search(self, x: Array) -> bool:
        """Move to x, or halve the step until the objective falls. Return whether it did."""
        before = self.objective()
        # Rounding goes with the sum of the terms' sizes, which is before + cancelled.
        cancelled = self._cancellation()
        ceiling = before * (1 + _ROUNDING) + _ROUNDING * cancelled
        for n_halvings in range(_MAX_HALVINGS):
            image = self.subset.image(x)
            prediction = self.loss.settled(image + self._shift)
            if n_halvings == 0:
                self._note_secants(prediction)
            if self._objective_at(x, prediction) <= ceiling:
                self.x = x
                self.prediction = prediction
                self._shift = prediction - image
                self._adapt_damping(n_halvings)
                return True
            x = (self.x + x) / 2
            ceiling = before * (1 - _LEAST_DECREASE) - _LEAST_DECREASE * cancelled
        self._adapt_damping(_MAX_HALVINGS)
        return False

    def _note_secants(self, prediction: Array) -> None:
        """Measure each row's mean curvature along a full step, whether or not it is taken.

        Under a Huber loss with a tiny delta, the rows that will end up in the bend would otherwise
        leap across it for hundreds of steps.
        """
        bound = self.loss.curvature
        if not self._adapts_damping or bound is None:
            return
        rises = self.loss.fit_gradient(prediction) - self.loss.fit_gradient(self.prediction)
        runs = prediction - self.prediction
        secants = np.divide(rises, runs, out=np.zeros(runs.size), where=runs != 0)
        self._secants = np.fmax(_SECANT_MEMORY * self._secants, np.minimum(secants, bound))

    def _adapt_damping(self, n_halvings: int) -> None:
        """As Levenberg and Marquardt do, damp less after a full step and more after a short one."""
        if not self._adapts_damping:
            return
        if n_halvings == 0:
            self._damping = max(self._damping / 4, _LEAST_DAMPING / self._prediction_scale())
        else:
            self._damping *= 2 ** min(n_halvings, _MAX_DOUBLINGS)

    def _prediction_scale(self) -> float:
        """Return the size of the predictions or the targets, or one if all are zero."""
        size = max(np.abs(self.prediction / self._row_units).max(), np.abs(self.loss.targets).max())
        return float(size) if size > 0 else 1.0

    def _cancellation(self) -> float:
        """Return by how much the sum of the rows' absolute losses exceeds their sum."""
        if not self._may_be_negative:
            return 0.0
        terms = self.loss.fit_terms(self.prediction)
        return float((np.abs(terms) - terms).sum())

    def rounding_violation(self) -> float:
        """Return the violation that comes of merely rounding x and the gradient."""
        curvature = self.loss.fit_curvature(self.prediction).max()
        from_x = curvature * np.max(np.abs(self.x) * self.subset.norms)
        sizes = np.abs(self.gradient) + self.ridge * np.abs(self.x)
        from_gradient = np.max(self._norms(sizes) * self.subset.blocks.inverse_norms)
        return 2 * _EPSILON * (from_x + from_gradient)

    def _objective_at(self, x: Array, prediction: Array) -> float:
        return self._loss_at(x, prediction) + self.penalty.value(self._level(x))

    def _loss_at(self, x: Array, prediction: Array) -> float:
        ridge_term = self.ridge / 2 * (x @ x) if self.ridge > 0 else 0.0
        return self.loss.fit_value(prediction) + ridge_term

    def _level(self, x: Array) -> float:
        """Return sum_b gamma(w_b ||x_b||)."""
        magnitudes = self.subset.blocks.weights * self._norms(x)
        if self.sparsifier is None:
            return magnitudes.sum()
        return self.sparsifier.value(magnitudes).sum()

    def _tangent(self) -> Tangent:
        """Return the first-order expansion of the level at x."""
        weights = self.subset.blocks.weights
        if self.sparsifier is None:
            return Tangent(weights, 0.0)
        magnitudes = weights * self._norms(self.x)
        slopes = self.sparsifier.slope(magnitudes)
        return Tangent(slopes * weights, self._level(self.x) - slopes @ magnitudes)

    def _top_score(self) -> float:
        """Return the multiplier at which the first penalised block is about to leave zero."""
        weights = self._tangent().weights
        penalised = weights > 0
        return np.max(self._norms(self.gradient)[penalised] / weights[penalised], initial=0.0)

    def _norms(self, vector: Array) -> Array:
        return block_norms(vector, self.subset.blocks.starts)
