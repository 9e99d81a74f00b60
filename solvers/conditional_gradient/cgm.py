"""CGM, P-CGM and RP-CGM: one iteration, applied to ever wider classes of problems."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import formula, kernel
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.compiled import CompiledPenalty
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Batch, Screening, Solver, Step
from gaugebench.solvers.conditional_gradient import column_iterate
from gaugebench.solvers.conditional_gradient.column_iterate import ColumnIterate
from gaugebench.solvers.conditional_gradient.oracle_iterate import OracleIterate
from gaugebench.solvers.conditional_gradient.tangent import tangent_gap, vertex_length
from gaugebench.solvers.requirements import needs, needs_no_rays
from gaugebench.solvers.shared.screening import missing_screening

_READMIT_PERIOD = 10  # heuristic screening scores every atom again this often, so atoms can return
_REFRESH_PERIOD = 100  # Ax is recomputed this often, to shed the rounding that updates leave
_STALE_SHARE = 1e-3  # and at once if x has shrunk to this share of its peak, as after huge steps
_RUNNING, _STATIONARY, _DIVERGED = range(3)


@dataclass(frozen=True)
class ReweightedCgm(Solver):
    """Reweighted penalised conditional gradient, for a concave sparsifier.

    Each step replaces the sparsifier by its tangent, and moves towards the multiple of an atom
    that minimises the linearised loss plus the penalty. The gap falls as 1/t (Sun and Bach, 2022,
    Theorem 33).

    Parameters
    ----------
    offset : float
        The step at iteration t = 1, 2, ... is 2 / (1 + t + offset). A weak penalty makes the
        first steps huge; an offset or the line search tames them.
    line_search : bool
        Take the step that minimises the loss plus the tangent penalty instead.
    screening : bool
        Stop scoring the atoms that the gap rules out; ``result.kept`` holds the others. This is
        safe on a convex problem. Otherwise it is a heuristic, which every tenth iteration applies
        afresh to all atoms. A screened atom's coefficient fades, but is not set to zero.
    """

    name = "rp-cgm"
    offset: float = 0.0
    line_search: bool = False
    screening: bool = False

    def __post_init__(self) -> None:
        checks.store(self, offset=checks.nonnegative("offset", self.offset))
        checks.one_of("line_search", self.line_search, (False, True))
        checks.one_of("screening", self.screening, (False, True))

    def unsupported(self, problem: Problem) -> str | None:
        if problem.penalty.is_linear:
            return "has no finite step for a Linear penalty: its subproblem is unbounded"
        if not problem.atoms.bounded:
            return "needs bounded atoms"
        if reason := needs_no_rays(problem):
            return reason
        if problem.sparsifier is not None:
            # Atoms are divided by the slope, so it must be finite and must not fade away.
            at_zero, far_out, farther_out = problem.sparsifier.slope([0.0, 1e200, 1e300])
            has_bounded_steps = self.line_search or problem.penalty.max_level < np.inf
            if at_zero == np.inf:
                return "needs a sparsifier with a finite slope at zero: use .stabilized(shift=...)"
            if farther_out == 0 or (farther_out < far_out and not has_bounded_steps):
                return "needs a sparsifier whose slope does not vanish: use .stabilized(knee=...)"
        return missing_screening(problem) if self.screening else None

    def iterate(self, problem: Problem, x0: Point) -> Iterator[Step]:
        screening = bool(self.screening)
        heuristic = screening and not problem.convex
        options = _Options(self.offset, bool(self.line_search), screening, heuristic)
        if column_iterate.applies(problem):
            return _compiled_steps(problem, dense(x0), options)
        return _oracle_steps(problem, x0, options)


@formula
def _rp_cgm_iteration(
    x: Any, phi: CompiledPenalty, options: "_Options", t: int, peak: Array
) -> int:
    """Do iteration t = 1, 2, ... of Sun and Bach (2022), and return the state of the run.

    The numbers are the lines of their Algorithm 1, for l1 atoms, and of Algorithm 2, for any.
    x is updated in place, and so is ``peak[0]``, its largest size since Ax was last recomputed.
    With a `ColumnIterate` this function runs compiled, and with an `OracleIterate` as Python.
    """
    # The gap is the whole problem's only if no atom that may matter has been screened out.
    gap_is_valid = not options.heuristic or t % _READMIT_PERIOD == 1
    if options.heuristic and gap_is_valid:
        x.readmit_atoms()

    # Gradient (1: line 4; 2: line 5).
    z, z_dot_x = x.negative_gradient()

    # Reweight (1: lines 5-7; 2: line 6): w_a = gamma'(c_a), and r0 = r(x) - sum w_a c_a.
    tangent = x.reweight()

    # The running Ax keeps the rounding error of a far larger x, and its gap then proves nothing.
    peak[0] = max(peak[0], tangent.linear)
    is_stale = tangent.linear < _STALE_SHARE * peak[0]
    gap_is_valid = gap_is_valid and not is_stale

    # Next atom (1: lines 8-11; 2: lines 7-9; equation 5). The atom a has the highest score
    # nu = <a, z> / w_a, its length is xi = max((phi*)'(nu) - r0, 0), and s = xi a / w_a.
    # Algorithm 1 omits the division of s by w_a, and Algorithm 2 omits r0.
    atom, nu = x.expose(z)
    xi = vertex_length(phi, tangent, nu)
    if not np.isfinite(xi + z_dot_x):
        return _DIVERGED
    s = x.vertex(atom, xi)

    # Screen (Theorems 12 and 35, with epsilon = 0): drop the atoms that score far below nu.
    gap, size_of_terms = tangent_gap(phi, tangent, nu, z_dot_x)
    if options.screening and gap_is_valid:
        x.screen(nu, gap, size_of_terms)

    # Merge (1: line 12; 2: line 10; equation 6): x becomes (1 - theta) x + theta s.
    # The loss is then minimised along any free directions (2: line 11).
    theta = 2 / (1 + t + options.offset)
    if options.line_search:
        theta = x.line_search(s, phi, tangent)
    if gap_is_valid and (gap <= 0 or theta == 0):
        return _STATIONARY
    refresh = is_stale or t % _REFRESH_PERIOD == 0
    if refresh:
        peak[0] = 0.0
    x.merge(s, theta, refresh)
    return _RUNNING


class _Options(NamedTuple):
    """The solver's options in a form that kernels take; ``heuristic`` screening is not safe."""

    offset: float
    line_search: bool
    screening: bool
    heuristic: bool

    @property
    def screening_kind(self) -> Screening | None:
        if not self.screening:
            return None
        return "heuristic" if self.heuristic else "safe"


