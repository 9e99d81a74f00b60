"""RP-CGM's iterate for l1 atoms and a stored real matrix, with methods that compile.

An iteration reads each kept column once, to score it. All else costs one pass over the samples
or over the nonzeros of x. `OracleIterate` has the same methods for any problem.
"""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns, add_column, column_dots, combine
from gaugebench.numerics.jit import compiled_methods, formula, kernel
from gaugebench.numerics.operators import Sparse
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.certificates.screening import dual_radius, is_far_from_exposed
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
from gaugebench.solvers.conditional_gradient.tangent import Tangent
from gaugebench.solvers.shared.line_search import best_step

_KEPT, _USED = range(2)


class _Vertex(NamedTuple):
    """s = ``entry`` e_j, which is xi times a reweighted atom."""

    j: int
    entry: float
    xi: float


@compiled_methods
class ColumnIterate(NamedTuple):
    """The problem's data, followed by the arrays that an iteration updates in place."""

    columns: Columns
    fit: CompiledLoss
    gamma: CompiledSparsifier
    weights: Array  # of the l1 norm
    column_norms: Array  # empty without screening
    curvature: float
    loss_at_origin: float

    entries: Array  # x
    prediction: Array  # Ax
    change: Array  # A(s - x)
    scratch: Array  # one number a sample
    z: Array
    scales: Array  # the reweighted atoms are +-scales[j] e_j
    kept: Array  # the first counts[_KEPT] are the coordinates that screening has kept
    used: Array  # the first counts[_USED] are the coordinates that have ever been nonzero
    is_used: Array
    counts: Array

    def negative_gradient(self) -> tuple[Array, float]:
        """Return z = -A*h'(Ax), valid on the kept coordinates alone, and <z, x>."""
        residual = self.scratch
        z_dot_x = _residual(self.fit, self.prediction, residual)
        column_dots(self.columns, self.kept[: self.counts[_KEPT]], residual, self.z)
        return self.z, z_dot_x

    def reweight(self) -> Tangent:
        """Divide each atom by the sparsifier's slope at its coefficient; return the tangent."""
        level = linear = 0.0
        for j in self.used[: self.counts[_USED]]:
            coefficient = self.weights[j] * abs(self.entries[j])
            slope = gamma_slope(self.gamma, coefficient)
            level += gamma_value(self.gamma, coefficient)
            linear += slope * coefficient
            self.scales[j] = 1 / (self.weights[j] * slope)
        return Tangent(level, linear)

    def expose(self, z: Array) -> tuple[int, float]:
        """Return the kept coordinate whose reweighted atom scores highest, and that score."""
        best = self.kept[0]
        nu = 0.0
        for j in self.kept[: self.counts[_KEPT]]:
            score = abs(z[j]) * self.scales[j]
            if score > nu:
                best = j
                nu = score
        return best, nu

    def vertex(self, j: int, xi: float) -> _Vertex:
        """Return s, and store A(s - x)."""
        entry = np.copysign(xi * self.scales[j], self.z[j])
        for i in range(self.change.size):
            self.change[i] = -self.prediction[i]
        add_column(self.columns, j, entry, self.change)
        return _Vertex(j, entry, xi)

    def screen(self, nu: float, gap: float, size_of_terms: float) -> None:
        """Stop scoring the coordinates that the gap rules out."""
        radius = dual_radius(self.curvature, gap, size_of_terms + self.loss_at_origin, True)
        candidates = self.kept[: self.counts[_KEPT]]
        largest_norm = 0.0
        for j in candidates:
            largest_norm = max(largest_norm, self.column_norms[j] * self.scales[j])
        n_kept = 0
        for j in candidates:
            if not is_far_from_exposed(abs(self.z[j]) * self.scales[j], nu, largest_norm, radius):
                self.kept[n_kept] = j
                n_kept += 1
        self.counts[_KEPT] = n_kept

    def readmit_atoms(self) -> None:
        """Undo all screening."""
        for j in range(self.kept.size):
            self.kept[j] = j
        self.counts[_KEPT] = self.kept.size

    def line_search(self, s: _Vertex, phi: CompiledPenalty, tangent: Tangent) -> float:
        """Return the step towards s that minimises the loss plus the tangent penalty."""
        rise = s.xi - tangent.linear
        line = self.fit, self.prediction, self.change, self.scratch, phi, tangent.level, rise
        return best_step(_slope_towards_vertex, line)

    def merge(self, s: _Vertex, theta: float, refresh: bool) -> None:
        """Move to (1 - theta) x + theta s, and update Ax or, to ``refresh`` it, recompute it."""
        for j in self.used[: self.counts[_USED]]:
            self.entries[j] *= 1 - theta
        self.entries[s.j] += theta * s.entry
        if not self.is_used[s.j]:
            self.is_used[s.j] = True
            self.used[self.counts[_USED]] = s.j
            self.counts[_USED] += 1
        if refresh:
            self.prediction.fill(0.0)
            for j in self.used[: self.counts[_USED]]:
                add_column(self.columns, j, self.entries[j], self.prediction)
        else:
            for i in range(self.change.size):
                self.prediction[i] += theta * self.change[i]


