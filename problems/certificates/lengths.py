"""The length of each unknown's column, by which a gradient is freed of that unknown's units.

Measuring x_j in other units multiplies its column of A, and the gradient's j-th entry, by the
same factor. Their ratio stays as it was.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Dense, Identity, Operator, Sparse
from gaugebench.numerics.points import Gradient, dense
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.row_loss import RowLoss

_SAMPLES = 32  # random vectors, which give a length to about an eighth
_EQUILIBRATION_ROUNDS = 24  # each at least halves the error in the logarithm of a step
_FIRST_STEP = 1e-6


class Lengths(NamedTuple):
    """How far a unit step moves the prediction Ax: an array, or one number that stands for all.

    An atom or a free direction that spans several unknowns counts with its shortest column, since
    a long one would hide what happens on the others.
    """

    columns: Array | float
    blocks: Array | float
    free_directions: Array | float

    def steepest_slope(self, z: Gradient) -> float:
        """Return the largest |z_j| over the length of column j."""
        return largest_ratio(np.abs(dense(z)).ravel(), self.columns)


def largest_ratio(amounts: Array, lengths: Array | float) -> float:
    """Return the largest amount per length, or zero. What has no length moves nothing."""
    ratios = np.divide(amounts, lengths, out=np.zeros(amounts.shape), where=lengths != 0)
    return float(ratios.max(initial=0.0))


def measure(loss: Loss, atoms: Atoms) -> Lengths:
    """Find or estimate the lengths, filling no cached property of A: a solver pays for those."""
    if isinstance(loss, RowLoss):
        columns = _column_lengths(loss.operator).ravel()
    else:
        columns = _root_curvatures(loss).ravel()

    blocks: Array | float
    if isinstance(atoms, L1):
        blocks = np.abs(atoms.analyse(columns))
    elif isinstance(atoms, Groups):
        blocks = np.array([_shortest(columns[group]) for group in atoms.groups])
    else:
        blocks = _shortest(columns) * _atom_sizes(atoms, loss.shape)

    directions = atoms.free_directions(loss.shape)
    if directions is None:
        return Lengths(columns, blocks, 0.0)
    free = [_shortest(columns[direction.ravel() != 0]) for direction in directions]
    return Lengths(columns, blocks, np.array(free))


def _shortest(lengths: Array) -> float:
    """Return the least length that is not zero, if there is one."""
    return float(lengths[lengths > 0].min()) if lengths.any() else 0.0


def _column_lengths(operator: Operator) -> Array:
    """Read the lengths off a stored matrix. Else sample A*v, whose mean squares they are."""
    if isinstance(operator, Dense | Sparse | Identity):
        return np.sqrt(copy(operator).squared_column_norms)
    rng = np.random.default_rng(0)
    squares = np.zeros(operator.shape)
    for _ in range(_SAMPLES):
        signs = rng.choice([-1.0, 1.0], operator.n_rows)
        squares += np.abs(dense(operator.adjoint(signs))) ** 2
    return np.sqrt(squares / _SAMPLES)


def _root_curvatures(loss: Loss) -> Array:
    """Stand in for column lengths where there is no A: the roots of the Hessian's diagonal.

    Steps are sought, one for each unknown, that all change f by about the same amount. For a
    quadratic, the step is then inversely proportional to the column's length.
    """
    rng = np.random.default_rng(0)
    origin = dense(loss.origin())
    value, gradient = loss.value_and_gradient(origin)
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        return np.ones(loss.shape)
    change = (abs(value) or 1.0) / origin.size  # of f, for each unknown

    steps = np.full(loss.shape, _FIRST_STEP)
    has_effect = np.zeros(loss.shape, bool)
    for _ in range(_EQUILIBRATION_ROUNDS):
        points = [origin + steps * rng.random(loss.shape) for _ in range(2)]
        slopes = np.max([np.abs(gradient), *(_slopes_at(loss, x) for x in points)], axis=0)
        if not np.isfinite(slopes).all():
            steps /= 1000
            continue
        moved = slopes > 0
        has_effect |= moved
        steps[moved] = np.sqrt(steps[moved] * change / slopes[moved])
    return np.where(has_effect, np.sqrt(change) / steps, 0.0)


def _slopes_at(loss: Loss, x: Array) -> Array:
    """Return the sizes of the gradient's entries, which are infinite outside the domain of f."""
    try:
        with np.errstate(all="ignore"):
            return np.abs(loss.gradient(x))
    except (ArithmeticError, ValueError):
        return np.full(x.shape, np.inf)


def _atom_sizes(atoms: Atoms, shape: tuple[int, ...]) -> Array | float:
    """Return each block's typical score against random signs, or else the whole set's."""
    rng = np.random.default_rng(0)
    samples = (rng.choice([-1.0, 1.0], shape) for _ in range(_SAMPLES))
    if isinstance(atoms, Blocks):
        return np.sqrt(sum(atoms.scores(signs) ** 2 for signs in samples) / _SAMPLES)
    signs = next(samples)
    size = max(atoms.penalised_support(signs), atoms.penalised_support(-signs))
    return size if 0 < size < np.inf else 1.0
