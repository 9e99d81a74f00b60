"""The length of each proximal step.

A longer step gains more, but takes more Newton steps, so the *condition* number of their equations
rises fast only while they are few. Under a constraint the multiplier takes proximal steps too, of
length 1 / damping. The condition is then the product of the two lengths, and their ratio is set so
that y and u move about equally far, each in its own metric.
"""

from dataclasses import replace
from math import sqrt
from typing import NamedTuple, Self

import numpy as np
from numpy.linalg import norm

from gaugebench.problems.certificates.certificate import relative
from gaugebench.solvers.ssnal.design import Design
from gaugebench.solvers.ssnal.subproblem import Form, State, Subproblem

_FIRST_CONDITION = 3.0
_MOST_CONDITION = 1e12
_EASY, _HARD = 2, 6  # numbers of Newton steps
_MOST_REBALANCING = 10  # the factor by which one iteration may trade one length for the other
_FREE_ITERATIONS = 10  # after which the trades die away, since endless ones can diverge
_NEAR_ROUNDING = 1e-13


class Progress(NamedTuple):
    """What one step did.

    Attributes
    ----------
    primal_move, dual_move : float
        How far y and u moved.
    error : float
        The larger relative violation of alignment and of B y + r = b.
    is_near_rounding : bool
        Whether the move of y is lost in the rounding of the prox, which grows with the step.
    was_effortless : bool
        Whether that is so, or there was at most one Newton step.
    """

    primal_move: float
    dual_move: float
    error: float
    is_near_rounding: bool
    was_effortless: bool

    @classmethod
    def of(cls, subproblem: Subproblem, end: State) -> Self:
        """Measure the step from a subproblem's centre to its solution."""
        start, b = subproblem.centre, subproblem.form.targets
        primal_move, dual_move = float(norm(end.y - start.y)), float(norm(end.u - start.u))
        pull = subproblem.step * float(norm(end.correlations))
        misfit = float(norm(subproblem.design.apply(end.y) + end.r - b))
        error = max(relative(primal_move, pull), relative(misfit, float(norm(b))))
        is_near_rounding = primal_move < _NEAR_ROUNDING * pull
        was_effortless = is_near_rounding or subproblem.n_newton_steps <= 1
        return cls(primal_move, dual_move, error, is_near_rounding, was_effortless)


def first_subproblem(design: Design, form: Form, start: State) -> Subproblem:
    """Return a short step, which Newton's method solves at once."""
    damping = 0.0 if form.noise is None else 1.0
    return Subproblem(design, form, start, _FIRST_CONDITION, damping, caution=1.0)


def next_subproblem(last: Subproblem, end: State, progress: Progress, count: int) -> Subproblem:
    """Return the step from where the last one ended, which was number ``count``."""
    if last.n_newton_steps > _HARD or progress.is_near_rounding:
        growth = 0.5
    else:
        growth = 3 if last.n_newton_steps <= _EASY else 1.5
    growth = min(growth, _MOST_CONDITION * (last.damping or 1) / last.step)
    if last.damping == 0:
        return replace(last, centre=end, step=growth * last.step, n_newton_steps=0)

    trade = 1.0
    if progress.dual_move > 0:  # go half way to the balance, on a log scale
        imbalance = progress.primal_move / (progress.dual_move * sqrt(last.step * last.damping))
        trade = float(np.clip(sqrt(imbalance), 1 / _MOST_REBALANCING, _MOST_REBALANCING))
    trade **= min(_FREE_ITERATIONS / count, 1) ** 2
    step, damping = last.step * trade * sqrt(growth), last.damping * trade / sqrt(growth)
    return replace(last, centre=end, step=step, damping=damping, n_newton_steps=0)
