"""The Euclidean prox of a problem's penalty."""

from functools import partial
from typing import Any

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.penalties import Ball, LogBarrier
from gaugebench.problems.problem import Problem
from gaugebench.problems.prox import lp_projection
from gaugebench.problems.prox.geometry import GeneralProx, Proximal, euclidean_step
from gaugebench.problems.prox.latent_groups import dykstra
from gaugebench.problems.prox.multiplier import find_multiplier
from gaugebench.problems.prox.thresholding import threshold
from gaugebench.problems.sparsifiers import L0, Lp, Sparsifier


def missing_prox(problem: Problem) -> str | None:
    """Return the reason why `prox` does not apply to the problem, or None if it does."""
    atoms, sparsifier, penalty = problem.atoms, problem.sparsifier, problem.penalty
    if sparsifier is None:
        if atoms.has_prox:
            return None
        return f"needs a Euclidean prox, and these {type(atoms).__name__} atoms have none"
    disjoint = isinstance(atoms, Groups) and atoms.norm == 2 and not atoms.overlapping
    if not (disjoint or isinstance(atoms, L1)):
        return "needs L1 atoms or disjoint 2-norm Groups under a sparsifier"
    if penalty.is_linear or (isinstance(penalty, Ball) and isinstance(sparsifier, L0)):
        return None
    if isinstance(penalty, Ball) and isinstance(sparsifier, Lp):
        weighted = isinstance(atoms, L1) and atoms.weights is not None
        return "cannot project onto a weighted lp ball" if weighted else None
    return "needs a Linear penalty under a sparsifier, or a Ball with L0 or Lp"


def prox(problem: Problem, v: Array, step: float) -> Array:
    """Return a global minimiser of ||x - v||^2 / 2 + step * phi(level(x))."""
    if problem.sparsifier is not None:
        return _sparsify(problem, problem.sparsifier, v, step)
    atoms, penalty = problem.atoms, problem.penalty
    if penalty.is_linear:
        return atoms.prox(v, step * penalty.linear_weight)
    if isinstance(penalty, Ball):
        return atoms.project(v, penalty.max_level)
    weight = find_multiplier(
        penalty, lambda m: atoms.gauge(atoms.prox(v, m)), step, atoms.support(v)
    )
    if isinstance(penalty, LogBarrier):  # the same point, but safe from rounding over the barrier
        return atoms.project(v, penalty.best_level(weight / step))
    return atoms.prox(v, weight)


def proximal_step(problem: Problem) -> GeneralProx:
    """Return the prox for one run of a solver, whose calls may build on each other."""
    atoms, penalty = problem.atoms, problem.penalty
    overlapping = isinstance(atoms, Groups) and atoms.overlapping
    if overlapping and not isinstance(penalty, LogBarrier):
        return euclidean_step(WarmDykstra(problem))
    is_real_vector = len(problem.shape) == 1 and problem.loss.dtype.kind == "f"
    is_signed_l1 = isinstance(atoms, L1) and not atoms.nonnegative
    is_lasso = is_signed_l1 and penalty.is_linear and problem.sparsifier is None
    if is_real_vector and is_lasso:
        assert isinstance(atoms, L1)
        weights = penalty.linear_weight * atoms.flat_weights(problem.shape[0])
        return lambda u, z, lipschitz: Proximal(*_soft_step(weights, u, z, lipschitz))
    return euclidean_step(partial(prox, problem))


@kernel(reorder=True)
def _soft_step(weights: Array, u: Array, z: Array, lipschitz: float) -> tuple[Array, Array, float]:
    """Take the Lasso's step in one pass; as array operations it rivals a matrix product."""
    x = np.empty(u.size)
    momentum = np.empty(u.size)
    squared_distance = 0.0
    step = 1 / lipschitz
    for i in range(u.size):
        v = u[i] - step * z[i]
        limit = step * weights[i]
        x[i] = 0.0 if abs(v) <= limit else v - np.copysign(limit, v)
        momentum[i] = lipschitz * (u[i] - x[i])
        squared_distance += (u[i] - x[i]) ** 2
    return x, momentum, squared_distance


class WarmDykstra:
    """The prox for latent groups, in which each run of `dykstra` starts where the last ended."""

    def __init__(self, problem: Problem, **limits: Any) -> None:
        assert isinstance(problem.atoms, Groups)
        self._groups = problem.atoms
        self._penalty = problem.penalty
        self._limits = limits
        self._latent: Array | None = None

    def __call__(self, v: Array, step: float) -> Array:
        groups, penalty = self._groups, self._penalty
        if penalty.is_linear:
            weight = step * penalty.linear_weight
        else:
            weight = find_multiplier(penalty, partial(self._level, v), step, groups.support(v))
        if weight == 0:
            return groups.prox(v, 0)
        return groups.synthesise(self._solve(v, weight), v.shape)

    def _level(self, v: Array, weight: float) -> float:
        if weight == 0:  # without a weight, nothing makes the decomposition a least one
            return self._groups.gauge(self._groups.prox(v, 0))
        return float(self._groups.block_norms(self._solve(v, weight)).sum())

    def _solve(self, v: Array, weight: float) -> Array:
        groups = self._groups
        self._latent = dykstra(
            v, groups.indices, groups.starts, weight, groups.norm, self._latent, **self._limits
        )
        return self._latent


def _sparsify(problem: Problem, sparsifier: Sparsifier, v: Array, step: float) -> Array:
    """Shrink the length of each entry or group, and keep its direction."""
    atoms = problem.atoms
    if isinstance(atoms, L1):
        v = atoms.allowed_part(v)
        kept = _shrink(problem, sparsifier, np.abs(v).ravel(), atoms.flat_weights(v.size), step)
        return np.sign(v) * kept.reshape(v.shape)
    assert isinstance(atoms, Groups)
    latent = atoms.analyse(v)
    sizes = atoms.block_norms(latent)
    kept = _shrink(problem, sparsifier, sizes, np.ones(sizes.size), step)
    shares = np.divide(kept, sizes, out=np.zeros(sizes.size), where=sizes > 0)
    return atoms.synthesise(latent * np.repeat(shares, np.diff(atoms.starts)), v.shape)


def _shrink(
    problem: Problem, sparsifier: Sparsifier, sizes: Array, weights: Array, step: float
) -> Array:
    """Apply the prox to nonnegative ``sizes``, whose level is sum gamma(weights * sizes)."""
    penalty = problem.penalty
    if penalty.is_linear:
        kept = threshold(
            sparsifier.compiled(), weights * sizes, step * penalty.linear_weight * weights**2
        )
        return np.divide(kept, weights, out=sizes.copy(), where=weights > 0)
    if isinstance(sparsifier, Lp):
        return lp_projection.project(sizes, sparsifier.p, penalty.max_level)
    # Hard thresholding for an L0 ball, in which entries of weight zero do not count.
    kept = sizes.copy()
    counted = np.flatnonzero(weights)
    surplus = counted.size - int(penalty.max_level)
    if surplus > 0:
        smallest = np.argpartition(sizes[counted], surplus - 1)[:surplus]
        kept[counted[smallest]] = 0
    return kept
