"""The iteration compiled, for l1 atoms and a stored real matrix.

An iteration reads each kept column once, to score it. All else costs one pass over the samples
or over the nonzeros of x.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns, add_column, column_dots
from gaugebench.numerics.jit import formula, kernel
from gaugebench.numerics.operators import Sparse
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.certificates.screening import dual_radius, trails_leader
from gaugebench.problems.compiled import (
    CompiledLoss,
    CompiledPenalty,
    CompiledSparsifier,
    gamma_slope,
    gamma_value,
    phi_slope,
    row_slopes,
)
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.problem import Problem
from gaugebench.problems.sparsifiers import Lp
from gaugebench.solvers.base import Batch
from gaugebench.solvers.conditional_gradient.rules import (
    HEURISTIC,
    LABELS,
    OFF,
    REFRESH_PERIOD,
    Options,
    Tangent,
    is_review,
    scheduled_step,
    tangent_gap,
    vertex_length,
)
from gaugebench.solvers.shared.line_search import best_step

_KEPT, _USED = range(2)


class _Data(NamedTuple):
    """The problem. ``lengths`` holds each column's norm, if there is screening."""

    columns: Columns
    fit: CompiledLoss
    phi: CompiledPenalty
    gamma: CompiledSparsifier
    weights: Array
    lengths: Array
    curvature: float
    loss_at_origin: float


class _State(NamedTuple):
    """What the loop updates in place.

    Atom j of the tangent problem is +-``extents[j]`` e_j. The lists ``kept`` and ``used`` (the
    coordinates that have ever been nonzero) are filled as far as ``counts`` says.
    """

    x: Array
    prediction: Array
    z: Array
    extents: Array
    kept: Array
    used: Array
    is_used: Array
    counts: Array


def applies(problem: Problem) -> bool:
    """Whether the problem has the form that this loop needs."""
    loss, atoms = problem.loss, problem.atoms
    if not (isinstance(loss, RowLoss) and type(atoms) is L1 and loss.compiles):
        return False
    penalised = atoms.weights is None or bool(atoms.weights.all())
    return penalised and loss.convex and loss.operator.columns is not None


def iterate(problem: Problem, x0: Array, options: Options) -> Generator[Batch, int, None]:
    """Yield batches of iterations."""
    data, order = _arrange(problem, options)
    state = _start(data, x0.ravel()[order])
    places = np.argsort(order)

    def point() -> Array:
        return state.x[places].reshape(x0.shape)

    done, size, finished = 0, 1, False
    while not finished:
        count, finished = _run(data, state, options, done + 1, size)
        done, kept = done + count, None
        if options.screening != OFF:
            kept = np.zeros(x0.size, bool)
            kept[order[state.kept[: state.counts[_KEPT]]]] = True
        size = yield Batch(point, count, kept=kept, screening=LABELS[options.screening])


def _arrange(problem: Problem, options: Options) -> tuple[_Data, Array]:
    """Sparse columns are sorted by length, so that the processor foresees where each one ends."""
    loss, atoms = problem.loss, problem.atoms
    assert isinstance(loss, RowLoss)
    assert isinstance(atoms, L1)
    operator, order = loss.operator, np.arange(np.prod(loss.shape))
    if isinstance(operator, Sparse):
        order = np.argsort(np.diff(operator.matrix.indptr), kind="stable")
        operator = operator.restricted(order)
    assert operator.columns is not None
    data = _Data(
        operator.columns,
        loss.compiled(),
        problem.penalty.compiled(),
        (problem.sparsifier or Lp(1)).compiled(),
        atoms.flat_weights(order.size)[order],
        np.empty(0) if options.screening == OFF else np.sqrt(operator.squared_column_norms),
        loss.curvature or np.inf,
        loss.fit_value(np.zeros(operator.n_rows)),
    )
    return data, order


def _start(data: _Data, x: Array) -> _State:
    is_used = x != 0
    return _State(
        x,
        prediction=np.zeros(data.columns.n_rows),
        z=np.zeros(x.size),
        extents=1 / (data.weights * gamma_slope(data.gamma, 0.0)),
        kept=np.arange(x.size),
        used=np.argsort(~is_used, kind="stable"),
        is_used=is_used,
        counts=np.array([x.size, is_used.sum()]),
    )


