"""An estimate of the inverse Hessian in the factors.

The Hessian is the loss's part plus (weight - H). To a first estimate, those are a diagonal and the
weight. That is far off in two kinds of direction, and the more so the higher the rank:

* *Flat ones.* H cancels the weight along the atoms of X, and nearly so along the next best. A
  column with a small singular value meets little curvature there, and would hardly move.
* *A steep one.* When all the columns grow together, their changes to the prediction may add up.
  They do so in phase retrieval, and along the residual of a `MinimumGauge`.
"""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.eigensolvers import Product
from gaugebench.numerics.points import inner
from gaugebench.solvers.low_rank.factors import atoms_of, squared_lengths
from gaugebench.solvers.low_rank.forms import Form, State

_LEAST_WEIGHT = 1e-6  # of the largest curvature; it stands in where a ball does not bind
_PROBE = 0.01  # the most that a column changes, relative to its length, to measure a curvature


def preconditioner(form: Form, state: State, runners_up: Array, shortfalls: Array) -> Product:
    """Return the product with it, for factors that are about balanced.

    ``runners_up`` are the best atoms that X lacks, and they score the weight less ``shortfalls``.
    """
    estimate = _with_flat_directions(form, state, runners_up, shortfalls)
    return _with_steep_direction(form, state, estimate) if state.factors.size else estimate


def _with_flat_directions(
    form: Form, state: State, runners_up: Array, shortfalls: Array
) -> Product:
    curvatures = form.curvature(state) * form.factorisation.sensitivities(state.factors)
    weight = max(state.weight, _LEAST_WEIGHT * curvatures.max(initial=0.0))
    diagonal = 1 / (curvatures + weight)

    atoms = atoms_of(state.factors)
    of_loss = (curvatures * np.abs(atoms) ** 2).sum(axis=0)  # as each column changes its length
    uncancelled = np.sqrt(squared_lengths(state.residuals) / squared_lengths(state.factors))
    # Entry (i, j) is the curvature of moving column j along direction i.
    along_atoms = (of_loss + uncancelled)[:, None] + of_loss
    along_runners_up = np.abs(shortfalls)[:, None] + of_loss + uncancelled
    flat = np.vstack([along_atoms, along_runners_up]) + state.misalignment
    correction = 1 / flat - 1 / (flat + weight)

    directions = np.hstack([atoms, runners_up])
    adjoint = directions.conj().T
    return lambda gradient: diagonal * gradient + directions @ (correction * (adjoint @ gradient))


def _with_steep_direction(form: Form, state: State, estimate: Product) -> Product:
    """Measure the curvature along estimate(F), and add what is missing by Sherman and Morrison."""
    factors = state.y
    steep = estimate(factors)
    step = _PROBE / np.sqrt((squared_lengths(steep) / squared_lengths(factors)).max())
    expected = inner(steep, factors)
    measured = inner(steep, form.evaluate(factors + step * steep).gradient - state.gradient) / step
    if not expected < measured < np.inf:
        return estimate
    correction = 1 / expected * (1 - expected / measured)
    return lambda gradient: estimate(gradient) - correction * inner(steep, gradient) * steep
