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
from gaugebench.solvers.plugin_errors import describe
from gaugebench.solvers.result import Iterate

Outcome = Literal["solved", "approaching", "refused", "failed"]

_SOLVED = 1e-6  # an error this small passes, however the run ended
_FALL = 0.8  # what is left of an error that is still falling, after four times the iterations
_NEAR = 1e-2  # a solver that stops of its own accord must have come this far
_BUDGETS = 1_000, 20_000  # the second is for a run that the first leaves in doubt
_SECONDS = 5.0  # for each run
_SAMPLES_PER_DOUBLING = 8  # of the error, as the iterations double


@dataclass(frozen=True)
class Verdict:
    """The outcome on one problem, and the reason for it."""

    outcome: Outcome
    detail: str = ""


def judge(solver: gb.Solver, case: Planted) -> Verdict:
    """Run the solver on the problem. Whatever it raises is a failure."""
    try:
        reason = refusal(solver, case.problem)
        if reason:
            return Verdict("refused", reason)
        for max_iter in _BUDGETS:
            verdict, final = _attempt(solver, case, max_iter)
            if final:
                break
    except gb.UnsupportedProblem as error:
        return Verdict("refused", str(error))
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        return Verdict("failed", f"it raised {describe(error)}")
    return verdict


def _attempt(solver: gb.Solver, case: Planted, max_iter: int) -> tuple[Verdict, bool]:
    """Return the verdict, and whether a longer run could not change it."""
    best = case.problem.certify(case.solution)
    start = case.problem.certify(case.problem.loss.origin() if case.start is None else case.start)
    errors: dict[int, float] = {}

    def measure(iterate: Iterate) -> None:
        errors[iterate.n_iter] = _error(iterate.certificate, best, start)
        _check_screening(iterate, case)

    n_samples = _SAMPLES_PER_DOUBLING * int(np.log2(max_iter))
    result = gb.solve(
        case.problem,
        solver,
        x0=case.start,
        tol=_SOLVED / 10,
        max_iter=max_iter,
        max_time=_SECONDS,
        callback=measure,
        judge_at={int(n) for n in np.geomspace(1, max_iter, n_samples)},
    )
    return _verdict(result, errors)


def _verdict(result: gb.Result, errors: dict[int, float]) -> tuple[Verdict, bool]:
    """Return the verdict on a run with these errors by iteration, and whether it is final."""
    n_iter = result.n_iter
    error = errors[n_iter]
    detail = f"{result.status} after {n_iter} iterations with the relative error {error:.1e}"
    if result.status is gb.Status.DIVERGED:
        return Verdict("failed", detail), True
    if error <= _SOLVED:
        return Verdict("solved"), True

    # Medians, since the error of a conditional gradient method jumps about.
    early = _median(errors, n_iter / 4)
    late = _median(errors, n_iter)
    is_falling = late <= _FALL * early
    ends_well = error <= min(100 * late, 1)  # no last jump, and no worse than the start
    could_go_on = result.status is gb.Status.MAX_ITER
    stopped_itself = result.status not in (gb.Status.MAX_ITER, gb.Status.MAX_TIME)
    gave_up = stopped_itself and error > _NEAR
    if is_falling and ends_well and not gave_up:
        return Verdict("approaching", detail), error <= _NEAR or not could_go_on

    if result.certificate.relative_infeasibility > _SOLVED:
        detail += ", outside the constraint"
    if not stopped_itself:
        detail += ", which is not falling"
    is_constant = abs(late - early) <= 1e-9 * early
    return Verdict("failed", detail), is_constant or not could_go_on


def _error(found: gb.Certificate, best: gb.Certificate, start: gb.Certificate) -> float:
    """Return the share of the way from the start's objective to the solution's that is left.

    Without convexity, any stationary point that is no worse than the start will do as well.
    """
    excess = (found.objective - best.objective) / abs(start.objective - best.objective)
    excess = abs(excess)  # a point below a local solution need not be stationary
    if found.kind != "duality" and found.objective < start.objective:
        excess = min(excess, found.relative_gap**2)
    return max(excess, found.relative_infeasibility)


def _median(errors: dict[int, float], last: float) -> float:
    """Return the median error over the second half of the iterations up to ``last``."""
    window = [error for n_iter, error in errors.items() if last / 2 < n_iter <= last]
    return float(np.median(window)) if window else np.nan


def _check_screening(iterate: Iterate, case: Planted) -> None:
    atoms = case.problem.atoms
    is_convex = iterate.certificate.kind == "duality"
    claims_safety = iterate.screening == "safe" and is_convex
    if not claims_safety or iterate.kept is None or not isinstance(atoms, Blocks):
        return
    magnitudes = atoms.magnitudes(case.solution)
    support = magnitudes > 1e-6 * magnitudes.max()
    if not iterate.kept.ravel()[support].all():
        raise AssertionError("screening that is called safe ruled out an atom of the solution")
