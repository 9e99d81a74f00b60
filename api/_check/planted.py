"""Small problems built around a solution chosen beforehand, so that no solver has to be trusted.

Choose x and a vector z aligned with it, then adjust the data until z is minus the gradient at x.
Any penalty whose slope at x is the support of z then has x as its solution.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench._check.models import linear_models
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import inner
from gaugebench.problems.base import BaseProblem
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.sparsifiers import Sparsifier, Stabilized

_N = 12  # unknowns
_NEARBY = 0.7  # times x, a start: under a concave penalty, zero can be a local solution


@dataclass(frozen=True, eq=False)
class Planted:
    """A problem with its solution, which is a local one if the problem is not convex."""

    name: str
    problem: BaseProblem
    solution: Array
    start: Array | None = None


def known_answers() -> Iterator[Planted]:
    """Yield every problem: each loss, set of atoms and awkward case with each form it allows."""
    for name, loss, atoms, x in _convex_parts():
        for form, problem in _forms(loss, atoms, x).items():
            yield Planted(f"{name}, {form}", problem, x)
    yield from _zero_solutions()
    yield from _nonconvex()
    yield from _counting_nonzeros()


def _aligned_l1(size: int = _N) -> tuple[Array, Array]:
    """Return a sparse x, and a subgradient z of the l1 norm there."""
    x = np.zeros(size)
    z = np.random.default_rng(0).uniform(-0.6, 0.6, size)
    x[::5] = np.resize([2.0, -1.5, 1.0], x[::5].size)
    return x, np.where(x != 0, np.sign(x), z)


def _regression(x: Array, z: Array, rows: int = 30, classes: bool = False) -> tuple[Array, Array]:
    """Return A and b such that minus the loss's gradient at x is a positive multiple of z."""
    rng = np.random.default_rng(1)
    matrix = rng.standard_normal((rows, x.size)).astype(np.result_type(x, z)) / np.sqrt(rows)
    prediction = matrix @ x
    targets = 1.3 * prediction + 0.1 * rng.standard_normal(rows)
    if classes:
        targets = np.sign(targets)
        residual = targets / (1 + np.exp(targets * prediction))  # minus the rows' slopes
    else:
        residual = targets - prediction
    # A change of rank one makes A* residual a multiple of z; for real data it leaves Ax as it is.
    wanted = z * inner(residual, prediction) / inner(z, x)
    missing = wanted - matrix.conj().T @ residual
    matrix += np.outer(residual, missing.conj()) / inner(residual, residual)
    if not classes:
        targets = matrix @ x + residual
    return matrix, targets


def _convex_parts() -> Iterator[tuple[str, Loss, gb.Atoms, Array]]:
    """Yield a name, a loss, atoms and the solution."""
    l1 = gb.L1()
    x, z = _aligned_l1()
    a, b = _regression(x, z)
    fit = gb.LeastSquares(a, b)
    yield "least squares", fit, l1, x
    yield "projection", gb.SquaredDistance(x + z), l1, x
    yield "logistic", gb.Logistic(*_regression(x, z, 60, classes=True)), l1, x
    yield "a smooth function", gb.Smooth(fit.value, fit.gradient, _N, convex=True), l1, x
    yield "a loss with a scale", gb.LeastSquares(a, b, 7.0), l1, x
    yield "a sparse matrix", gb.LeastSquares(sparse.csr_array(a), b), l1, x
    yield "an operator", gb.LeastSquares(aslinearoperator(a), b), l1, x
    yield "more columns than rows", gb.LeastSquares(*_regression(x, z, 10)), l1, x
    extra = np.column_stack([a, np.zeros(len(a)), a[:, 1]])
    yield "a zero and a repeated column", gb.LeastSquares(extra, b), l1, np.append(x, [0, 0])
    yield "one unknown", gb.LeastSquares(*_regression(*_aligned_l1(1))), l1, x[:1]
    yield "ties", gb.SquaredDistance([2, -2, 2, 0]), l1, np.array([1.0, -1, 1, 0])
    for factor in 1e-8, 1e8:
        yield f"b times {factor:g}", gb.LeastSquares(a, factor * b), l1, factor * x
        yield f"A and b times {factor:g}", gb.LeastSquares(factor * a, factor * b), l1, x
    phases = np.exp(1j * np.arange(_N))
    yield "complex data", gb.LeastSquares(*_regression(x * phases, z * phases)), l1, x * phases
    yield "a matrix unknown", gb.SquaredDistance((x + z).reshape(3, 4)), l1, x.reshape(3, 4)
    weights = np.linspace(0.5, 2, _N)
    for name, w in ("weights", weights), ("a zero weight", np.append(0, weights[1:])):
        yield name, gb.LeastSquares(*_regression(x, z * w)), gb.L1(w), x
    yield from linear_models(*_aligned_l1())
    yield from _other_atoms()


