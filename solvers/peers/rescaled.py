"""A problem in the units, the normalisation and the layout that other packages expect.

Their tolerances and safeguards are partly absolute, so they get data of size about one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Identity
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.losses.logistic import Logistic
from gaugebench.problems.penalties import Ball, Linear, Penalty, Power
from gaugebench.problems.problem import Problem


class Rescaled(NamedTuple):
    """The mean loss of ``matrix @ y`` plus phi(gauge(y)), where y is x in other coordinates.

    Attributes
    ----------
    matrix : Fortran-ordered array or CSC matrix with 32-bit indices
        A copy. It has l1 weights folded into it, and overlapping groups' columns repeated.
    targets : array
    is_logistic : bool
        Otherwise a sample's loss is half its squared residual.
    penalty : Linear, Power, Ball or None
        None for the least gauge with a mean loss of at most ``level``.
    level : float
    atoms : L1 or Groups
    start : array
        Zero on zero columns, where not every package would move it.
    restore : callable
        From y to x.
    """

    matrix: Any
    targets: Array
    is_logistic: bool
    penalty: Penalty | None
    level: float
    atoms: Any
    start: Array
    restore: Callable[[Array], Array]

    @property
    def weight(self) -> float:
        """The weight of a linear penalty."""
        assert self.penalty is not None
        return self.penalty.linear_weight


def rescale(problem: Any, x0: Array) -> Rescaled:
    """Restate a `Problem` or `MinimumGauge` with a stored matrix and l1 or group atoms."""
    loss, atoms = problem.loss, problem.atoms
    size = problem.shape[0]
    if isinstance(loss.operator, Identity):
        matrix = sparse.eye_array(size, format="csc")
    else:
        matrix = loss.operator.matrix
    if isinstance(atoms, Groups):
        matrix = matrix[:, atoms.indices]
        weights = np.ones(atoms.indices.size)
        start = np.zeros(weights.size)  # no peer that takes groups takes a start
    else:
        weights = atoms.flat_weights(size)
        weights[weights == 0] = 1
        start = x0 * weights
    target_unit = _unit(loss.targets)
    matrix_unit = _unit(matrix.data if sparse.issparse(matrix) else matrix)
    unit = target_unit / matrix_unit * _unit(weights)  # of the gauge
    loss_unit = loss.scale * loss.targets.size * target_unit**2

    def restore(y: Array) -> Array:
        if isinstance(atoms, Groups):
            return atoms.synthesise(unit * y, (size,))
        return unit * y / weights

    matrix = _scale_columns(matrix, unit / target_unit / weights)
    is_nonzero = np.diff(matrix.indptr) > 0 if sparse.issparse(matrix) else matrix.any(axis=0)
    has_penalty = isinstance(problem, Problem)
    return Rescaled(
        matrix=matrix,
        targets=loss.targets / target_unit,
        is_logistic=isinstance(loss, Logistic),
        penalty=_in_units(problem.penalty, unit, loss_unit) if has_penalty else None,
        level=np.nan if has_penalty else problem.level / loss_unit,
        atoms=atoms,
        start=is_nonzero * start / unit,
        restore=restore,
    )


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
