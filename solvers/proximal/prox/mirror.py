"""The geometry of ||x||_q^2 / 2, which is strongly convex in the l1 norm for q just above 1."""

from math import log, sqrt

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import inner
from gaugebench.problems.problem import Problem
from gaugebench.problems.prox.geometry import Proximal
from gaugebench.problems.prox.multiplier import find_multiplier


def to_dual(x: Array, exponent: float) -> Array:
    """Return the gradient of ||x||_q^2 / 2, for q = ``exponent``."""
    sizes = np.abs(x)
    if exponent == 2 or (largest := sizes.max()) == 0:
        return x
    sizes /= largest  # so that no power overflows
    powers = sizes ** (exponent - 1)
    return np.sign(x) * powers * (largest * inner(powers, sizes) ** (2 / exponent - 1))


def to_primal(theta: Array, exponent: float) -> Array:
    """Invert `to_dual`."""
    return to_dual(theta, exponent / (exponent - 1))


def modulus(exponent: float, size: int) -> float:
    """Return sigma, the strong convexity of ||x||_q^2 / 2 in the l1 norm on ``size`` entries."""
    return (exponent - 1) * size ** (2 / exponent - 2)


def best_exponent(size: int) -> float:
    """Return the q in (1, 2] with the largest `modulus`."""
    if (half := log(size) - 1) <= 1:
        return 2.0
    return max(1 + half - sqrt(half**2 - 1), 2.0, key=lambda q: modulus(q, size))


def mirror_step(
    problem: Problem, exponent: float, u: Array, z: Array, lipschitz: float
) -> Proximal:
    """Minimise <z, x> + L D(x, u) + phi(||x||_1), with the Bregman divergence D, for L1 atoms.

    The mirror map keeps signs and zeros, so this is soft thresholding in the dual. The step's
    squared distance is D(x, u) + D(u, x).
    """
    atoms, phi, start = problem.atoms, problem.penalty, to_dual(u, exponent)
    theta, weight = start - z / lipschitz, phi.linear_weight / lipschitz
    if not phi.is_linear and np.isfinite(theta).all():

        def level_at(trial: float) -> float:
            return atoms.gauge(to_primal(atoms.prox(theta, trial), exponent))

        weight = find_multiplier(problem.penalty, level_at, 1 / lipschitz, atoms.support(theta))
    end = atoms.prox(theta, weight)
    x = to_primal(end, exponent)
    return Proximal(x, lipschitz * (start - end), inner(start - end, u - x))