def _other_atoms() -> Iterator[tuple[str, Loss, gb.Atoms, Array]]:
    rotation = np.linalg.qr(np.random.default_rng(2).standard_normal((_N, _N)))[0]
    x, z = _aligned_l1()
    fit = gb.LeastSquares(*_regression(rotation @ x, rotation @ z))
    yield "a dictionary", fit, gb.Dictionary(rotation), rotation @ x

    z = np.array([2, -1, 2, 0.5, 0, -1, 0, 3, 0, 1, -0.5, 0.5])  # two groups have the norm 3
    x = z * np.repeat([0.6, 0, 0.3, 0], 3)
    groups = gb.Groups(np.arange(_N).reshape(4, 3).tolist())
    yield "groups", gb.LeastSquares(*_regression(x, z)), groups, x

    left = rotation[:, :3]
    right = np.linalg.qr(rotation[:4, 3:6])[0]
    spectrum_of_x = [3, 2, 0]
    spectrum_of_z = [1, 1, 0.4]
    x = (left * spectrum_of_x) @ right.T
    z = (left * spectrum_of_z) @ right.T
    yield "a matrix of low rank", gb.ObservedEntries(sparse.coo_array(x + z)), gb.Nuclear(), x
    x = (right * spectrum_of_x) @ right.T
    z = (right * spectrum_of_z) @ right.T
    yield "a semidefinite matrix", gb.SquaredDistance(x + z), gb.Trace(), x

    x = np.repeat([2.0, -1, 0], 4)
    weights = np.linspace(2, 1, _N)
    z = np.sign(x) * weights
    yield "ordered weights", gb.LeastSquares(*_regression(x, z)), gb.OWL(weights), x
    jumps = np.sign(np.diff(x))
    z = -np.diff(jumps, prepend=0, append=0)
    yield "total variation", gb.LeastSquares(*_regression(x, z)), gb.TotalVariation(), x


def _forms(loss: Loss, atoms: gb.Atoms, x: Array) -> dict[str, BaseProblem]:
    """Return each form of problem, with the parameters that make x its solution."""
    level = atoms.gauge(x)
    slope = atoms.support(-loss.gradient(x))
    penalties = {
        "linear penalty": gb.Linear(slope),
        "ball": gb.Ball(level),
        "squared penalty": gb.Power(slope / level, 2),
        "log barrier": gb.LogBarrier(2 * level, 1 / (2 * level * slope)),
    }
    problems = {name: gb.Problem(loss, penalty, atoms) for name, penalty in penalties.items()}
    return {**problems, "least gauge": gb.MinimumGauge(loss, loss.value(x), atoms)}


def _zero_solutions() -> Iterator[Planted]:
    x, z = _aligned_l1()
    a, b = _regression(x, z)
    fit = gb.LeastSquares(a, b)
    zero = np.zeros(_N)
    heavy = gb.Linear(2 * np.abs(a.T @ b).max())
    roomy = gb.Ball(2 * np.abs(x).sum())
    yield Planted("a weight that gives zero", gb.Problem(fit, heavy), zero, x)
    yield Planted("b = 0 from another start", gb.Problem(gb.LeastSquares(a, 0 * b), roomy), zero, x)
    yield Planted("a point inside the ball", gb.Problem(gb.SquaredDistance(x), roomy), x)


