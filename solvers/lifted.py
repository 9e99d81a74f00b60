"""A problem whose atoms are images of `L1` or `Groups`, solved as a Lasso in their coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from math import inf, prod
from typing import TypeGuard

import numpy as np
from scipy import sparse

from gaugebench.numerics.checks import Array, frozen
from gaugebench.numerics.operators import Dense, Operator, as_operator
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.combinations import Lifted
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.atoms.lifting import Lifting, lift
from gaugebench.problems.atoms.maps import Steps
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.problems.penalties import Ball, Linear, Power
from gaugebench.problems.problem import Problem
from gaugebench.solvers import registry
from gaugebench.solvers.base import PathSolver, Step
from gaugebench.solvers.driver import solve
from gaugebench.solvers.requirements import needs
from gaugebench.solvers.shared import written_out
from gaugebench.solvers.shared.other_matrix import with_matrix

_FISTA_STEPS = 10  # in one iteration


@dataclass(frozen=True)
class LiftedLasso(PathSolver):
    """The solver ``working-set``, on A times the matrix of atoms.

    With x = M y, the problem is a Lasso or a group Lasso in y, whose matrix A M is written out
    once. That holds for a `Dictionary`, for `TotalVariation`, whose atoms are steps, for
    `Transformed` `L1` or `Groups`, and for a `Union` of images of `L1`, perhaps with a `Subspace`.
    Overlapping `Groups` with the inf-norm become disjoint ones, on which ``fista`` runs instead.
    If A M is too large to write out, ``conjugate-ista`` solves least squares by products with it.
    """

    name = "lifted"
    forms = (Problem, MinimumGauge)
    needs_feasible_start = False
    takes_factored_start = True
    default_max_iter = 500

    def unsupported(self, problem: Problem | MinimumGauge) -> str | None:
        loss = problem.loss
        if not isinstance(loss, RowLoss) or not loss.convex or loss.dtype.kind == "c":
            return "needs a real convex RowLoss"
        if loss.linear_model.ridge > 0 or loss.linear_model.b.ndim > 1:
            return "takes no ridge, and no matrix of targets"
        if isinstance(problem, Problem):
            reason = needs(problem, "penalty", Linear, Power, Ball)
            if reason := reason or needs(problem, "sparsifier", None):
                return reason
            if problem.penalty.max_level == 0:  # working-set may never come to the free columns
                return "needs a positive radius"
        elif loss.infimum == -inf:
            return "needs a loss with a conjugate for this form"
        lifting = _lifting(problem)
        if lifting is None or _joined_atoms(lifting) is None:
            return "needs atoms that are an image of L1 or Groups, or a Union of images of L1"
        if isinstance(problem, MinimumGauge) and _has_cubes(lifting.parts[0].atoms):
            return "needs groups with the Euclidean norm for this form"
        if _is_written_out(loss.linear_model.data, lifting) or _products_will_do(problem, lifting):
            return None
        return "would need far more memory for A times the atoms than the data take"

    def iterate(self, problem: Problem | MinimumGauge, x0: Point) -> Iterator[Step]:
        yield from _Lasso(problem).steps(x0)

    def follow(self, problem: Problem, weights: Array, tol: float) -> Iterator[list[Step]] | None:
        loss, lifting = problem.loss, _lifting(problem)
        assert isinstance(loss, RowLoss)
        assert lifting is not None
        if not _is_written_out(loss.linear_model.data, lifting):  # the weights share nothing
            return None
        return _Lasso(problem).path(weights, tol)


class _Lasso:
    """A problem in the coefficients of its atoms, each in its own units, with a solver for it."""

    def __init__(self, problem: Problem | MinimumGauge) -> None:
        loss, lifting = problem.loss, _lifting(problem)
        assert isinstance(loss, RowLoss)
        assert lifting is not None
        A = loss.linear_model.data
        is_written_out = _is_written_out(A, lifting)
        if len(lifting.parts) == 1:  # which then needs no weights, as groups have none
            gains = [lifting.parts[0].cost]
        elif is_written_out:
            gains = [1.0] * len(lifting.parts)
        else:  # one step length must suit all the parts
            gains = written_out.typical_lengths(loss.operator, lifting)
        parts = [replace(p, cost=p.cost / g) for p, g in zip(lifting.parts, gains, strict=True)]
        atoms = _joined_atoms(replace(lifting, parts=parts))
        assert atoms is not None
        self._lifting = lifting
        self._gains = np.repeat(gains, [prod(part.shape) for part in parts])
        if is_written_out:
            matrix = _matrix(A, lifting, gains[0])
            self._solver = registry.create("fista" if _has_cubes(atoms) else "working-set")
        else:
            matrix = written_out.Unwritten(A, lifting, self._gains)
            self._solver = registry.create("conjugate-ista")
        self._problem = replace(problem, loss=with_matrix(loss, matrix), atoms=atoms)

    def steps(self, x0: Point) -> Iterator[Step]:
        """Run the solver from the coefficients of a point."""
        iterates = self._solver.iterate(self._problem, self._gains * self._lifting.start(x0))
        stride = _FISTA_STEPS if _has_cubes(self._problem.atoms) else 1
        while some := list(islice(iterates, stride)):
            yield self._lifted(some[-1])

    def path(self, weights: Array, tol: float) -> Iterator[list[Step]]:
        """Follow a path in the solver's own way if it has one, and otherwise by warm starts."""
        problem, solver = self._problem, self._solver
        assert isinstance(problem, Problem)
        if isinstance(solver, PathSolver) and (stretches := solver.follow(problem, weights, tol)):
            yield from (list(map(self._lifted, steps)) for steps in stretches)
            return
        y = None
        for weight in weights:
            result = solve(replace(problem, penalty=Linear(weight)), solver, x0=y, tol=tol)
            y = result.point
            yield [self._lifted(Step(y, result.n_iter))]

    def _lifted(self, item: Point | Step) -> Step:
        """Return what the solver yields as a step on the original problem."""
        step = item if isinstance(item, Step) else Step(item)
        assert not callable(step.x)
        x = Lifted(self._lifting, dense(step.x) / self._gains)
        return replace(step, x=x, kept=None, screening=None)


