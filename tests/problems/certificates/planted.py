"""Convex problems with awkward data, built around a point that is known to solve them.

No solver can be trusted on badly scaled data, so the solution is planted. With g a subgradient of
the gauge at x, and u the loss's slopes there, A is bent until -A*u = multiplier g + ridge x. A flaw
or a narrower type may then move the optimum, but x stays feasible, and so its objective is never
below the optimum.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

import gaugebench as gb
from gaugebench.numerics.operators import Operator
from gaugebench.numerics.points import dense, inner
from tests.problems.atoms.catalogue import CATALOGUE, Entry, gaussian


class LogCosh(gb.RowLoss):
    """A user's loss, with no conjugate."""

    convex = True
    curvature_bound = 1.0

    def row_value(self, t, b):
        return log_cosh(t, b)

    def row_slope(self, t, b):
        return np.tanh(t - b)


class UsersHuber(gb.RowLoss):
    """A user's loss, whose conjugate makes no allowance for rounding."""

    curvature_bound = 1.0

    def row_value(self, t, b):
        return huber(t, b)

    def row_slope(self, t, b):
        return np.clip(t - b, -1, 1)

    def row_conjugate(self, u, b):
        return np.where(abs(u) <= 1, u * b + u**2 / 2, np.inf)


class OnMatrices(Operator):
    """A matrix that acts on the flattened unknown."""

    def __init__(self, matrix, shape):
        self.matrix, self.shape = matrix, shape
        self.dtype, self.n_rows = (
            np.result_type(matrix.dtype.char.replace("g", "d"), float),
            matrix.shape[0],
        )

    def apply(self, x):
        return (self.matrix @ dense(x).ravel()).astype(self.dtype)

    def adjoint(self, u):
        return (self.matrix.T @ u.conj()).conj().astype(self.dtype).reshape(self.shape)


def smooth(A, b, **keywords):
    squares = gb.LeastSquares(A, b, **keywords)
    return gb.Smooth(squares.value, squares.gradient, squares.shape, convex=True)


def half_square(t, b):
    return abs(t - b) ** 2 / 2


def huber(t, b):
    return np.where(abs(t - b) <= 1, (t - b) ** 2 / 2, abs(t - b) - 0.5)


def log_cosh(t, b):
    return np.log1p(2 * np.sinh(np.minimum(abs(t - b), 40) / 2) ** 2) + (abs(t - b) - 40).clip(0)


class Family(NamedTuple):
    """``slope`` is a function of the residual, for the losses that depend on nothing else."""

    build: Callable
    row_value: Callable
    slope: Callable | None = None


