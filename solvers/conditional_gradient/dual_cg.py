"""The conditional gradient method that tracks the residual in place of x."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import orth

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, inner
from gaugebench.problems.atoms.combinations import Combination
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Solver, Step
from gaugebench.solvers.requirements import needs
from gaugebench.solvers.shared.collecting import needs_convex_oracle
from gaugebench.solvers.shared.hull import best_atom, free_directions
from gaugebench.solvers.shared.recovery import recover, recover_to

_REMEMBERED_ATOMS = 32


@dataclass(frozen=True, kw_only=True)
class DualCg(Solver):
    """Conditional gradient on the residual alone; x is recovered from the atoms it exposes.

    For least squares in a ball, with r = b - Ax and the atom a that A*r exposes, the step is
    r <- r - theta (radius A a - Ax), with the best theta in [0, 1]. ``result.dual`` is r times
    the loss's ``scale``. A matrix comes back as factors, in ``result.point``.

    The paper recovers x from the atoms that the last r exposes, which can fit far worse than r
    does. So by default, recovery starts from the atoms of the last 32 steps, and exposes more
    until x fits as well as r. Either option selects the paper's recovery.

    Parameters
    ----------
    exposure : float, optional
        Recover from the atoms with <a, z> >= (1 - exposure) sigma(z), for z = A*r.
    max_atoms : int, optional
        Recover from at most this many of the best atoms (the paper's l).

    References
    ----------
    Fan, Jeong, Sun and Friedlander (2020), Algorithms 6.3 and 6.4.
    """

    name = "dual-cg"
    takes_factored_start = True

    exposure: float | None = None
    max_atoms: int | None = None

    def __post_init__(self) -> None:
        if self.exposure is not None:
            checks.store(self, exposure=checks.nonnegative("exposure", self.exposure))
        if self.max_atoms is not None:
            checks.store(self, max_atoms=checks.count("max_atoms", self.max_atoms, 1))

    def unsupported(self, problem: Problem) -> str | None:
        reason = needs(problem, "loss", LeastSquares) or needs(problem, "penalty", Ball)
        return reason or needs_convex_oracle(problem)

    def iterate(self, problem: Problem, x0: Point) -> Iterator[Step]:
        loss, radius = problem.loss, problem.penalty.max_level
        assert isinstance(loss, LeastSquares)
        operator, scale, size = loss.operator, loss.scale, np.linalg.norm(loss.targets)
        free = [operator.apply(direction) for direction in free_directions(problem)]
        basis = orth(np.transpose([v / np.linalg.norm(v) for v in free if v.any()] or [[]]))

        def misfit(x: Point, level: float) -> Array:
            """Return scale (b - level Ax), less what the free directions can fit."""
            y = np.asarray(operator.apply(x) * -level, loss.dtype)
            y += loss.targets
            y *= scale
            return y - basis @ (basis.conj().T @ y) if basis.size else y

        y = misfit(x0, 1.0)
        recent: deque[Point] = deque(maxlen=_REMEMBERED_ATOMS)
        weights = np.zeros(0)
        n_iter, moving = 0, True
        while moving:
            z = operator.adjoint(y)
            recent.append(best_atom(problem.atoms, z))
            level = radius if inner(z, recent[-1]) > 0 else 0.0
            change = misfit(recent[-1], level)
            change -= y
            gap, squared_length = -inner(change, y), inner(change, change)
            theta = min(gap / squared_length, 1.0) if gap > 0 else 0.0
            change *= theta
            y += change
            n_iter, moving = n_iter + 1, bool(np.linalg.norm(change) > 1e-16 * scale * size)
            del change  # recovery and judging need the room
            weights = np.append((1 - theta) * weights, theta * level)[-_REMEMBERED_ATOMS:]
            yield Step(partial(self._recover, problem, y, recent, weights, n_iter), dual=y)

    def _recover(
        self, problem: Problem, y: Array, recent: deque[Point], weights: Array, n_iter: int
    ) -> Point:
        if self.exposure is None and self.max_atoms is None:
            assert isinstance(problem.loss, LeastSquares)
            goal = inner(y, y) / (2 * problem.loss.scale)
            return recover_to(problem, Combination(weights, recent), goal, min(n_iter, 1_000))
        return recover(problem, y, 1.0 if self.exposure is None else self.exposure, self.max_atoms)