@kernel(reorder=True, inline=True)
def _residual(fit: CompiledLoss, prediction: Array, residual: Array) -> float:
    """Store -h'(Ax), whose image under A* is z, and return <z, x>."""
    row_slopes(fit, prediction, residual)
    z_dot_x = 0.0
    for i in range(prediction.size):
        residual[i] *= -fit.scale
        z_dot_x += residual[i] * prediction[i]
    return z_dot_x


@formula
def _slope_towards_vertex(
    theta: float, line: tuple[CompiledLoss, Array, Array, Array, CompiledPenalty, float, float]
) -> float:
    """Return the derivative of h(prediction + theta change) + phi(level + theta rise)."""
    fit, prediction, change, slopes, phi, level, rise = line
    for i in range(slopes.size):
        slopes[i] = prediction[i] + theta * change[i]
    row_slopes(fit, slopes, slopes)
    total = 0.0
    for i in range(slopes.size):
        total += slopes[i] * change[i]
    return fit.scale * total + rise * phi_slope(phi, max(level + theta * rise, 0.0))


def applies(problem: Problem) -> bool:
    """Whether a `ColumnIterate` can hold the problem."""
    loss, atoms = problem.loss, problem.atoms
    if not (isinstance(loss, RowLoss) and type(atoms) is L1 and loss.compiles):
        return False
    all_penalised = atoms.weights is None or bool(atoms.weights.all())
    is_signed = not atoms.nonnegative
    return is_signed and all_penalised and loss.convex and loss.operator.columns is not None


def start(problem: Problem, x0: Array, screening: bool) -> tuple[ColumnIterate, Array]:
    """Return the iterate at x0, and the place in it of each entry of x0.

    Sparse columns are sorted by length, so that the processor foresees where each one ends.
    """
    loss, atoms = problem.loss, problem.atoms
    assert isinstance(loss, RowLoss)
    assert isinstance(atoms, L1)
    operator = loss.operator
    order = np.arange(x0.size)
    if isinstance(operator, Sparse):
        order = np.argsort(np.diff(operator.stored.indptr), kind="stable")
        operator = operator.restricted(order)
    assert operator.columns is not None
    gamma = (problem.sparsifier or Lp(1)).compiled()
    weights = atoms.flat_weights(x0.size)[order]
    entries = x0.ravel()[order]
    is_used = entries != 0
    iterate = ColumnIterate(
        columns=operator.columns,
        fit=loss.compiled(),
        gamma=gamma,
        weights=weights,
        column_norms=np.sqrt(operator.squared_column_norms) if screening else np.empty(0),
        curvature=np.inf if loss.curvature is None else loss.curvature,
        loss_at_origin=loss.fit_value(np.zeros(operator.n_rows)),
        entries=entries,
        prediction=combine(operator.columns, entries),
        change=_aligned_vector(operator.n_rows),
        scratch=_aligned_vector(operator.n_rows),
        z=np.zeros(x0.size),
        scales=1 / (weights * gamma_slope(gamma, 0.0)),
        kept=np.arange(x0.size),
        used=np.argsort(~is_used, kind="stable"),
        is_used=is_used,
        counts=np.array([x0.size, is_used.sum()]),
    )
    return iterate, np.argsort(order).reshape(x0.shape)


@kernel
def _aligned_vector(size: int) -> Array:
    """Allocate in numba, which unlike NumPy aligns arrays for the processor's vector loads."""
    return np.empty(size)


def kept_mask(x: ColumnIterate) -> Array:
    """Mark the iterate's coordinates that screening has kept."""
    mask = np.zeros(x.kept.size, bool)
    mask[x.kept[: x.counts[_KEPT]]] = True
    return mask
