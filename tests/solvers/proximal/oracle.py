"""Small problems, and their penalties written out for cvxpy."""

import cvxpy as cp
import numpy as np

import gaugebench as gb
from tests.problems.atoms.catalogue import groups, image, l1, tv

SIZE = 12
_rng = np.random.default_rng(0)
WEIGHTS = _rng.uniform(0.5, 2, SIZE)
SOME_FREE = WEIGHTS * (np.arange(SIZE) > 1)
OVERLAPPING = [[0, 1, 2, 3], [2, 3, 4], [], [4, 5, 6, 0], [6, 7, 8], [8, 9, 1], []]  # not 10, 11
DISJOINT = [[0, 1, 2], [], [3, 4], [5, 6, 7, 8], [9]]
TALL, WIDE = _rng.standard_normal((SIZE, 5)), _rng.standard_normal((SIZE, 15))

GAUGES = {
    "l1": (gb.L1(), l1()),
    "weighted": (gb.L1(WEIGHTS), l1(WEIGHTS)),
    "some free": (gb.L1(SOME_FREE), l1(SOME_FREE)),
    "disjoint 2": (gb.Groups(DISJOINT), groups(DISJOINT, 2)),
    "latent 2": (gb.Groups(OVERLAPPING), groups(OVERLAPPING, 2)),
    "latent inf": (gb.Groups(OVERLAPPING, np.inf), groups(OVERLAPPING, "inf")),
    "total variation": (gb.TotalVariation(), tv),
    "tall": (gb.Dictionary(TALL), image(l1(), TALL)),
    "wide": (gb.Dictionary(WIDE), image(l1(), WIDE)),
}
WITH_PROX = [name for name, (atoms, _) in GAUGES.items() if atoms.has_prox]
POLYHEDRAL = [name for name in GAUGES if not name.endswith("2")]


def minimise(name, penalty, smooth):
    """Return the least smooth(x) + penalty(gauge(x)), and its minimiser."""
    x, level = cp.Variable(SIZE), cp.Variable(nonneg=True)
    gauge, constraints = GAUGES[name][1](x)
    constraints = [*constraints, gauge <= level]
    match penalty:
        case gb.Linear(weight):
            cost = weight * level
        case gb.Power(weight, exponent):
            cost = weight / exponent * cp.power(level, exponent)
        case gb.LogBarrier(radius, beta):
            cost = -(cp.log(1 - level / radius) + level / radius) / beta
        case gb.Ball(radius):
            cost, constraints = 0, [*constraints, level <= radius]
    value = cp.Problem(cp.Minimize(smooth(x) + cost), constraints).solve(solver="CLARABEL")
    return value, x.value


def regression(seed=0, n_rows=20):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n_rows, SIZE))
    return A, A[:, :4] @ [1, -2, 1, 0.5] + 0.3 * rng.standard_normal(n_rows)


def with_penalty(name, penalty, loss=None):
    return gb.Problem(loss or gb.SquaredDistance(np.ones(SIZE)), penalty, GAUGES[name][0])
