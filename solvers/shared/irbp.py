"""Iteratively reweighted l1-ball projection (IRBP) of y onto the ball sum |x_i|^p <= radius.

From Yang, Wang and Wang, JMLR 23(101), 2022, with the start and the stopping rule that the hybrid
paper gives it in section 4.1 (ii). It works on |y|, and the signs are put back at the end.
"""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel
from gaugebench.problems.compiled import CompiledSparsifier, is_in_ball
from gaugebench.problems.losses.least_squares import SquaredDistance
from gaugebench.problems.prox.l1_ball import project_from_support
from gaugebench.problems.sparsifiers import Lp
from gaugebench.solvers.shared.level_sets import linearise, natural_length

STOP_TOL = 1e-8
STOP_ITER = 1000
# Caps the weights at p / 1e-12, so that an entry at zero can come back however small e is. Without
# it the method is far weaker at small p. The price is that an iterate may leave the lp ball.
_WEIGHT_GUARD = 1e-12
_ENTRIES_AT_A_TIME = 2**22  # over the iterations of one compiled call, which cannot be interrupted


@kernel
def iterate(setup: "Setup", state: "State", count: int) -> "State":
    """Do ``count`` iterations, or fewer if the stopping rule is met."""
    x = state.x
    decay = state.decay  # the smoothing e is decay * e_0
    r_fea = state.r_fea
    last = state.n_iter + count
    for k in range(state.n_iter + 1, last + 1):
        # 1. Linearise sum (x_i + e_i)^p at x. That leaves a weighted l1 ball.
        weights, budget = _linearised_ball(setup, x, decay)

        # 2. Project y onto it.
        previous = x
        x, multiplier = project_from_support(setup.y, weights, budget, previous)

        # 3. Stop if both residuals, R_opt and R_fea, are small.
        previous_r_fea = r_fea
        r_opt, r_fea, move, moved_weight = _progress(setup, previous, x, weights, multiplier)
        if max(r_opt, r_fea) <= setup.stop_residual:
            return State(x, decay, r_fea, k, stopped=True)

        # 4. Lower e once x has almost come to rest for this e, by the published test.
        if move * moved_weight**1.1 <= 100:
            decay *= min(previous_r_fea, 1 / np.sqrt(k)) ** (1 / setup.p)
    return State(x, decay, r_fea, last, stopped=False)


class Setup(NamedTuple):
    """What stays fixed in a run. Lengths are in the data's own unit; see `natural_length`."""

    y: Array  # the magnitudes of the point to project
    p: float
    radius: float
    smoothing: Array  # e_0
    smoothing_powers: Array  # e_0^p
    stop_residual: float


class State(NamedTuple):
    """What one iteration hands to the next."""

    x: Array
    decay: float
    r_fea: float
    n_iter: int
    stopped: bool


def start(
    loss: SquaredDistance, gamma: CompiledSparsifier, radius: float, x0: Array, stop_tol: float
) -> tuple[Setup, State, Array]:
    """Return the set-up, the first state, and the factors that give x back its signs and unit."""
    p = gamma.power
    unit = natural_length(loss)
    y = np.abs(loss.y) / unit
    x = np.abs(x0) / unit
    radius = radius / unit**p

    # The smoothed start x + e_0 must lie in the ball.
    level, _ = linearise(gamma, x)
    slack = radius - level
    if x.all() and 3**p * level <= radius:
        smoothing = 2 * x
    else:
        smoothing = np.full(x.size, 0.9 * (max(slack, 0) / x.size) ** (1 / p))

    r_opt = float(np.abs((y - x) * x).mean())
    setup = Setup(y, p, radius, smoothing, smoothing**p, stop_tol * max(1.0, slack, r_opt))
    state = State(x, decay=1.0, r_fea=abs(slack), n_iter=0, stopped=False)
    return setup, state, np.copysign(unit, loss.y)


def project(y: Array, p: float, radius: float) -> Array:
    """Run IRBP from zero to its own end, as the projection step of another method."""
    loss = SquaredDistance(y)
    gamma = Lp(p).compiled()
    if radius == 0:
        return np.zeros(y.size)
    if is_in_ball(gamma, loss.y, radius):
        return np.array(loss.y)
    setup, state, signed_unit = start(loss, gamma, radius, np.zeros(y.size), STOP_TOL)
    at_a_time = max(_ENTRIES_AT_A_TIME // y.size, 1)
    while not state.stopped and state.n_iter < STOP_ITER:
        deadline.check()
        state = iterate(setup, state, min(at_a_time, STOP_ITER - state.n_iter))
    return signed_unit * state.x


@kernel
def _linearised_ball(setup: Setup, x: Array, decay: float) -> tuple[Array, float]:
    """Return w_i = p / ((x_i + e_i)^(1-p) + 1e-12), and radius - sum (x_i + e_i)^p + <w, x>."""
    p = setup.p
    decay_power = decay**p
    inverse_slope_at_zero = 0.0 ** (1 - p)  # for where e has underflowed; it is 1 if p = 1
    weights = np.empty(x.size)
    budget = setup.radius
    for i in range(x.size):
        smoothed = x[i] + decay * setup.smoothing[i]
        # Most entries are zero, and need no power computed.
        power = smoothed**p if x[i] > 0 else decay_power * setup.smoothing_powers[i]
        inverse_slope = smoothed / power if smoothed > 0 else inverse_slope_at_zero
        weights[i] = p / (inverse_slope + _WEIGHT_GUARD)
        budget += weights[i] * x[i] - power
    return weights, budget


@kernel
def _progress(
    setup: Setup, previous: Array, x: Array, weights: Array, multiplier: float
) -> tuple[float, float, float, float]:
    """Return R_opt, R_fea, ||dx|| and ||sign(dx) w|| for the move dx, all from one pass."""
    level = optimality = squared_move = squared_weight = 0.0
    for i in range(x.size):
        if x[i] > 0:
            power = x[i] ** setup.p
            level += power
            optimality += abs((setup.y[i] - x[i]) * x[i] - multiplier * setup.p * power)
        if x[i] != previous[i]:
            squared_move += (x[i] - previous[i]) ** 2
            squared_weight += weights[i] ** 2
    feasibility = abs(level - setup.radius)
    return optimality / x.size, feasibility, np.sqrt(squared_move), np.sqrt(squared_weight)
