"""A problem in the units, the normalisation and the layout that other packages expect.

Their tolerances and safeguards are partly absolute, so they get data of size about one.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from gaugebench.numerics.centring import centre
from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Identity
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.losses.huber import Huber
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.logistic import Logistic
from gaugebench.problems.losses.poisson import Poisson
from gaugebench.problems.penalties import Ball, Linear, Penalty, Power
from gaugebench.problems.problem import Problem

Family = Literal["squares", "logistic", "huber", "poisson"]
FAMILIES: dict[type, Family] = {
    LeastSquares: "squares",
    Logistic: "logistic",
    Huber: "huber",
    Poisson: "poisson",
}


class Rescaled(NamedTuple):
    """The mean loss of ``matrix @ y + c``, plus a ridge and phi(gauge(y)); y stands for x.

    Least squares has its weights and intercept folded into the data, as the packages' own
    estimators would do first, unless centring would fill a sparse matrix.

    Attributes
    ----------
    matrix : Fortran-ordered array or CSC matrix with 32-bit indices
        A copy. It has l1 weights folded into it, and overlapping groups' columns repeated.
    targets : array
        If it is a matrix, so is y, and the gauge sums the norms of its rows.
    family : str
        A row's loss.
    delta : float
        That of Huber's loss.
    row_weights : array or None
        Their mean is one.
    has_intercept : bool
        Whether c is to be fitted, or zero.
    ridge : float
        The weight of ||y||^2 / 2, if `synthesis` scales all of y alike.
    penalty : Linear, Power, Ball or None
        None for the least gauge with a loss of at most ``level``.
    level : float
    atoms : L1 or Groups
    start : array
        Zero on zero columns, where not every package would move it.
    synthesis : sparse matrix
        x is ``unit * synthesis @ y``, and the ridge acts on ``synthesis @ y``.
    unit : float
    """

    matrix: Any
    targets: Array
    family: Family
    delta: float
    row_weights: Array | None
    has_intercept: bool
    ridge: float
    penalty: Penalty | None
    level: float
    atoms: Any
    start: Array
    synthesis: Any
    unit: float

    @property
    def weight(self) -> float:
        """The weight of a linear penalty."""
        assert self.penalty is not None
        return self.penalty.linear_weight

    @property
    def elastic_net(self) -> tuple[float, float]:
        """The total weight of the two penalties, and the linear one's share of it."""
        total = self.weight + self.ridge
        return total, self.weight / total

    @property
    def nonnegative(self) -> bool:
        """Whether y may not be negative."""
        return getattr(self.atoms, "nonnegative", False)

    def column_means(self) -> Array:
        """Return what the intercept of least squares takes out of each column."""
        n_rows = len(self.targets)
        weights = np.ones(n_rows) if self.row_weights is None else self.row_weights
        return self.matrix.T @ weights / n_rows

    def restore(self, y: Array) -> Array:
        """Return x."""
        return self.unit * (self.synthesis @ y)


def rescale(problem: Any, x0: Array) -> Rescaled:
    """Restate a `Problem` or `MinimumGauge` with a stored matrix and l1 or group atoms."""
    loss, atoms = problem.loss, problem.atoms
    model = loss.linear_model
    family = next(name for kind, name in FAMILIES.items() if isinstance(loss, kind))
    matrix, targets, row_weights, has_intercept = _rows(loss)

    # Entry k of y stands for weights[k] times the entry, or row, of x at indices[k].
    size = problem.shape[0]
    indices, weights, start = np.arange(size), np.ones(size), x0
    if not isinstance(atoms, Groups):
        weights = atoms.flat_weights(size)
        weights[weights == 0] = weights.max() or 1.0
        start = x0 * weights
    elif targets.ndim == 1:
        indices = atoms.indices
        matrix, weights = matrix[:, indices], np.ones(indices.size)
        start = np.zeros(indices.size)  # no peer that takes groups takes a start
    weight_unit = weights.max()
    factors = weight_unit / weights
    synthesis = sparse.csr_array(
        (factors, (indices, np.arange(indices.size))), (size, indices.size)
    )

    target_unit = _unit(targets) if family in ("squares", "huber") else 1.0
    matrix_unit = _unit(matrix.data if sparse.issparse(matrix) else matrix)
    unit = target_unit / matrix_unit  # of x
    gauge_unit = unit * weight_unit
    loss_unit = loss.scale * model.total_weight * target_unit**2

    matrix = _scale_columns(matrix, factors / matrix_unit)
    is_nonzero = np.diff(matrix.indptr) > 0 if sparse.issparse(matrix) else matrix.any(axis=0)
    has_penalty = isinstance(problem, Problem)
    return Rescaled(
        matrix=matrix,
        targets=np.asfortranarray(targets / target_unit),
        family=family,
        delta=loss.delta / target_unit if family == "huber" else np.inf,
        row_weights=row_weights,
        has_intercept=has_intercept,
        ridge=model.ridge * unit**2 / loss_unit,
        penalty=_in_units(problem.penalty, gauge_unit, loss_unit) if has_penalty else None,
        level=np.nan if has_penalty else problem.level / loss_unit,
        atoms=atoms,
        start=(is_nonzero * start.T).T / gauge_unit,
        synthesis=synthesis,
        unit=unit,
    )


def _rows(loss: Any) -> tuple[Any, Array, Array | None, bool]:
    """Return the matrix and targets, and the weights and intercept that are not folded in."""
    model = loss.linear_model
    source = model.data if model.reweighted is None else model.reweighted.source
    is_identity = isinstance(source, Identity)
    matrix = sparse.eye_array(source.n_rows, format="csc") if is_identity else source.matrix
    weights = None if model.weights is None else model.weights / model.weights.mean()
    is_centred = model.has_intercept and not sparse.issparse(matrix)
    if is_centred:  # for any loss, this frees the intercept from the other unknowns
        matrix = matrix - model.reweighted.means
    if not isinstance(loss, LeastSquares):
        return matrix, loss.targets[: source.n_rows], weights, model.has_intercept

    targets = centre(model.b, model.weights)[0] if model.has_intercept else model.b
    if model.has_intercept and not is_centred:
        return matrix, targets, weights, True
    if weights is not None:
        roots = sparse.diags_array(np.sqrt(weights), format="csc")
        matrix, targets = roots @ matrix, roots @ targets
    return matrix, targets, None, False


def _in_units(penalty: Penalty, unit: float, loss_unit: float) -> Penalty:
    """Return s -> phi(unit * s) / loss_unit."""
    if penalty.is_linear:
        return Linear(penalty.linear_weight * unit / loss_unit)
    if isinstance(penalty, Power):
        return Power(penalty.weight * unit**penalty.exponent / loss_unit, penalty.exponent)
    return Ball(penalty.max_level / unit)


def _unit(values: Array) -> float:
    """Return a power of two near the largest magnitude, so that dividing by it is exact."""
    largest = max(values.max(initial=0.0), -values.min(initial=0.0))
    return float(2.0 ** np.round(np.log2(largest))) if largest > 0 else 1.0


def _scale_columns(matrix: Any, factors: Array) -> Any:
    if not sparse.issparse(matrix):
        return np.multiply(matrix, factors, order="F")
    values = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    rows = matrix.indices.astype(np.int32)
    column_starts = matrix.indptr.astype(np.int32)
    scaled = sparse.csc_matrix((values, rows, column_starts), shape=matrix.shape)
    scaled.eliminate_zeros()
    return scaled
