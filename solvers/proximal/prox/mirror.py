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
    if exponent == 2:
        return x
    sizes = np.abs(x)
    largest = sizes.max()
    if largest == 0:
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
    # The modulus is stationary where e = q - 1 solves e^2 - 2 b e + 1 = 0.
    b = log(size) - 1
    if b <= 1:
        return 2.0
    stationary = 1 + b - sqrt(b**2 - 1)
    return max(stationary, 2.0, key=lambda q: modulus(q, size))


def mirror_step(
    problem: Problem, exponent: float, u: Array, z: Array, lipschitz: float
) -> Proximal:
    """Minimise <z, x> + L D(x, u) + phi(||x||_1), with the Bregman divergence D, for L1 atoms.

    The mirror map keeps signs and zeros, so this is soft thresholding in the dual. The step's
    squared distance is D(x, u) + D(u, x).
    """
    atoms, penalty = problem.atoms, problem.penalty
    dual_u = to_dual(u, exponent)
    theta = dual_u - z / lipschitz  # the gradient step, taken in the dual space

    def level_at(weight: float) -> float:
        return atoms.gauge(to_primal(atoms.prox(theta, weight), exponent))

    if penalty.is_linear or not np.isfinite(theta).all():  # an overflow needs no search
        weight = penalty.linear_weight / lipschitz
    else:
        weight = find_multiplier(penalty, level_at, 1 / lipschitz, atoms.support(theta))
    dual_x = atoms.prox(theta, weight)  # soft thresholding
    x = to_primal(dual_x, exponent)
    dual_move = dual_u - dual_x
    return Proximal(x, lipschitz * dual_move, inner(dual_move, u - x))
