"""What section 5.2 of El Halabi et al. says about Figure 2."""

import numpy as np

from gaugebench.experiments.el_halabi_2017.objective_error import TARGET, lead
from gaugebench.experiments.evidence import Answer, all_hold
from gaugebench.numerics.checks import Array
from gaugebench.reports.claims import Claim, Finding
from gaugebench.runner.store.records import Records

CYCLIC = "fista, cyclic"
DYKSTRA = "fista, Dykstra"
GPM = "acc-gpm"
PAPER_LIMIT = 5000

_WHERE = "Section 5.2, Figure 2"
_TOO_SHORT = Finding("needs the paper's 5,000 iterations", None)
_ONE_DRAW = "The paper shows one draw, so draws that disagree leave the claim open."


def _cyclic_stops_short(records: Records) -> Finding:
    runs = records.where(limit=PAPER_LIMIT, solver=CYCLIC)
    if not runs:
        return _TOO_SHORT
    least = _least_errors(runs)
    return all_hold(f"least objective error {least.min():.1e}", _unanimous(least > TARGET))


def _gpm_gets_closer(records: Records) -> Finding:
    cyclic_runs = records.where(limit=PAPER_LIMIT, solver=CYCLIC)
    if not cyclic_runs:
        return _TOO_SHORT
    cyclic = _least_errors(cyclic_runs)
    gpm = _least_errors(records.where(case=cyclic_runs[0].case, solver=GPM))
    measured = f"accGPM at most {gpm.max():.1e}, FISTA at least {cyclic.min():.1e}"
    return all_hold(measured, _unanimous(gpm < cyclic))


def _fista_has_better_rate(records: Records) -> Finding:
    runs = records.where(limit=PAPER_LIMIT)
    if not runs:
        return _TOO_SHORT
    ratio, is_ahead = lead(runs, DYKSTRA, GPM, PAPER_LIMIT)
    return all_hold(f"accGPM needs {ratio:.2g} times FISTA's iterations", is_ahead)


def _least_errors(runs: Records) -> Array:
    """Return each run's least objective error, down to `TARGET`, where the paper stops it."""
    least = [run.trace["objective_error"].min() for run in runs]
    return np.maximum(least, TARGET)


def _unanimous(holds: Array) -> Answer:
    """Return the answer that every draw gives, if there is one."""
    if holds.all():
        return True
    return None if holds.any() else False


CLAIMS = (
    Claim(
        "FISTA with cyclic projections does not reach the solution",
        "it does not converge, as its prox is too inexact after 1e5 steps",
        "In every draw its objective error stays above 1e-9 for 5,000 iterations.",
        _cyclic_stops_short,
        _ONE_DRAW,
        where=_WHERE,
        figures=("objective-error-iterations",),
    ),
    Claim(
        "accGPM in the inf-norm gets closer to the optimum",
        "the slow Euclidean prox undermines FISTA's better rate",
        "In every draw its least objective error is below that of FISTA with cyclic projections. "
        "Errors under 1e-9 count as 1e-9.",
        _gpm_gets_closer,
        _ONE_DRAW,
        where=_WHERE,
        figures=("objective-error-iterations",),
    ),
    Claim(
        "FISTA has the better rate per iteration",
        "a better convergence rate than accGPM's",
        "With an accurate prox (Dykstra's) it needs fewer iterations to 1e-9: the 95% interval "
        "for the ratio lies above 1. A run that never gets there counts as 5,000.",
        _fista_has_better_rate,
        "An interval needs several draws, and the paper gives neither accGPM's step nor beta_0.",
        where=_WHERE,
        figures=("objective-error-iterations",),
    ),
)
