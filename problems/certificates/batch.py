"""Objectives and lower bounds at many weights of a linear penalty, in two matrix products."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gaugebench.numerics.batched import apply_each
from gaugebench.numerics.checks import Array
from gaugebench.numerics.chords import adjoint_each_above
from gaugebench.numerics.points import SparsePoint
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.certificates.duality import dual_point, dual_value, harmless_slopes
from gaugebench.problems.losses.row_loss import RowLoss, intercept_of
from gaugebench.problems.penalties import Linear


class Bracket(NamedTuple):
    """A point's objective, a bound below the optimum, and the intercept that goes with it."""

    objective: float
    bound: float
    intercept: Any


def brackets(
    loss: RowLoss,
    atoms: Atoms,
    free_images: Array | None,
    weights: Array,
    points: Sequence[SparsePoint],
) -> Iterator[Bracket]:
    """Do `bound_from_conjugate` for each point at its own weight."""
    objectives, intercepts = [], []
    minus_U = np.empty((len(points), loss.operator.n_rows), loss.dtype)
    for k, prediction in enumerate(apply_each(loss.operator, points)):
        x = points[k].dense()
        intercepts.append(intercept_of(loss, x, prediction))
        prediction = loss.settled(prediction)
        objectives.append(loss.fit_value(prediction) + float(weights[k]) * atoms.gauge(x))
        minus_U[k] = -dual_point(loss, atoms, free_images, prediction)

    levels = np.asarray(weights[: len(points)], float)
    floors = harmless_slopes(Linear(1.0), atoms)
    descents = adjoint_each_above(loss.operator, minus_U, levels, floors)
    for k, z in enumerate(descents):
        bound = dual_value(loss, Linear(weights[k]), -minus_U[k], atoms.penalised_support(z))
        yield Bracket(objectives[k], bound, intercepts[k])