@kernel
def _run(data: _Data, state: _State, options: Options, first: int, size: int) -> tuple[int, bool]:
    """Do ``size`` iterations from number ``first``; return how many, and whether to stop."""
    residual, change = np.empty(state.prediction.size), np.empty(state.prediction.size)
    for t in range(first, first + size):
        review = is_review(t, options.screening)
        if review and options.screening == HEURISTIC:
            _readmit(state)
        if t % REFRESH_PERIOD == 1:
            _predict(data, state)
        pull = _residual(data.fit, state.prediction, residual)
        tangent = _reweight(data, state)
        best, support = _expose(data.columns, state, residual)
        gap, terms = tangent_gap(data.phi, tangent, support, pull)
        if review and options.screening != OFF:
            radius = dual_radius(data.curvature, gap, terms + data.loss_at_origin, True)
            _screen(data, state, support, radius)

        length = vertex_length(data.phi, tangent, support)
        entry = np.copysign(length * state.extents[best], state.z[best])
        if not np.isfinite(entry + pull):
            state.x[best] = np.nan
            return t - first + 1, True
        for i in range(change.size):
            change[i] = -state.prediction[i]
        add_column(data.columns, best, entry, change)
        step = scheduled_step(t, options.offset)
        if options.line_search:
            line = data.fit, state.prediction, change, data.phi, tangent, length
            step = best_step(_slope, line)
        if review and (gap <= 0 or step == 0):
            return t - first + 1, True
        _merge(state, best, entry, change, step)
    return size, False


@kernel
def _readmit(state: _State) -> None:
    for j in range(state.kept.size):
        state.kept[j] = j
    state.counts[_KEPT] = state.kept.size


@kernel
def _predict(data: _Data, state: _State) -> None:
    state.prediction.fill(0.0)
    for j in state.used[: state.counts[_USED]]:
        add_column(data.columns, j, state.x[j], state.prediction)


@kernel(reorder=True)
def _residual(fit: CompiledLoss, prediction: Array, residual: Array) -> float:
    """Store -h'(Ax), whose image under A* is z, and return <z, x>."""
    row_slopes(fit, prediction, residual)
    pull = 0.0
    for i in range(prediction.size):
        residual[i] *= -fit.scale
        pull += residual[i] * prediction[i]
    return pull


@kernel
def _reweight(data: _Data, state: _State) -> Tangent:
    level = linear = 0.0
    for j in state.used[: state.counts[_USED]]:
        magnitude = data.weights[j] * abs(state.x[j])
        slope = gamma_slope(data.gamma, magnitude)
        level += gamma_value(data.gamma, magnitude)
        linear += slope * magnitude
        state.extents[j] = 1 / (data.weights[j] * slope)
    return Tangent(level, linear)


@kernel
def _expose(columns: Columns, state: _State, residual: Array) -> tuple[int, float]:
    """Compute z on the kept columns alone; return the best of them and its score."""
    z, extents, kept = state.z, state.extents, state.kept[: state.counts[_KEPT]]
    column_dots(columns, kept, residual, z)
    best, support = kept[0], 0.0
    for j in kept:
        score = abs(z[j]) * extents[j]
        if score > support:
            best, support = j, score
    return best, support


@kernel
def _screen(data: _Data, state: _State, support: float, radius: float) -> None:
    candidates = state.kept[: state.counts[_KEPT]]
    reach, count = 0.0, 0
    for j in candidates:
        reach = max(reach, data.lengths[j] * state.extents[j])
    for j in candidates:
        if not trails_leader(abs(state.z[j]) * state.extents[j], support, reach, radius):
            state.kept[count] = j
            count += 1
    state.counts[_KEPT] = count


@formula
def _slope(
    step: float, line: tuple[CompiledLoss, Array, Array, CompiledPenalty, Tangent, float]
) -> float:
    fit, prediction, change, phi, tangent, length = line
    total, rise = 0.0, length - tangent.linear
    slopes = prediction + step * change
    row_slopes(fit, slopes, slopes)
    for i in range(change.size):
        total += slopes[i] * change[i]
    return fit.scale * total + rise * phi_slope(phi, max(tangent.level + step * rise, 0.0))


@kernel
def _merge(state: _State, best: int, entry: float, change: Array, step: float) -> None:
    for j in state.used[: state.counts[_USED]]:
        state.x[j] *= 1 - step
    state.x[best] += step * entry
    if not state.is_used[best]:
        state.is_used[best], state.used[state.counts[_USED]] = True, best
        state.counts[_USED] += 1
    for i in range(change.size):
        state.prediction[i] += step * change[i]