def _is_written_out(A: Operator, lifting: Lifting) -> bool:
    return written_out.stays_sparse(A, lifting) or written_out.is_worth_writing(A, lifting)


def _products_will_do(problem: Problem | MinimumGauge, lifting: Lifting) -> bool:
    """Whether ``conjugate-ista`` takes the Lasso. Steps are too nearly parallel for it."""
    has_steps = any(isinstance(factor, Steps) for part in lifting.parts for factor, _ in part.maps)
    if has_steps or _has_cubes(lifting.parts[0].atoms):
        return False
    return registry.create("conjugate-ista").unsupported(replace(problem, atoms=L1())) is None


def _has_cubes(atoms: Atoms) -> TypeGuard[Groups]:
    return isinstance(atoms, Groups) and atoms.norm == inf


def _lifting(problem: Problem | MinimumGauge) -> Lifting | None:
    needs_copies = _has_cubes(problem.atoms) and problem.atoms.overlapping
    if isinstance(problem.atoms, L1 | Groups) and not needs_copies:  # there is nothing to gain
        return None
    lifting = lift(problem.atoms, problem.shape)
    return lifting and lifting.in_steps()


def _joined_atoms(lifting: Lifting) -> L1 | Groups | None:
    """Return the atoms whose gauge is the level, but for the cost of `Groups`, if there are any."""
    members = [part.atoms for part in lifting.parts]
    if len(members) == 1 and isinstance(members[0], Groups):
        return members[0]
    weights, signs = [], set()
    for part in lifting.parts:
        if not isinstance(part.atoms, L1):
            return None
        weights.append(part.cost * part.atoms.flat_weights(prod(part.shape)))
        signs.add(part.atoms.nonnegative)
    n_penalised = sum(piece.any() for piece in weights)
    if len(signs) > 1 or (lifting.takes_largest and n_penalised > 1):
        return None
    joined = np.concatenate(weights)
    return L1(None if (joined == 1).all() else joined, nonnegative=signs.pop())


def _matrix(A: Operator, lifting: Lifting, unit: float) -> Operator:
    """Return A M / unit."""
    if written_out.stays_sparse(A, lifting):
        rows = written_out.stored_rows(A)
        blocks = [written_out.times_maps(rows, part) for part in lifting.parts]
        return as_operator("A M", sparse.hstack(blocks) / unit)
    matrix = np.empty((A.n_rows, lifting.size))
    written_out.write_out(A, lifting, matrix)
    if unit != 1:
        matrix /= unit
    return Dense(frozen(matrix))
