"""Small problems, and their solutions according to cvxpy."""

import cvxpy as cp
import numpy as np

import gaugebench as gb

CURVED = [gb.Ball(1.5), gb.Power(0.3, 2), gb.Power(0.2, 3), gb.LogBarrier(2.0, 3.0)]
PENALTIES = [*CURVED, gb.Power(0.3, 1.5), gb.Linear(0.3)]


def regression(seed=0, m=30, n=20):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n)) / np.sqrt(m)
    return A, A[:, :4] @ [2, -1.5, 1, 1] + 0.05 * rng.standard_normal(m)


def optimum(loss, penalty, gauge, constraints=()):
    """Minimise a cvxpy loss plus one of our penalties on a cvxpy gauge."""
    level = cp.Variable(nonneg=True)
    constraints = [*constraints, gauge <= level]
    match penalty:
        case gb.Ball(radius):
            cost, constraints = 0, [*constraints, level <= radius]
        case gb.Linear(weight):
            cost = weight * level
        case gb.Power(weight, exponent):
            cost = weight / exponent * level**exponent
        case gb.LogBarrier(radius, beta):
            cost = -(cp.log(1 - level / radius) + level / radius) / beta
    problem = cp.Problem(cp.Minimize(loss + cost), constraints)
    return problem.solve(solver="CLARABEL")


def iterates(problem, solver, n_iter, **options):
    """Return every iterate after the start."""
    seen = []
    everything = {"judge_at": range(n_iter), "callback": seen.append}
    gb.solve(problem, solver, tol=0, max_iter=n_iter, **everything, **options)
    return seen[1:]
