"""Proxes in the l1 norm: of the l1 norm itself, and of its ball (El Halabi et al., 2017).

Both minimise <z, x> + L / 2 ||x - u||_1^2 + g(x). Each unit of movement away from u lowers
<z, x> + g(x) at some rate, and costs L t at the distance t from u. So the moves are made in
order of their rates, each until it runs out or its rate equals L t. At most one entry grows.
"""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.problems.prox.geometry import Proximal


def norm_prox(weights: Array, u: Array, z: Array, lipschitz: float) -> Proximal:
    """Return the prox of g(x) = sum_i weights_i |x_i|, for flat ``weights``."""
    x, distance = _norm_moves(u.ravel(), z.ravel(), weights, lipschitz)
    momentum = _momentum(u.ravel(), z.ravel(), x, weights, lipschitz * distance)
    return Proximal(x.reshape(u.shape), momentum.reshape(u.shape), distance * distance)


@kernel
def _norm_moves(u: Array, z: Array, weights: Array, lipschitz: float) -> tuple[Array, float]:
    """Run Algorithm 6, and return x and its distance t from u."""
    x = u.copy()  # line 2
    distance = 0.0

    # Lines 4 and 5: sort the moves by rate. Growth has no limit, so only the best entry can grow,
    # and only a shrinking that earns more comes before it.
    best = 0
    growth_rate = 0.0
    for i in range(u.size):
        if abs(z[i]) - weights[i] > growth_rate:
            best = i
            growth_rate = abs(z[i]) - weights[i]
    order, rates = _shrinking_order(u, z, weights, growth_rate)

    # Lines 6 to 20: shrink entries, then grow the best. Each move stops at t = rate / L (line 8).
    for k, i in enumerate(order):
        amount = min(abs(u[i]), rates[k] / lipschitz - distance)
        if amount <= 0:
            break
        x[i] -= np.sign(u[i]) * amount
        distance += amount
    amount = max(growth_rate / lipschitz - distance, 0.0)
    x[best] -= np.sign(z[best]) * amount
    return x, distance + amount


def ball_prox(radius: float, u: Array, z: Array, lipschitz: float) -> Proximal:
    """Return the prox of the ball ||x||_1 <= radius, from inside or outside.

    For other linearly independent atoms, u and x are coefficients, and z holds the <a, z>.
    """
    x, distance, last_rate = _ball_moves(u.ravel(), z.ravel(), radius, lipschitz, np.inf)
    # With the ball's least possible multiplier as its weight, the norm has the same prox.
    final_rate = lipschitz * distance
    multiplier = max(0.0, np.abs(z).max() - final_rate, final_rate - last_rate)
    momentum = _momentum(u.ravel(), z.ravel(), x, np.full(u.size, multiplier), final_rate)
    return Proximal(x.reshape(u.shape), momentum.reshape(u.shape), distance * distance)


def local_conjugate(radius: float, u: Array, z: Array, t: float) -> Array:
    """Minimise <z, x> subject to ||x||_1 <= radius and ||x - u||_1 <= t (Algorithm 5)."""
    excess = np.abs(u).sum() - radius
    if excess > t + 1e-14 * radius:
        raise ValueError(f"u is {excess:.3g} away from the ball, beyond the reach of {t:.3g}")
    x, _, _ = _ball_moves(u.ravel(), z.ravel(), float(radius), 0.0, float(t))
    return x.reshape(u.shape)


@kernel
def _ball_moves(
    u: Array, z: Array, radius: float, lipschitz: float, max_distance: float
) -> tuple[Array, float, float]:
    """Run Algorithm 4, and return x, its distance from u, and the last rate of shrinking.

    From inside the ball this is Algorithm 1. With L = 0 and a ``max_distance`` it is Algorithm 5.
    """
    x = u.copy()  # line 2
    level = 0.0
    best = 0
    for i in range(u.size):
        level += abs(u[i])
        if abs(z[i]) > abs(z[best]):  # line 4: the linear minimisation oracle
            best = i
    excess = max(level - radius, 0.0)  # line 3: t_min
    growth_rate = abs(z[best])
    order, rates = _shrinking_order(u, z, np.zeros(u.size), -np.inf)  # line 6

    # Lines 5, 16 and 17: from inside, grow the best entry, at most to the boundary.
    grown = min(max(radius - level, 0.0), _stopping_distance(growth_rate, lipschitz, max_distance))
    distance = grown + excess  # line 20
    last_rate = np.inf
    for k, i in enumerate(order):
        # Lines 7 to 14: from outside, shrink entries until x is in the ball.
        forced = min(abs(u[i]), excess) if radius > 0 else abs(u[i])
        remaining = abs(u[i]) - forced
        # Lines 21 to 26: trade the entry for the best one, at two units of movement a unit.
        stop = _stopping_distance((rates[k] + growth_rate) / 2, lipschitz, max_distance)
        traded = min(remaining, max(stop - distance, 0.0) / 2)
        if forced == 0 and traded == 0:
            break
        x[i] = np.sign(u[i]) * (remaining - traded)
        excess -= forced
        grown += traded
        distance += 2 * traded
        last_rate = rates[k]
    x[best] -= np.sign(z[best]) * grown
    return x, distance, last_rate


@kernel
def _stopping_distance(rate: float, lipschitz: float, max_distance: float) -> float:
    """Return the distance from u up to which a move of this rate lowers the objective."""
    return min(rate / lipschitz, max_distance) if rate > 0 else 0.0


@kernel
def _shrinking_order(u: Array, z: Array, weights: Array, floor: float) -> tuple[Array, Array]:
    """Return the nonzeros whose shrinking earns more than ``floor``, best first, and the rates."""
    entries = np.empty(u.size, np.int64)
    negated_rates = np.empty(u.size)
    count = 0
    for i in range(u.size):
        rate = (z[i] if u[i] > 0 else -z[i]) + weights[i]
        if u[i] != 0 and rate > floor:
            entries[count] = i
            negated_rates[count] = -rate
            count += 1
    order = np.argsort(negated_rates[:count])
    return entries[order], -negated_rates[order]


@kernel
def _momentum(u: Array, z: Array, x: Array, weights: Array, final_rate: float) -> Array:
    """Return the p of Proposition 4, given ``final_rate`` = L ||x - u||_1."""
    momentum = np.empty(u.size)
    for i in range(u.size):
        if x[i] != 0:
            momentum[i] = z[i] + weights[i] * np.sign(x[i])
        elif u[i] != 0:
            momentum[i] = final_rate * np.sign(u[i])
        else:  # soft thresholding
            momentum[i] = z[i] - min(max(z[i], -weights[i]), weights[i])
    return momentum