def _sparsifiers() -> dict[str, Sparsifier]:
    """Return each sparsifier with a slope, away from the defaults that a solver might assume."""
    return {
        "lp": gb.Lp(0.5),
        "lp with p = 0.3": gb.Lp(0.3),
        "lp with p = 0.8": gb.Lp(0.8),
        "log-sum": gb.LogSum(0.7),
        "exp": gb.Exp(1.5),
        "Geman": gb.Geman(2.0),
        "arctan": gb.Arctan(1.8),
        "SCAD": gb.SCAD(1.2, 3.0),
        "MCP": gb.MCP(0.9, 4.0),
        "lp with a shift": gb.Lp(0.4).stabilized(shift=0.5),
        "log-sum with a knee": gb.LogSum(0.4).stabilized(knee=1.2),
    }


def _nonconvex() -> Iterator[Planted]:
    x, z = _aligned_l1()
    for name, sparsifier in _sparsifiers().items():
        slopes = sparsifier.slope(np.where(x != 0, np.abs(x), 1.0))  # lp has none at zero
        descent = np.where(x != 0, z * slopes, 0.1 * z) / 4  # minus the gradient at x
        fit = gb.LeastSquares(*_regression(x, descent))
        yield from _ball_and_linear(f"least squares, {name}", fit, sparsifier, x)
        yield _squared(f"least squares, {name}", fit, sparsifier, x)
        is_homogeneous = name == "lp"
        for factor in (1, 1e-8, 1e8) if is_homogeneous else (1,):
            label = f"projection{'' if factor == 1 else f' times {factor:g}'}, {name}"
            projection = gb.SquaredDistance(factor * (x + descent))
            yield from _ball_and_linear(label, projection, sparsifier, factor * x)
            # With these two, the first steps of open-loop conditional gradient pass 1e270.
            if name not in ("exp", "Geman"):
                yield _squared(label, projection, sparsifier, factor * x)


def _ball_and_linear(name: str, loss: Loss, sparsifier: Sparsifier, x: Array) -> Iterator[Planted]:
    level, slope = _level_and_slope(loss, sparsifier, x)
    ball = gb.Problem(loss, gb.Ball(level), sparsifier=sparsifier)
    linear = gb.Problem(loss, gb.Linear(slope), sparsifier=sparsifier)
    yield Planted(f"{name} ball", ball, x)
    yield Planted(f"{name} linear penalty", linear, x, _NEARBY * x)


def _squared(name: str, loss: Loss, sparsifier: Sparsifier, x: Array) -> Planted:
    """Reweighting methods assume that the slope stays above zero here, which a knee ensures."""
    level, slope = _level_and_slope(loss, sparsifier, x)
    base, shift, knee = sparsifier, 0.0, None
    if isinstance(sparsifier, Stabilized):
        base, shift, knee = sparsifier.base, sparsifier.shift, sparsifier.knee
    with_knee = base.stabilized(shift, knee or np.abs(x).max())
    squared = gb.Problem(loss, gb.Power(slope / level, 2), sparsifier=with_knee)
    return Planted(f"{name} squared penalty", squared, x, _NEARBY * x)


def _level_and_slope(loss: Loss, sparsifier: Sparsifier, x: Array) -> tuple[float, float]:
    """Return the level of x, and the slope that a penalty must have there to make x stationary."""
    level = sparsifier.value(x).sum()
    slope = -loss.gradient(x)[0] / sparsifier.slope(x[0])
    return float(level), float(slope)


def _counting_nonzeros() -> Iterator[Planted]:
    """L0 has no slope: the gradient vanishes on the support, and is small elsewhere."""
    x, z = _aligned_l1()
    descent = np.where(x != 0, 0, z / 2)
    matrix, _ = _regression(x, z)
    residual = np.linalg.pinv(matrix.T) @ descent
    losses = {
        "projection": gb.SquaredDistance(x + descent),
        "least squares": gb.LeastSquares(matrix, matrix @ x + residual),
    }
    for name, loss in losses.items():
        ball = gb.Problem(loss, gb.Ball(int(np.count_nonzero(x))), sparsifier=gb.L0())
        linear = gb.Problem(loss, gb.Linear(0.15), sparsifier=gb.L0())
        yield Planted(f"{name}, l0 ball", ball, x)
        yield Planted(f"{name}, l0 linear penalty", linear, x, _NEARBY * x)
