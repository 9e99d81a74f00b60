"""Improve the factors of X, and add the atoms that its residual exposes."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from math import inf
from typing import TypeVar

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point
from gaugebench.problems.certificates.spectral import is_spectral
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.problems.penalties import Ball, Linear
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Estimated, Solver, Step
from gaugebench.solvers.low_rank.constrained import Constrained
from gaugebench.solvers.low_rank.factors import Factorisation, atoms_of, factorise
from gaugebench.solvers.low_rank.forms import Form, InBall, Penalised, State
from gaugebench.solvers.low_rank.preconditioner import preconditioner
from gaugebench.solvers.low_rank.rank import with_atoms, without_idle_atoms
from gaugebench.solvers.low_rank.search import best_atoms
from gaugebench.solvers.requirements import needs
from gaugebench.solvers.shared.quasi_newton import Lbfgs

T = TypeVar("T")

_LEAST_SOUGHT = 8  # atoms in one search
_GROWTH = 2  # times the atoms that were last added, which is how many are sought next
_SHARE_OF_RANK = 0.5  # or this share of the rank if that is more: the runners-up precondition
_LEAST_RANDOM = 2  # of a search's starting vectors; the others are what the last search left over
_MOST_STEPS = 640  # of L-BFGS, in one iteration
_PROGRESS = 0.9  # the share of the least error so far that an iteration must get below
_PATIENCE = 20  # iterations in a row that do not
_ROUNDING = 1e-14  # of the weight


@dataclass(frozen=True, kw_only=True)
class LowRankSolver(Solver):
    """L-BFGS on the factors of X, whose rank grows by the atoms that the residual exposes.

    X is optimal if it is aligned with z = -gradient: its own atoms all score the weight, and no
    other scores more. An iteration adds the leading singular vectors of z that score more, runs
    L-BFGS on the factors until their scores nearly agree, and drops the atoms that no longer pay.
    So no rank is given, and X is never multiplied out. It comes back in ``result.point``.

    A `Ball` is kept by scaling the factors, and the constraint of a `MinimumGauge` by an augmented
    Lagrangian, whose multiplier is ``result.dual``.

    Parameters
    ----------
    memory : int
        The number of past steps that L-BFGS keeps. Each takes twice the storage of the factors.

    References
    ----------
    The method is in none of the papers. Alignment is that of Fan, Jeong, Sun and Friedlander
    (2020), and working on factors is due to Burer and Monteiro (2003).
    """

    name = "low-rank"
    forms = (Problem, MinimumGauge)
    needs_feasible_start = False
    takes_factored_start = True
    default_max_iter = 1_000

    memory: int = 5

    def __post_init__(self) -> None:
        checks.store(self, memory=checks.count("memory", self.memory, 1))

    def unsupported(self, problem: Problem | MinimumGauge) -> str | None:
        if not is_spectral(problem.atoms):
            return "needs atoms Nuclear, or Trace with a definite weight"
        if isinstance(problem, MinimumGauge):
            return needs(problem, "loss", LeastSquares)
        reason = needs(problem, "loss", RowLoss) or needs(problem, "penalty", Linear, Ball)
        if reason is None and not problem.convex:
            return "needs a convex loss"
        return reason or ("needs a positive weight" if problem.penalty.is_zero else None)

    def iterate(self, problem: Problem | MinimumGauge, x0: Point) -> Iterator[Step]:
        assert isinstance(problem.loss, RowLoss)
        factorisation = factorise(problem.loss, problem.atoms)
        form = yield from _pausing(_form_of(problem, factorisation), Step(x0, n_iter=0))
        if form is None:
            yield Step(factorisation.point(factorisation.none))
            return
        start = form.restart(factorisation.of(x0), None)
        yield from low_rank(form, start, self.memory, problem.loss_floor)


def low_rank(form: Form, state: State, memory: int, floor: float) -> Iterator[Step]:
    """Iterate until the error, the largest violation of alignment, stops falling."""
    rng = np.random.default_rng(0)
    runners_up = form.factorisation.none
    n_sought, n_steps = _LEAST_SOUGHT, form.fewest_steps
    least_errors, n_idle = np.full(2, inf), 0
    while n_idle < _PATIENCE:
        # An atom is new if it beats the weight by more than the present ones miss it.
        threshold = state.weight * (1 + _ROUNDING) + state.misalignment
        start = _start_of_search(runners_up, n_sought, rng)
        search = best_atoms(state.scores, atoms_of(state.factors), start, threshold)
        scores, found = yield from _pausing(search, _step(form, state))
        gains = scores - state.weight
        n_new = int(np.count_nonzero(scores > threshold))
        error = max(state.misalignment, gains.max(initial=0.0))

        if n_new:
            state = with_atoms(form, state, found[:, :n_new], gains[:n_new])
        runners_up, shortfalls = found[:, n_new:], -gains[n_new:]

        if cut := form.update(state, error):
            state = form.restart(state.factors, state)
            shortfalls /= cut
            error = max(error, state.misalignment)

        goal = max(form.goal(state, error), _ROUNDING * state.weight)
        lbfgs = Lbfgs[State](memory, preconditioner(form, state, runners_up, shortfalls))
        for _ in range(n_steps):
            yield _step(form, state)
            better = lbfgs.step(form.evaluate, state)
            state = better or state
            if better is None or state.misalignment <= goal:
                n_steps = form.fewest_steps
                break
        else:
            n_steps = min(2 * n_steps, _MOST_STEPS)
        del lbfgs, better  # the certificate needs the memory

        state = without_idle_atoms(form, state)
        gap = form.relative_gap(state, floor)
        yield Estimated(form.point(state), dual=form.dual(state), relative_gap=gap)

        n_sought = _n_to_seek(state, n_new)
        # The weight may change, so a fall of the relative error is progress too.
        errors = np.array([error, error / state.weight if state.weight > 0 else inf])
        n_idle = 0 if (errors < _PROGRESS * least_errors).any() else n_idle + 1
        least_errors = np.minimum(errors, least_errors)


def _form_of(
    problem: Problem | MinimumGauge, factorisation: Factorisation
) -> Generator[None, None, Form | None]:
    """Return the problem in terms of factors, or None if no X can be better than zero."""
    loss = problem.loss
    assert isinstance(loss, RowLoss)
    if isinstance(problem, MinimumGauge):
        none = factorisation.none
        start = _start_of_search(none, _LEAST_SOUGHT, np.random.default_rng(0))
        scores, _ = yield from best_atoms(factorisation.scores(loss.targets), none, start, 0.0)
        form = Constrained(loss, factorisation, problem.level, scores.max(initial=0.0))
        return form if form.weight > 0 else None
    if isinstance(problem.penalty, Ball):
        radius = problem.penalty.radius
        return InBall(loss, factorisation, radius) if radius > 0 else None
    return Penalised(loss, factorisation, problem.penalty.linear_weight)


def _n_to_seek(state: State, n_new: int) -> int:
    """Return the size of the next search, after one that found that many new atoms."""
    if state.weight <= 0:  # inside a ball, every atom would look new
        return _LEAST_SOUGHT
    rank = state.factors.shape[1]
    return max(_LEAST_SOUGHT, _GROWTH * n_new, int(_SHARE_OF_RANK * rank))


def _start_of_search(runners_up: Array, count: int, rng: np.random.Generator) -> Array:
    """Go on from the last search's best vectors, with random ones for what those cannot reach."""
    best = runners_up[:, : count - _LEAST_RANDOM]
    return np.hstack([best, rng.standard_normal((len(best), count - best.shape[1]))])


def _step(form: Form, state: State) -> Step:
    """A step of no iterations is not judged, but lets the driver look at its clock."""
    X = form.factorisation.point(state.factors)
    return Estimated(X, n_iter=0, dual=form.dual(state), relative_gap=inf)


def _pausing(task: Generator[None, None, T], step: Step) -> Generator[Step, None, T]:
    """Run a task to its result, and yield the step wherever it pauses."""
    while True:
        try:
            next(task)
        except StopIteration as end:
            return end.value
        yield step