LOSSES = {
    "squares": Family(gb.LeastSquares, half_square, lambda r: r),
    "logistic": Family(gb.Logistic, lambda t, b: np.logaddexp(0, -b * t)),
    "poisson": Family(gb.Poisson, lambda t, b: np.exp(t) - b * t),
    "huber": Family(gb.Huber, huber, lambda r: r.clip(-1, 1)),
    "user's huber": Family(UsersHuber, huber, lambda r: r.clip(-1, 1)),
    "log cosh": Family(LogCosh, log_cosh, np.tanh),
    "smooth": Family(smooth, half_square, lambda r: r),
}
MEANS = "logistic", "poisson"  # the others are sums
STRAIGHT = "huber", "user's huber", "log cosh"  # far out, where judging is slow
FORMS = {  # from the multiplier and the gauge at the solution to the penalty
    "linear": lambda multiplier, gauge: gb.Linear(multiplier),
    "ball": lambda multiplier, gauge: gb.Ball(gauge),
    "power": lambda multiplier, gauge: gb.Power(multiplier / gauge, 2),
    "barrier": lambda multiplier, gauge: gb.LogBarrier(2 * gauge, 1 / (2 * gauge * multiplier)),
    "no penalty": lambda multiplier, gauge: gb.Linear(0),
    "wide ball": lambda multiplier, gauge: gb.Ball(1e4 * gauge),
    "least gauge": None,
    "exact fit": None,
}
_FREE_FIRST = [0, 0, 0, 1, 1, 1, 1, 1]
_CORNER = np.eye(6, 2) + 0.5
ATOMS = {
    "l1": Entry(gb.L1(), (10,), None),
    "l1 free": Entry(gb.L1(_FREE_FIRST), (8,), None),
    "nonnegative": Entry(gb.L1(nonnegative=True), (10,), None),
    "nonnegative free": Entry(gb.L1(_FREE_FIRST, nonnegative=True), (8,), None),
    "groups of rows": Entry(gb.Groups(np.arange(12).reshape(4, 3)), (4, 3), None),
    "l1 and a subspace": Entry(gb.Sum(gb.L1(), gb.Subspace(_CORNER)), (6,), None),
    "l1 and a cone": Entry(gb.Sum(gb.L1(), gb.Cone(_CORNER)), (6,), None),
    **{
        name: CATALOGUE[name]
        for name in [
            *("l1 weighted", "l1 complex", "groups", "groups inf", "groups overlapping", "owl"),
            *("total variation", "nuclear", "nuclear complex", "trace", "trace weighted", "haar"),
            *("dictionary orthogonal", "dictionary wide", "union", "user polytope"),
        ]
    },
}
STORAGE = {
    "C": np.ascontiguousarray,
    "Fortran": np.asfortranarray,
    "strided": lambda A: np.repeat(A[::-1], 2, axis=1)[::-1, ::2],
    "csr": sparse.csr_array,
    "csc": sparse.csc_matrix,
    "coo": sparse.coo_array,
    "lil": sparse.lil_array,
    "dok": sparse.dok_array,
    "bsr": sparse.bsr_array,
    "operator": aslinearoperator,
}
DTYPES = "float64", "float32", "longdouble", "int64"
FLAWS = "offset", "low rank", "mostly zeros", "copied column", "copied row", "zero column"
KEYWORDS = "intercept", "weights", "ridge", "matrix targets"


@dataclass(frozen=True)
class Recipe:
    """Scales are in decades: ``columns=6`` makes some columns 1e6 times as long as the others."""

    seed: int = 0
    loss: str = "squares"
    form: str = "linear"
    atoms: str = "l1"
    storage: str = "C"
    dtype: str = "float64"
    n_rows: int = 20
    columns: int = 0
    rows: int = 0
    overall: int = 0
    flaws: tuple = ()
    keywords: tuple = ()


@dataclass(frozen=True)
class Formula:
    """The loss, written out. b has a column for each target, and ``weights`` has one column."""

    row_value: Callable
    A: np.ndarray
    b: np.ndarray
    weights: np.ndarray
    ridge: float

    @np.errstate(over="ignore")
    def terms(self, x, intercept):
        prediction = self.A @ x.reshape(-1, self.b.shape[1]) + intercept
        counts = self.weights[:, 0] > 0
        rows = self.weights[counts] * self.row_value(prediction[counts], self.b[counts])
        return np.append(rows, self.ridge * inner(x, x) / 2)

    @np.errstate(invalid="ignore")
    def rounding(self, x, intercept):
        """Return how far the value moves if the predictions are wrong in their last bits."""
        sizes = abs(self.A) @ abs(x.reshape(-1, self.b.shape[1])) + abs(intercept)
        terms = self.terms(x, intercept)
        moves = [self.terms(x, intercept + sign * 1e-13 * sizes) - terms for sign in (1, -1)]
        return abs(np.array(moves)).max(axis=0).sum() + 1e-13 * abs(terms).sum()


@dataclass(frozen=True)
class Planted:
    """A problem, a feasible x, and a ``ceiling``: its objective, with an allowance for rounding.

    ``loss_value`` works out f without the problem's help. ``is_solved`` says that x is optimal.
    """

    problem: object
    x: np.ndarray
    ceiling: float
    loss_value: Callable
    rounding: Callable
    is_solved: bool = True


