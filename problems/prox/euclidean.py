"""The Euclidean prox of a problem's penalty."""

import numpy as np

from gaugebench.problems import lp_projection
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.checks import Array
from gaugebench.problems.penalties import BALL, LINEAR, LOG_BARRIER
from gaugebench.problems.problem import Problem
from gaugebench.problems.prox.multiplier import find_multiplier
from gaugebench.problems.prox.thresholding import threshold
from gaugebench.problems.sparsifiers import L0, Lp, Sparsifier


def missing_prox(problem: Problem) -> str | None:
    """Return the reason why `prox` does not apply to the problem, or None if it does."""
    atoms, sparsifier, kind = problem.atoms, problem.sparsifier, problem.penalty.phi.kind
    if sparsifier is None:
        if atoms.has_prox:
            return None
        return f"needs a Euclidean prox, and these {type(atoms).__name__} atoms have none"
    if not isinstance(atoms, L1):
        return "needs L1 atoms under a sparsifier"
    if kind == LINEAR or (kind == BALL and isinstance(sparsifier, L0)):
        return None
    if kind == BALL and isinstance(sparsifier, Lp):
        return None if atoms.weights is None else "cannot project onto a weighted lp ball"
    return "needs a Linear penalty under a sparsifier, or a Ball with L0 or Lp"


def prox(problem: Problem, v: Array, step: float) -> Array:
    """Return a global minimiser of ||x - v||^2 / 2 + step * phi(level(x)).

    A ``v`` that has overflowed is returned as it is, so that the run ends as diverged.
    """
    if not np.isfinite(v).all():
        return v
    if problem.sparsifier is not None:
        return _sparsify(problem, problem.sparsifier, v, step)
    atoms, penalty, phi = problem.atoms, problem.penalty, problem.penalty.phi
    if phi.kind == LINEAR:
        return atoms.prox(v, step * phi.weight)
    if phi.kind == BALL:
        return atoms.project(v, phi.radius)
    weight = find_multiplier(
        penalty, lambda m: atoms.gauge(atoms.prox(v, m)), step, atoms.support(v)
    )
    if phi.kind == LOG_BARRIER:  # the same point, but rounding cannot push it over the barrier
        return atoms.project(v, penalty.best_level(weight / step))
    return atoms.prox(v, weight)


def _sparsify(problem: Problem, sparsifier: Sparsifier, v: Array, step: float) -> Array:
    assert isinstance(problem.atoms, L1)
    sizes, weights = np.abs(v).ravel(), problem.atoms.flat_weights(v.size)
    return np.sign(v) * _shrink(problem, sparsifier, sizes, weights, step).reshape(v.shape)


def _shrink(
    problem: Problem, sparsifier: Sparsifier, sizes: Array, weights: Array, step: float
) -> Array:
    """Apply the prox to nonnegative ``sizes``, whose level is sum gamma(weights * sizes)."""
    phi = problem.penalty.phi
    if phi.kind == LINEAR:
        kept = threshold(sparsifier.gamma, weights * sizes, step * phi.weight * weights**2)
        return np.divide(kept, weights, out=sizes.copy(), where=weights > 0)
    if isinstance(sparsifier, Lp):
        return lp_projection.project(sizes, sparsifier.p, phi.radius)
    counted, kept = np.flatnonzero(weights), sizes.copy()
    if (surplus := counted.size - int(phi.radius)) > 0:
        kept[counted[np.argpartition(sizes[counted], surplus - 1)[:surplus]]] = 0
    return kept
