"""CGM, P-CGM and RP-CGM: one iteration, applied to ever wider classes of problems."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Solver, Step
from gaugebench.solvers.conditional_gradient import column_loop, oracle_loop, rules
from gaugebench.solvers.requirements import needs
from gaugebench.solvers.shared.screening import missing_screening


@dataclass(frozen=True)
class ReweightedCgm(Solver):
    """Reweighted penalised conditional gradient, for a concave sparsifier.

    With z = -grad f(x), slopes w_a = gamma'(c_a) and r0 = sum gamma(c_a) - w_a c_a, take the atom
    a with the highest nu = <a, z> / w_a, and move x towards xi a / w_a, where
    xi = max((phi*)'(nu) - r0, 0). Free directions are minimised exactly after each step. The gap
    falls as 1/t (Sun and Bach, 2022, Algorithms 1 and 2).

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
        if problem.sparsifier is not None:
            steepest, far, farther = problem.sparsifier.slope([0.0, 1e200, 1e300])
            tamed = self.line_search or problem.penalty.max_level < np.inf
            if steepest == np.inf:
                return "needs a sparsifier with a finite slope at zero: use .stabilized(shift=...)"
            if farther == 0 or (farther < far and not tamed):
                return "needs a sparsifier whose slope does not vanish: use .stabilized(knee=...)"
        return missing_screening(problem) if self.screening else None

    def iterate(self, problem: Problem, x0: Point) -> Iterator[Step]:
        screening = rules.SAFE if problem.convex else rules.HEURISTIC
        options = rules.Options(
            self.offset, bool(self.line_search), screening if self.screening else rules.OFF
        )
        if column_loop.applies(problem):
            return column_loop.iterate(problem, dense(x0), options)
        return oracle_loop.iterate(problem, x0, options)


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
