"""Least squares with `L1` or `Groups` in few products, for an A that is known only by them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, repeat
from math import inf

import numpy as np
from numpy.linalg import norm

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, compact, inner
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.certificates.certificate import relative
from gaugebench.problems.certificates.duality import dual_value
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.problems.penalties import Ball, Linear
from gaugebench.problems.problem import Problem
from gaugebench.solvers import registry
from gaugebench.solvers.base import Estimated, Solver, Step, refusal
from gaugebench.solvers.proximal.conjugate_steps import ConjugateSteps, Fit
from gaugebench.solvers.requirements import needs

# The least weight of a step, as a share of the top score. A weight that fell faster would let in
# many wrong atoms, which then shrink only as fast as that small weight pulls on them.
_CONTINUATION = 0.6
_SETTLED = 0.02  # the share of the squared misfit that a step gains, once a Lasso is about solved
_PATIENCE = 150  # steps that do not halve the gap, after which another solver takes over
_USEFUL_START = 0.01  # the least share of the level that the loss of a start must have


@dataclass(frozen=True)
class ConjugateIsta(Solver):
    """Proximal gradient steps in conjugate directions, for least squares with a matrix-free A.

    The atoms are `L1` or disjoint Euclidean `Groups`, real or complex. Once the support is found,
    the steps are those of conjugate gradients on it. A `MinimumGauge` is a ball whose radius takes
    a Newton step in each iteration, and Ax = b a series of Lassos.

    If the gap stops falling, as it may where the columns in use are nearly dependent, ``fista``
    takes over, or under `MinimumGauge` ``ssnal``, or with complex data ``level-set``.

    Notes
    -----
    The method is in none of the five papers.
    """

    name = "conjugate-ista"
    forms = (Problem, MinimumGauge)
    needs_feasible_start = False
    default_max_iter = 20_000
    _dense_copies = 16

    def unsupported(self, problem: Problem | MinimumGauge) -> str | None:
        atoms = problem.atoms
        if isinstance(atoms, Groups) and (atoms.overlapping or atoms.norm != 2):
            return "needs disjoint groups with the Euclidean norm"
        reason = needs(problem, "loss", LeastSquares) or needs(problem, "atoms", L1, Groups)
        if isinstance(problem, MinimumGauge):
            return reason
        return (
            reason
            or needs(problem, "penalty", Linear, Ball)
            or needs(problem, "sparsifier", None)
            or ("needs a positive weight" if problem.penalty.is_zero else None)
        )

    def iterate(self, problem: Problem | MinimumGauge, x0: Array) -> Iterator[Point | Step]:
        loss = problem.loss
        assert isinstance(loss, LeastSquares)
        steps = ConjugateSteps(loss.operator, loss.targets, problem.atoms, _start(problem, x0))
        if isinstance(problem, Problem):
            iterates = _penalised(problem, loss, steps)
        elif problem.level > 0:
            iterates = _least_gauge(problem, loss, steps)
        else:
            iterates = _exact_fit(problem, loss, steps)
        yield from _while_gap_falls(iterates)
        yield from _by_another_solver(problem, steps.fit.x)


def _penalised(problem: Problem, loss: LeastSquares, steps: ConjugateSteps) -> Iterator[Estimated]:
    """Step within the ball, or with a weight that comes down to the penalty's."""
    penalty = problem.penalty
    if isinstance(penalty, Ball):
        weights: Iterator[float] = repeat(0.0)
    else:
        weights = _falling_weights(steps, penalty.linear_weight / loss.scale)
    while steps.step(next(weights), penalty.max_level):
        x, residual, _ = steps.fit
        objective = loss.scale * inner(residual, residual) / 2 + penalty.value(steps.gauge)
        bound = dual_value(loss, penalty, -loss.scale * residual, loss.scale * steps.top_score)
        gap = relative(abs(objective - bound), max(objective, problem.loss_floor))
        yield Estimated(x, relative_gap=gap)


