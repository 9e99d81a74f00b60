"""Proxes in the l1 norm: of the l1 norm itself, and of its ball (El Halabi et al., 2017).

Both minimise <z, x> + L / 2 ||x - u||_1^2 + g(x). Each unit of movement away from u lowers
<z, x> + g(x) at some rate, and costs L t once the distance t is covered. So the moves are made in
order of their rates, each until it runs out or its rate equals L t. At most one entry grows.
"""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.problems.prox.geometry import Proximal


def norm_prox(weights: Array, u: Array, z: Array, lipschitz: float) -> Proximal:
    """Return the prox of g(x) = sum_i weights_i |x_i|, for flat ``weights`` (Algorithm 6)."""
    x, distance = _norm_moves(u.ravel(), z.ravel(), weights, lipschitz)
    momentum = _momentum(u.ravel(), z.ravel(), x, weights, lipschitz * distance)
    return Proximal(x.reshape(u.shape), momentum.reshape(u.shape), distance * distance)


def ball_prox(radius: float, u: Array, z: Array, lipschitz: float) -> Proximal:
    """Return the prox of the ball ||x||_1 <= radius, from inside or outside (Algorithms 1, 4).

    For other linearly independent atoms, u and x are coefficients, and z holds the <a, z>.
    """
    x, distance, last_rate = _ball_moves(u.ravel(), z.ravel(), radius, lipschitz, np.inf)
    # With the ball's least possible multiplier as its weight, the norm has the same prox.
    pull = lipschitz * distance
    weights = np.full(u.size, max(0.0, np.abs(z).max() - pull, pull - last_rate))
    momentum = _momentum(u.ravel(), z.ravel(), x, weights, pull)
    return Proximal(x.reshape(u.shape), momentum.reshape(u.shape), distance * distance)


def local_conjugate(radius: float, u: Array, z: Array, reach: float) -> Array:
    """Minimise <z, x> subject to ||x||_1 <= radius and ||x - u||_1 <= reach (Algorithm 5)."""
    if (excess := np.abs(u).sum() - radius) > reach + 1e-14 * radius:
        raise ValueError(f"u is {excess:.3g} away from the ball, beyond the reach of {reach:.3g}")
    return _ball_moves(u.ravel(), z.ravel(), float(radius), 0.0, float(reach))[0].reshape(u.shape)


@kernel
def _norm_moves(u: Array, z: Array, weights: Array, lipschitz: float) -> tuple[Array, float]:
    best, growth_rate = 0, 0.0
    for i in range(u.size):
        if abs(z[i]) - weights[i] > growth_rate:
            best, growth_rate = i, abs(z[i]) - weights[i]
    x, distance = u.copy(), 0.0
    order, rates = _shrinking_order(u, z, weights, growth_rate)
    for k, i in enumerate(order):
        amount = min(abs(u[i]), rates[k] / lipschitz - distance)
        if amount <= 0:
            break
        x[i] -= np.sign(u[i]) * amount
        distance += amount
    amount = max(growth_rate / lipschitz - distance, 0.0)
    x[best] -= np.sign(z[best]) * amount
    return x, distance + amount


@kernel
def _ball_moves(
    u: Array, z: Array, radius: float, lipschitz: float, reach: float
) -> tuple[Array, float, float]:
    """Return x, its distance from u, and the lowest rate at which an entry was shrunk.

    First shrink entries until u is inside, or grow the best until it is on the boundary. Then
    trade the others for the best, which takes two units of movement for each unit traded.
    """
    best, level = 0, 0.0
    for i in range(u.size):
        level += abs(u[i])
        if abs(z[i]) > abs(z[best]):
            best = i
    growth_rate, excess = abs(z[best]), max(level - radius, 0.0)
    grown = min(max(radius - level, 0.0), _worthwhile(growth_rate, lipschitz, reach))
    x, distance, last_rate = u.copy(), grown + excess, np.inf
    order, rates = _shrinking_order(u, z, np.zeros(u.size), -np.inf)
    for k, i in enumerate(order):
        forced = min(abs(u[i]), excess) if radius > 0 else abs(u[i])
        room = max(_worthwhile((rates[k] + growth_rate) / 2, lipschitz, reach) - distance, 0.0)
        left = abs(u[i]) - forced
        traded = min(left, room / 2)
        if forced == 0 and traded == 0:
            break
        x[i] = np.sign(u[i]) * (left - traded)
        excess, grown, distance = excess - forced, grown + traded, distance + 2 * traded
        last_rate = rates[k]
    x[best] -= np.sign(z[best]) * grown
    return x, distance, last_rate


@kernel
def _worthwhile(rate: float, lipschitz: float, reach: float) -> float:
    """Return the distance up to which a move of this rate pays."""
    return min(rate / lipschitz, reach) if rate > 0 else 0.0


@kernel
def _shrinking_order(u: Array, z: Array, weights: Array, floor: float) -> tuple[Array, Array]:
    """Return the nonzeros whose shrinking earns more than ``floor``, best first, and the rates."""
    entries, costs, count = np.empty(u.size, np.int64), np.empty(u.size), 0
    for i in range(u.size):
        rate = (z[i] if u[i] > 0 else -z[i]) + weights[i]
        if u[i] != 0 and rate > floor:
            entries[count], costs[count] = i, -rate
            count += 1
    order = np.argsort(costs[:count])
    return entries[order], -costs[order]


@kernel
def _momentum(u: Array, z: Array, x: Array, weights: Array, pull: float) -> Array:
    """Return p, given ``pull`` = L ||x - u||_1 (Proposition 4)."""
    momentum = np.empty(u.size)
    for i in range(u.size):
        if x[i] != 0:
            momentum[i] = z[i] + weights[i] * np.sign(x[i])
        elif u[i] != 0:
            momentum[i] = pull * np.sign(u[i])
        else:
            momentum[i] = z[i] - min(max(z[i], -weights[i]), weights[i])
    return momentum
