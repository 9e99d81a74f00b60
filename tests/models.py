"""Small linear models with every keyword, each stated a second time in cvxpy from its raw data."""

from dataclasses import dataclass
from functools import cache

import cvxpy as cp
import numpy as np

import gaugebench as gb

M, N, TASKS = 30, 8, 3
rng = np.random.default_rng(0)
A = (rng.standard_normal((M, N)) + 0.7) * (rng.random((M, N)) < 0.6)
SIGNAL = A[:, :4] @ [1, -1, 0.5, -0.5]
B = 2 + SIGNAL + 0.5 * rng.standard_normal(M)
TARGETS = {
    "squares": B,
    "tasks": B[:, None] * [1, -0.5, 0.2] + rng.standard_normal((M, TASKS)),
    "logistic": np.where(SIGNAL + rng.logistic(size=M) > -0.7, 1.0, -1.0),
    "huber": B + 8 * (np.arange(M) % 9 == 0),
    "poisson": rng.poisson(np.exp(0.5 + SIGNAL / 2)).astype(float),
    "own": B,
}
WEIGHTS = rng.uniform(0.2, 5, M) * (np.arange(M) % 7 != 3)
KEYWORDS = {
    "none": {},
    "intercept": {"intercept": True},
    "weights": {"weights": WEIGHTS},
    "ridge": {"ridge": 0.3},
    "all": {"intercept": True, "weights": WEIGHTS, "ridge": 0.3},
}
DELTA = 0.6


class Expectile(gb.RowLoss):
    """A user's loss: squares that count threefold above the target."""

    curvature_bound = 3.0

    def row_value(self, t, b):
        return np.where(t > b, 3, 1) * (t - b) ** 2 / 2

    def row_slope(self, t, b):
        return np.where(t > b, 3, 1) * (t - b)

    def row_conjugate(self, u, b):
        return u * b + u**2 / np.where(u > 0, 6, 2)


LOSSES = {
    "squares": gb.LeastSquares,
    "tasks": gb.LeastSquares,
    "logistic": gb.Logistic,
    "huber": lambda A, b, **keywords: gb.Huber(A, b, DELTA, **keywords),
    "poisson": gb.Poisson,
    "own": Expectile,
}
ROW_VALUES = {
    "squares": lambda t, b: cp.square(t - b) / 2,
    "tasks": lambda t, b: cp.sum(cp.square(t - b), axis=1) / 2,
    "logistic": lambda t, b: cp.logistic(-cp.multiply(b, t)),
    "huber": lambda t, b: cp.huber(t - b, DELTA) / 2,
    "poisson": lambda t, b: cp.exp(t) - cp.multiply(b, t),
    "own": lambda t, b: cp.square(t - b) / 2 + cp.square(cp.pos(t - b)),
}


@dataclass(frozen=True)
class Model:
    """A loss, its keywords, the atoms, and the form of the problem, each by name."""

    loss: str
    keywords: str = "all"
    atoms: str = "l1"
    form: str = "linear"

    def __str__(self):
        return "-".join(vars(self).values())

    @property
    def shape(self):
        return (N, TASKS) if self.loss == "tasks" else (N,)

    @property
    def is_mean(self):
        return self.loss in ("logistic", "poisson")

    @property
    def weight(self):
        return 0.02 if self.is_mean else 2.0

    @property
    def atom_weights(self):
        weights = np.linspace(0.5, 2, np.prod(self.shape))
        weights[:2] *= "free" not in self.atoms
        return weights.reshape(self.shape)

    @property
    def groups(self):
        return np.arange(np.prod(self.shape)).reshape(-1, TASKS if self.loss == "tasks" else 2)

    def problem(self, storage=np.array):
        loss = LOSSES[self.loss](storage(A), TARGETS[self.loss], **KEYWORDS[self.keywords])
        if self.atoms == "groups":
            atoms = gb.Groups(self.groups)
        else:
            weights = None if self.atoms in ("l1", "nonnegative") else self.atom_weights
            atoms = gb.L1(weights, nonnegative="nonnegative" in self.atoms)
        if self.form == "gauge":
            return gb.MinimumGauge(loss, self._level(), atoms)
        penalties = {
            "linear": gb.Linear(self.weight),
            "zero": gb.Linear(0),
            "power": gb.Power(self.weight, 2),
            "ball": gb.Ball(0.6),
        }
        return gb.Problem(loss, penalties[self.form], atoms)

    def loss_at(self, x, c):
        """The loss as an expression, which has a value if x and c are numbers."""
        keywords = KEYWORDS[self.keywords]
        weights = keywords.get("weights", np.ones(M))
        ones = np.ones((M, 1)) if self.loss == "tasks" else np.ones(M)
        shift = ones @ cp.reshape(c, (1, TASKS), order="C") if self.loss == "tasks" else c * ones
        total = weights @ ROW_VALUES[self.loss](A @ x + shift, TARGETS[self.loss])
        mean = total / weights.sum() if self.is_mean else total
        return mean + keywords.get("ridge", 0) / 2 * cp.sum_squares(x)

    def _level(self):
        """A loss that some point within the ball attains."""
        return optimum(Model(self.loss, self.keywords, self.atoms, "ball"))


@cache
def optimum(model):
    x = cp.Variable(model.shape, nonneg="nonnegative" in model.atoms)
    c = cp.Variable(model.shape[1:])
    constraints = [] if KEYWORDS[model.keywords].get("intercept") else [c == 0]
    if model.atoms == "groups":
        gauge = cp.sum(cp.norm(cp.reshape(x, model.groups.shape, order="C"), axis=1))
    else:
        weights = 1.0 if model.atoms in ("l1", "nonnegative") else model.atom_weights
        gauge = cp.sum(cp.multiply(weights, cp.abs(x)))
    objective = model.loss_at(x, c)
    if model.form == "gauge":
        return 0.6  # the ball's radius, by the choice of the level
    if model.form == "ball":
        constraints.append(gauge <= 0.6)
    elif model.form != "zero":
        objective += model.weight * (gauge if model.form == "linear" else cp.square(gauge) / 2)
    return cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)