def _oracle_steps(problem: Problem, x0: Point, options: _Options) -> Iterator[Step]:
    x = OracleIterate(problem, x0, options.screening)
    phi = problem.penalty.compiled()
    peak = np.zeros(1)
    for t in count(1):
        state = _rp_cgm_iteration(x, phi, options, t, peak)
        point = np.full(problem.shape, np.nan) if state == _DIVERGED else x.point
        yield Step(point, kept=x.kept, screening=options.screening_kind)
        if state != _RUNNING:
            return


def _compiled_steps(problem: Problem, x0: Array, options: _Options) -> Generator[Batch, int, None]:
    x, places = column_iterate.start(problem, x0, options.screening)
    phi = problem.penalty.compiled()
    peak = np.zeros(1)
    done = 0
    size = 1
    state = _RUNNING
    while state == _RUNNING:
        n_iter, state = _run_batch(x, phi, options, peak, done, size)
        done += n_iter
        point = np.full(x0.shape, np.nan) if state == _DIVERGED else lambda: x.entries[places]
        kept = column_iterate.kept_mask(x)[places.ravel()] if options.screening else None
        size = yield Batch(point, n_iter, kept=kept, screening=options.screening_kind)


@kernel(inline=True)
def _run_batch(
    x: ColumnIterate, phi: CompiledPenalty, options: _Options, peak: Array, done: int, size: int
) -> tuple[int, int]:
    """Do up to ``size`` more iterations; return how many were done, and the state of the run.

    The methods of x inherit ``inline``. As calls, each would count references to all the arrays
    of x, which costs about a fifth of an iteration on a 100 x 100 matrix.
    """
    for n_iter in range(1, size + 1):
        state = _rp_cgm_iteration(x, phi, options, done + n_iter, peak)
        if state != _RUNNING:
            return n_iter, state
    return size, _RUNNING


@dataclass(frozen=True)
class PenalisedCgm(ReweightedCgm):
    """Penalised conditional gradient, for a penalty on the gauge that is not a straight line.

    Move x towards (phi*)'(sigma(z)) a, where the atom a is exposed by z = -grad f(x) (Sun and
    Bach, 2020). A `Power` with an exponent below 2 may diverge. The options are those of
    `ReweightedCgm`.
    """

    name = "p-cgm"

    def unsupported(self, problem: Problem) -> str | None:
        return needs(problem, "sparsifier", None) or super().unsupported(problem)


@dataclass(frozen=True)
class Cgm(PenalisedCgm):
    """Conditional gradient (Frank-Wolfe), for a ball of any atoms.

    Move x towards radius * a, where the atom a is exposed by -grad f(x). The options are those of
    `ReweightedCgm`.
    """

    name = "cgm"

    def unsupported(self, problem: Problem) -> str | None:
        return needs(problem, "penalty", Ball) or super().unsupported(problem)