def plant(recipe):
    rng = np.random.default_rng(recipe.seed)
    entry = ATOMS[recipe.atoms]
    if entry.dtype is complex:
        recipe = replace(recipe, loss="squares", dtype="float64")
    has_matrix_targets = (
        "matrix targets" in recipe.keywords and recipe.loss == "squares" and len(entry.shape) == 2
    )
    n_targets = entry.shape[1] if has_matrix_targets else 1
    x, subgradient = (v.reshape(-1, n_targets) for v in aligned_pair(entry, rng))

    is_rescaled = rng.permutation(len(x))[:, None] < rng.integers(1, 3)
    x_makes_up_for_it = isinstance(entry.atoms, gb.L1) and recipe.seed % 2
    decades = recipe.columns
    if recipe.loss in STRAIGHT and not x_makes_up_for_it:
        decades = min(decades, 6)
    units = 10.0 ** (recipe.overall + decades * is_rescaled)
    x = x / (units if x_makes_up_for_it else 10.0**recipe.overall)
    gauge = inner(subgradient, x)

    penalty_acts = recipe.form not in ("no penalty", "wide ball")
    multiplier = penalty_acts * 10 ** rng.uniform(-2, 0) * units.min()
    if recipe.loss in MEANS:  # their slopes are too small to pull harder
        multiplier = min(multiplier, 0.01 / gauge)
    ridge = ("ridge" in recipe.keywords) * 10 ** rng.uniform(-6, -2.3) / inner(x, x)
    pull = multiplier * subgradient + ridge * x
    weights = row_weights(recipe, rng)
    shares = weights / weights.sum() if recipe.loss in MEANS else weights
    A, b, intercept = data(recipe, rng, x * units, pull / units, shares)

    sound = A * units.T
    A = with_flaws(sound.copy(), recipe)
    exact = A.astype(entry.dtype)
    if recipe.loss == "poisson" and abs(exact @ x + intercept).max() > 100:  # exp would overflow
        return plant(replace(recipe, columns=0, rows=0, flaws=(), dtype="float64"))
    if recipe.form == "exact fit" and recipe.loss == "squares":
        b = exact @ x + intercept

    stored = STORAGE[recipe.storage](A)
    if len(entry.shape) == 2 and not has_matrix_targets:
        stored = OnMatrices(stored, entry.shape)
    keywords = {"intercept": True, "weights": weights[:, 0], "ridge": ridge}
    keywords = {name: value for name, value in keywords.items() if name in recipe.keywords}
    family = LOSSES[recipe.loss]
    targets = b if has_matrix_targets else b[:, 0]
    loss = family.build(stored, targets, **keywords)
    formula = Formula(family.row_value, exact, b, shares, ridge)
    with_intercept = (
        gb.LeastSquares(stored, targets, **keywords) if family.build is smooth else loss
    )

    def loss_value(point):  # a wrong intercept could only raise it
        return formula.terms(point, with_intercept.intercept(point)).sum()

    def rounding(point):
        return formula.rounding(point, with_intercept.intercept(point))

    x = x.reshape(entry.shape)
    value, error = formula.terms(x, intercept).sum(), formula.rounding(x, intercept)
    if FORMS[recipe.form] is None:
        problem = gb.MinimumGauge(loss, value, entry.atoms)
        ceiling = gauge * (1 + 1e-13) + error / multiplier
    else:
        penalty = FORMS[recipe.form](multiplier, gauge)
        problem = gb.Problem(loss, penalty, entry.atoms)
        ceiling = value + penalty.value(gauge) * (1 + 1e-13) + error
    return Planted(problem, x, ceiling, loss_value, rounding, np.array_equal(exact, sound))


