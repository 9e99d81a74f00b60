"""Whether a solver is right on a problem whose answer is known.

Speed is no part of it: a slow method's error keeps falling, and a wrong one's levels off.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

import gaugebench as gb
from gaugebench._check.planted import Planted
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.solvers.base import refusal
from gaugebench.solvers.result import Iterate

Outcome = Literal["solved", "approaching", "refused", "failed"]

_SOLVED = 1e-6  # an error this small passes, however the run ended
_FALL = 0.8  # what is left of an error that is still falling, after four times the iterations
_NEAR = 1e-2  # a solver that stops of its own accord must have come this far
_BUDGETS = 1_000, 20_000  # the second is for a run that the first leaves in doubt
_SECONDS = 5.0


@dataclass(frozen=True)
class Verdict:
    """The outcome on one problem, and the reason for it."""

    outcome: Outcome
    detail: str = ""


def judge(solver: gb.Solver, case: Planted) -> Verdict:
    """Run the solver on the problem. Whatever it raises is a failure."""
    try:
        if reason := refusal(solver, case.problem):
            return Verdict("refused", reason)
        for max_iter in _BUDGETS:
            verdict, final = _attempt(solver, case, max_iter)
            if final:
                break
    except gb.UnsupportedProblem as error:
        return Verdict("refused", str(error))
    except (Exception, SystemExit) as error:
        return Verdict("failed", f"it raised {type(error).__name__}: {error}")
    return verdict


def _attempt(solver: gb.Solver, case: Planted, max_iter: int) -> tuple[Verdict, bool]:
    """Return the verdict, and whether a longer run could not change it."""
    best = case.problem.certify(case.solution)
    start = case.problem.certify(case.problem.loss.origin() if case.start is None else case.start)
    errors: dict[int, float] = {}

    def measure(iterate: Iterate) -> None:
        errors[iterate.n_iter] = _error(iterate.certificate, best, start)
        _check_screening(iterate, case)

    result = gb.solve(
        case.problem,
        solver,
        x0=case.start,
        tol=_SOLVED / 10,
        max_iter=max_iter,
        max_time=_SECONDS,
        callback=measure,
        judge_at={int(n) for n in np.geomspace(1, max_iter, 8 * int(np.log2(max_iter)))},
    )
    error, n_iter = errors[result.n_iter], result.n_iter
    detail = f"{result.status} after {n_iter} iterations with the relative error {error:.1e}"
    if result.status is gb.Status.DIVERGED:
        return Verdict("failed", detail), True
    if error <= _SOLVED:
        return Verdict("solved"), True
    # Medians, since the error of a conditional gradient method jumps about.
    early, late = (_median(errors, last) for last in (n_iter / 4, n_iter))
    cut_short = result.status is gb.Status.MAX_ITER
    stopped = not cut_short and result.status is not gb.Status.MAX_TIME
    if late <= _FALL * early and error <= min(100 * late, 1) and not (stopped and error > _NEAR):
        return Verdict("approaching", detail), not cut_short or error <= _NEAR
    settled = abs(late - early) <= 1e-9 * early
    if result.certificate.relative_infeasibility > _SOLVED:
        detail += ", outside the constraint"
    return Verdict(
        "failed", detail + ", which is not falling" * (not stopped)
    ), settled or not cut_short


def _error(found: gb.Certificate, best: gb.Certificate, start: gb.Certificate) -> float:
    """Return the share of the way from the start's objective to the solution's that is left.

    Without convexity, any stationary point that is no worse than the start will do as well.
    """
    excess = (found.objective - best.objective) / abs(start.objective - best.objective)
    if found.kind == "duality":
        excess = abs(excess)
    elif found.objective < start.objective:
        excess = min(excess, found.relative_gap**2)
    return max(excess, found.relative_infeasibility)


def _median(errors: dict[int, float], last: float) -> float:
    window = [error for n_iter, error in errors.items() if last / 2 < n_iter <= last]
    return float(np.median(window)) if window else np.nan


def _check_screening(iterate: Iterate, case: Planted) -> None:
    atoms = case.problem.atoms
    convex = iterate.certificate.kind == "duality"
    if (
        iterate.screening == "safe"
        and iterate.kept is not None
        and convex
        and isinstance(atoms, Blocks)
    ):
        magnitudes = atoms.magnitudes(case.solution)
        if not iterate.kept.ravel()[magnitudes > 1e-6 * magnitudes.max()].all():
            raise AssertionError("screening that is called safe ruled out an atom of the solution")
