"""The conditional gradient method that tracks the residual in place of x."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count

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
from gaugebench.solvers.shared.collecting import least_squares, needs_convex_oracle
from gaugebench.solvers.shared.free_directions import free_directions
from gaugebench.solvers.shared.hull import best_atom
from gaugebench.solvers.shared.recovery import recover, recover_to

_REMEMBERED_ATOMS = 32  # a fixed number, so that storage does not grow with the iterations
_MAX_RECOVERY_STEPS = 1_000  # a matrix fit takes as many steps as the method has, up to this


@dataclass(frozen=True, kw_only=True)
class DualCg(Solver):
    """Conditional gradient on the residual alone; x is recovered from the atoms it exposes.

    It solves least squares in a ball. ``result.dual`` is r = b - Ax times the loss's ``scale``.
    A matrix comes back as factors, in ``result.point``.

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
        return dual_cg(problem, x0, self)


def dual_cg(problem: Problem, x0: Point, options: DualCg) -> Iterator[Step]:
    """Run Algorithm 6.3, whose M is our A. On matrix completion it is Algorithm 6.4.

    The paper also keeps q = Ax (line 10), but that is b - r. So its delta r = A a - q is here
    r less the atom's own residual b - A a, which saves a vector as large as the data.
    """
    loss = least_squares(problem)
    radius = problem.penalty.max_level
    residual = _residual_function(problem)
    rounding = 1e-16 * loss.scale * np.linalg.norm(loss.targets)
    recent_atoms: deque[Point] = deque(maxlen=_REMEMBERED_ATOMS)
    weights = np.zeros(0)  # of the recent atoms, in the x that is never formed

    r = residual(x0, 1.0)  # line 1
    for k in count(1):  # line 2
        z = loss.operator.adjoint(r)  # line 3
        atom = best_atom(problem.atoms, z)  # line 4
        level = radius if inner(z, atom) > 0 else 0.0  # the origin may be the better vertex
        delta_r = residual(atom, level)
        np.subtract(r, delta_r, out=delta_r)  # line 5
        gap = inner(delta_r, r)  # line 6
        theta = min(gap / inner(delta_r, delta_r), 1.0) if gap > 0 else 0.0  # line 8
        delta_r *= theta
        r -= delta_r  # line 9

        moved = np.linalg.norm(delta_r) > rounding
        del delta_r  # recovery and the certificate need the memory
        recent_atoms.append(atom)
        weights = np.append((1 - theta) * weights, theta * level)[-_REMEMBERED_ATOMS:]

        # Line 11 runs only when the driver asks for x, whose certificate stands for line 7.
        recover_x = partial(_recover, problem, options, r, recent_atoms, weights, k)
        yield Step(recover_x, dual=r)
        if not moved:
            return


def _recover(
    problem: Problem, options: DualCg, r: Array, atoms: deque[Point], weights: Array, k: int
) -> Point:
    """Return an x for the residual r after k steps: by line 11, or from the recent atoms."""
    if options.exposure is None and options.max_atoms is None:
        loss_at_r = inner(r, r) / (2 * least_squares(problem).scale)
        steps = min(k, _MAX_RECOVERY_STEPS)
        return recover_to(problem, Combination(weights, atoms), loss_at_r, steps)
    exposure = 1.0 if options.exposure is None else options.exposure
    return recover(problem, r, exposure, options.max_atoms)


def _residual_function(problem: Problem) -> Callable[[Point, float], Array]:
    """Return (x, level) -> scale (b - level Ax), less what the free directions can fit."""
    loss = least_squares(problem)
    images = [loss.operator.apply_sparse(direction) for direction in free_directions(problem)]
    unit_images = [image / np.linalg.norm(image) for image in images if image.any()]
    basis = orth(np.transpose(unit_images)) if unit_images else None

    def residual(x: Point, level: float) -> Array:
        r = np.asarray(loss.operator.apply(x) * -level, loss.dtype)
        r += loss.targets
        r *= loss.scale
        return r if basis is None else r - basis @ (basis.conj().T @ r)

    return residual