def aligned_pair(entry, rng):
    """Return an x of positive gauge, and a subgradient there."""
    atoms = entry.atoms
    while True:
        v = gaussian(rng, entry.shape, entry.dtype) if atoms.has_prox else entry.direction(rng)
        support = atoms.penalised_support(v) if atoms.has_prox else atoms.support(v)
        if not 0 < support < np.inf:
            continue
        if not atoms.has_prox:
            return dense(atoms.expose(v)), v / support
        weight = rng.uniform(0.2, 0.8) * support
        x = atoms.prox(v, weight)
        if inner(v - x, x) > 1e-3 * inner(v, v):
            return x, (v - x) / weight


def row_weights(recipe, rng):
    """Return a column of weights. Rows come in pairs of equal weight, and the last has none."""
    if "weights" not in recipe.keywords:
        return np.ones((recipe.n_rows, 1))
    weights = 10 ** rng.uniform(-2, 2, recipe.n_rows // 2)
    weights[-1] *= recipe.n_rows < 10
    return np.repeat(weights, 2)[:, None]


def data(recipe, rng, x, pull, weights):
    """Return A, b and an intercept, with which the loss's slopes u at x have -A*u = pull."""
    dtype = complex if np.iscomplexobj(x) else float
    m, (n, n_targets) = recipe.n_rows, x.shape
    A = gaussian(rng, (m, n), dtype)
    if "low rank" in recipe.flaws:
        A = A[:, :2] @ rng.standard_normal((2, n))
    if "offset" in recipe.flaws:
        A[:, :2] += 10.0 ** rng.choice([2, 4, 7])
    if "mostly zeros" in recipe.flaws:
        A *= rng.random(A.shape) < 0.3
    A *= 10 ** rng.uniform(0, recipe.rows, (m, 1))

    # The two rows of a pair get opposite slopes, so the sum vanishes as an intercept demands.
    signs = np.resize([1.0, -1.0], m)[:, None]
    noise = np.repeat(0.5 * gaussian(rng, (m // 2, n_targets), dtype), 2, axis=0)
    intercept = ("intercept" in recipe.keywords) * 10 ** rng.uniform(
        -1, 1 if recipe.loss in MEANS else 6
    )
    if recipe.loss == "logistic":
        t, b, u = logistic_rows(noise, signs, weights, inner(pull, x))
    elif recipe.loss == "poisson":
        t, b, u = poisson_rows(rng, signs * noise, weights, inner(pull, x))
    else:
        u = weights * LOSSES[recipe.loss].slope(signs * noise)

    bent = u.copy()  # the rows that may change
    if "mostly zeros" in recipe.flaws:
        bent[max(m // 3, 2 * n_targets) :] = 0
    A -= bent @ np.linalg.pinv(u.conj().T @ bent) @ (u.conj().T @ A + pull.conj().T)
    if recipe.loss in MEANS:
        A += (t - intercept - A @ x) @ x.T / inner(x, x)
    else:
        b = A @ x + intercept - signs * noise
    return A, b, intercept


def logistic_rows(noise, labels, weights, work):
    """Return predictions t, labels, and slopes u with -<u, t> = work, which -A*u = pull implies."""

    def excess(shift):
        margins = noise + shift
        return np.sum(weights * expit(-margins) * margins) - work

    margins = noise + brentq(excess, -5, 1 - noise.min(), xtol=1e-15)
    return labels * margins, labels, -weights * labels * expit(-margins)


def poisson_rows(rng, noise, weights, work):
    """Return predictions t, counts, and slopes u with -<u, t> = work."""
    u = weights * noise / 5
    t = rng.uniform(0, 2, noise.shape)
    t -= u * (inner(u, t) + work) / inner(u, u)
    return t, np.maximum(np.exp(t.clip(max=100)) - noise / 5, 0), u


def with_flaws(A, recipe):
    if "copied column" in recipe.flaws:
        A[:, -1] = A[:, 0]
    if "copied row" in recipe.flaws:
        A[-1] = A[0]
    if "zero column" in recipe.flaws:
        A[:, 1] = 0
    if recipe.dtype == "int64":
        return A.round().astype(np.int64) if 10 < abs(A).max() < 1e15 else A
    return A if recipe.dtype == "float64" else A.astype(recipe.dtype)