def _least_gauge(
    problem: MinimumGauge, loss: LeastSquares, steps: ConjugateSteps
) -> Iterator[Estimated]:
    """Step within a ball whose radius follows Newton's method towards ||b - Ax|| = noise.

    The least misfit falls with the radius at the rate top score / misfit. The misfit's own error is
    quadratic in that of x, so the radius settles long before x does and leaves the moves conjugate.
    """

    def radius() -> float:
        misfit = float(norm(steps.fit.residual))
        return max(steps.gauge + relative(misfit * (misfit - problem._noise), steps.top_score), 0)

    weights = _falling_weights(steps, 0.0)
    while steps.step(next(weights), radius()):
        yield _offer(problem, loss, steps, steps.fit.residual)


def _exact_fit(
    problem: MinimumGauge, loss: LeastSquares, steps: ConjugateSteps
) -> Iterator[Estimated]:
    """Run the method of multipliers: solve Lassos roughly, each with the last residual added to b.

    That shift is the weight times the multiplier. The weight falls if the misfit has not halved.
    """
    weight = _CONTINUATION * steps.top_score
    shift = Fit(*map(np.zeros_like, steps.fit))
    last_misfit = norm(steps.fit.residual)
    while steps.step(weight):
        residual = steps.fit.residual - shift.residual
        yield _offer(problem, loss, steps, residual)
        misfit = norm(residual)
        if steps.fall < _SETTLED * misfit**2:
            lower = relative(_CONTINUATION * steps.top_score, weight)
            share = min(lower, 1.0) if misfit > last_misfit / 2 else 1.0
            new_shift = Fit(shift.x, share * steps.base.residual, share * steps.base.correlations)
            steps.shift_targets(new_shift.minus(shift))
            weight, shift, last_misfit = share * weight, new_shift, misfit


def _falling_weights(steps: ConjugateSteps, lowest: float) -> Iterator[float]:
    """Yield the weight of each step. It must never rise, or the steps could go round in circles."""
    weight = inf
    while True:
        weight = max(min(weight, _CONTINUATION * steps.top_score), lowest)
        yield weight


def _offer(
    problem: MinimumGauge, loss: LeastSquares, steps: ConjugateSteps, residual: Array
) -> Estimated:
    """Return the iterate, whose true ``residual`` is b - Ax, with the steps' own as dual point."""
    x, dual, _ = steps.fit
    bound = problem.lower_bound(problem._offset(dual), steps.top_score)
    gap = relative(abs(steps.gauge - bound), steps.gauge) if steps.gauge > 0 else 0.0
    excess = problem._relative_misfit(loss.scale * inner(residual, residual) / 2)
    return Estimated(compact(x), dual=dual, relative_gap=max(gap, excess))


def _start(problem: Problem | MinimumGauge, x0: Array) -> Array:
    """Return the nearest point of finite gauge, or zero if x0 fits too well to show a weight."""
    if not x0.any():
        return x0
    if isinstance(problem, MinimumGauge):
        is_useful = 0 < _USEFUL_START * problem.level < problem.loss.value(x0)
        if not is_useful:
            return np.zeros_like(x0)
    return problem.atoms.prox(x0, 0.0)


def _while_gap_falls(iterates: Iterator[Estimated]) -> Iterator[Estimated]:
    least_gap, n_idle = inf, 0
    for iterate in iterates:
        yield iterate
        n_idle += 1
        if iterate.relative_gap < least_gap / 2:
            least_gap, n_idle = iterate.relative_gap, 0
        if n_idle == _PATIENCE:
            return


def _by_another_solver(problem: Problem | MinimumGauge, x: Array) -> Iterator[Point | Step]:
    """Go on with a method that is slower as a rule, but has a proof of convergence."""
    ssnal = registry.create("ssnal")
    if isinstance(problem, Problem):
        yield from registry.create("fista").iterate(problem, x)
    elif refusal(ssnal, problem):
        yield from registry.create("level-set").iterate(problem, x)
    else:
        for step in islice(ssnal.iterate(problem, x), ssnal.default_max_iter):
            assert isinstance(step, Step)
            yield Estimated(step.x, dual=step.dual)  # with no gap, so that each long step is judged
