"""The outer loop: proximal steps, as long as Newton's method can afford."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from math import inf, sqrt

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Identity
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.atoms.combinations import Lifted
from gaugebench.problems.atoms.lifting import lift
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.problems.penalties import Ball, Linear
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Solver, Step
from gaugebench.solvers.memory import needs_memory
from gaugebench.solvers.requirements import needs
from gaugebench.solvers.ssnal.denoising import denoise, is_orthogonal
from gaugebench.solvers.ssnal.design import Design
from gaugebench.solvers.ssnal.lengths import Progress, first_subproblem, next_subproblem
from gaugebench.solvers.ssnal.shortlist import Shortlist
from gaugebench.solvers.ssnal.subproblem import Form, State

_FIRST_WEIGHT = 0.1  # of the least that gives zero: under MinimumGauge it sets the units of u
_PATIENCE = 20  # effortless iterations that do not lower the error by a hundredth
_COPIES = 24  # of each part's coefficients, with the work space of an SVD


@dataclass(frozen=True)
class Ssnal(Solver):
    """Semismooth Newton steps on an augmented Lagrangian, in the coefficients of the atoms.

    For real least squares under `Linear`, `Ball` or `MinimumGauge`. The atoms may be `L1`,
    `Groups`, `OWL`, `TotalVariation`, `Nuclear`, `Dictionary`, `Subspace`
    or `Cone`, any of these `Transformed`, or a `Sum` or a `Union` of them.

    An iteration is a step of the proximal method of multipliers. That step's dual is smooth, and
    Newton's equations for it involve only the atoms in use. They are factored if the atoms'
    images can be written out, and otherwise left to conjugate gradients.

    Notes
    -----
    The method is in none of the five papers. It is known by this acronym for the Lasso.
    """

    name = "ssnal"
    forms = (Problem, MinimumGauge)
    needs_feasible_start = False
    takes_factored_start = True
    default_max_iter = 300

    def unsupported(self, problem: Problem | MinimumGauge) -> str | None:
        reason = needs(problem, "loss", LeastSquares)
        if isinstance(problem, Problem):
            reason = reason or needs(problem, "penalty", Linear, Ball)
            reason = reason or needs(problem, "sparsifier", None)
        if reason or problem.loss.dtype.kind == "c":
            return reason or "needs real data, not complex"
        lifting = lift(problem.atoms, problem.shape)
        if lifting is None:
            return "needs atoms made of L1, Groups, OWL, TotalVariation or Nuclear"
        return needs_memory(problem, _COPIES * len(lifting.parts))

    def iterate(self, problem: Problem | MinimumGauge, x0: Point) -> Iterator[Step]:
        loss, lifting = problem.loss, lift(problem.atoms, problem.shape)
        assert isinstance(loss, LeastSquares)
        assert lifting is not None
        if not loss.targets.any():  # there is no scale, and only zero itself is close to zero
            yield Step(Lifted(lifting, np.zeros(lifting.size)))
            return
        is_one_prox = isinstance(loss.operator, Identity) and is_orthogonal(lifting)
        design, form = Design(loss.operator, lifting, not is_one_prox), _form(problem, loss)
        if is_one_prox:
            iterates = iter([denoise(design, form)])
        else:
            iterates = ssnal(design, form, design.gains * lifting.start(x0))
        for y, u in iterates:
            yield Step(Lifted(lifting, y / design.gains), dual=u)


def ssnal(design: Design, form: Form, y: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the coefficients and the multiplier after each step. If they stall, end on the best."""
    zeros = np.zeros(form.targets.size)
    best = state = State(zeros, np.zeros(y.size), y, zeros, np.zeros(len(design.lifting.parts)))
    subproblem = first_subproblem(design, form, state)
    shortlist = Shortlist(design, zeros.size)
    least_error, n_idle = inf, 0
    for n_iter in count(1):
        state = shortlist.solve(subproblem)
        yield state.y, state.u
        progress = Progress.of(subproblem, state)
        if progress.error < 0.99 * least_error or shortlist.has_grown:
            best, least_error, n_idle = state, progress.error, 0
        elif progress.was_effortless:
            n_idle += 1
        if n_idle == _PATIENCE:
            break
        subproblem = next_subproblem(subproblem, state, progress, n_iter)
    yield best.y, best.u


def _form(problem: Problem | MinimumGauge, loss: LeastSquares) -> Form:
    """State the problem with the loss's scale divided out."""
    b = loss.targets
    if isinstance(problem, MinimumGauge):
        top_score = problem.atoms.penalised_support(dense(loss.operator.adjoint(b)))
        noise = sqrt(2 * problem.level / loss.scale)
        return Form(Linear(_FIRST_WEIGHT * top_score or 1.0), noise, b)
    if isinstance(problem.penalty, Ball):
        return Form(problem.penalty, None, b)
    return Form(Linear(problem.penalty.linear_weight / loss.scale), None, b)
