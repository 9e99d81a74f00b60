"""Small problems of every kind that the solver takes, and their optima according to cvxpy."""

import cvxpy as cp
import numpy as np

import gaugebench as gb
from tests.solvers.conditional_gradient.reference import optimum

GROUPS = [
    [7, 0, 3],
    [1],
    [],
    [2, 4, 5, 6],
    *np.arange(8, 56).reshape(-1, 4).tolist(),
]  # 56+ in none
WEIGHTS = np.linspace(0.3, 3, 60)
ATOMS = {
    "l1": gb.L1(),
    "weighted": gb.L1(WEIGHTS),
    "partly free": gb.L1(np.where(np.arange(60) % 29 == 5, 0, WEIGHTS)),
    "groups": gb.Groups(GROUPS),
}
PENALTIES = [gb.Linear(0.03), gb.Power(0.02, 2), gb.Power(0.02, 1.5), gb.Ball(2.0)]


def regression(seed=0, m=40, n=60):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n)) + 0.5 * rng.standard_normal((m, 1))
    return A, A[:, :4] @ [1, -1, 0.5, 0.5] + 0.3 * rng.standard_normal(m)


def loss_of(kind, A, b):
    return gb.Logistic(A, b > 0) if kind == "logistic" else gb.LeastSquares(A, b, 1 / len(b))


def lasso(A, b, fraction=0.02, kind="squares"):
    loss = loss_of(kind, A, b)
    return gb.Problem(loss, gb.Linear(fraction * np.abs(loss.gradient(loss.origin())).max()))


def reference_optimum(problem):
    loss, atoms, x = problem.loss, problem.atoms, cp.Variable(problem.shape)
    prediction, constraints = loss.operator.matrix @ x, []
    if isinstance(loss, gb.Logistic):
        value = cp.sum(cp.logistic(-cp.multiply(loss.targets, prediction)))
    else:
        value = cp.sum_squares(prediction - loss.targets) / 2
    if isinstance(atoms, gb.Groups):
        gauge = sum(cp.norm(x[group]) for group in atoms.groups if group.size)
        constraints = [x[np.delete(np.arange(x.size), atoms.indices)] == 0]
    else:
        gauge = atoms.flat_weights(x.size) @ cp.abs(x)
    return optimum(loss.scale * value, problem.penalty, gauge, constraints)
