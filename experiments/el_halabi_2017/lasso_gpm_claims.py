"""What section 5.1 of El Halabi et al. says about Figure 1."""

from functools import partial

import numpy as np

from gaugebench.experiments.el_halabi_2017.objective_error import iterations, lead
from gaugebench.experiments.evidence import all_hold, ratio_interval
from gaugebench.numerics.checks import Array
from gaugebench.reports.claims import Claim, Finding
from gaugebench.runner.store.records import Records

PAPER_SIZE = 1000
PAPER_LIMIT = 3000

_TOO_SMALL = Finding("needs the paper's problem size", None)
_BY_INTERVAL = "Ratios are judged by their 95% intervals over the draws."
_COUNTING = f"A run that never reaches 1e-9 counts as 3,000. {_BY_INTERVAL}"
_FEW_DRAWS = "The paper shows one draw at each s, and an interval needs several that agree."


def _ahead(nonzeros: int, leader: str, rivals: list[str], records: Records) -> Finding:
    runs = records.where(p=PAPER_SIZE, s=nonzeros)
    if not runs:
        return _TOO_SMALL
    leads = {rival: lead(runs, leader, rival, PAPER_LIMIT) for rival in rivals}
    shown = ", ".join(f"{rival} {ratio}" for rival, (ratio, _) in leads.items())
    answers = [is_ahead for _, is_ahead in leads.values()]
    return all_hold(f"iterations over {leader}'s: {shown}", *answers)


def _lead_vanishes(records: Records) -> Finding:
    leads = {}
    for nonzeros in 10, 50:
        runs = records.where(p=PAPER_SIZE, s=nonzeros)
        if not runs:
            return _TOO_SMALL
        ista = iterations(runs, "ista", PAPER_LIMIT)
        fista = iterations(runs, "fista", PAPER_LIMIT)
        leads[nonzeros] = np.minimum(ista, fista) / iterations(runs, "gpm", PAPER_LIMIT)
    halfway = np.sqrt(leads[10])  # between that lead and none, on a logarithmic scale
    measured = (
        f"a lead of {ratio_interval(leads[50], 1):.2g} at s = 50, "
        f"after {ratio_interval(leads[10], 1)} at s = 10"
    )
    return all_hold(measured, ratio_interval(leads[50], halfway).is_below(1))


def _estimates_better(records: Records) -> Finding:
    runs = records.where(p=PAPER_SIZE, s=10)
    if not runs:
        return _TOO_SMALL
    stops = iterations(runs, "gpm", PAPER_LIMIT)
    gpm = _estimation_errors(runs.where(solver="gpm"), stops)
    ista = _estimation_errors(runs.where(solver="ista"), stops)
    fista = _estimation_errors(runs.where(solver="fista"), stops)
    ratio = ratio_interval(np.minimum(ista, fista), gpm)
    measured = f"the better of ISTA and FISTA has {ratio:,.0f} times its error"
    return all_hold(measured, ratio.is_above(1))


def _estimation_errors(runs: Records, stops: Array) -> Array:
    """Return each run's estimation error at an iteration, or at its end if that comes first."""
    errors = [
        np.interp(stop, run.trace["n_iter"], run.trace["estimation_error"])
        for run, stop in zip(runs, stops, strict=True)
    ]
    return np.array(errors)


CLAIMS = (
    Claim(
        "l1-GPM beats ISTA and FISTA on a very sparse truth",
        "far ahead at s = 10",
        f"At s = 10 it needs fewer iterations to 1e-9 than either. {_COUNTING}",
        partial(_ahead, 10, "gpm", ["ista", "fista"]),
        _FEW_DRAWS,
        where="Section 5.1, Figure 1 (left)",
        figures=("objective-error-iterations",),
    ),
    Claim(
        "l1-GPM estimates a very sparse truth better",
        "better estimation quality in the sparse regime",
        "At s = 10, at the iteration where it stops, its estimation error is below both ISTA's "
        "and FISTA's. All tend to one minimiser, so only equal effort can tell them apart. "
        f"{_BY_INTERVAL}",
        _estimates_better,
        _FEW_DRAWS,
        where="Sections 1 and 5.1, Figure 1 (left)",
        figures=("estimation-error-iterations",),
    ),
    Claim(
        "l1-GPM's lead vanishes as the truth gets denser",
        "the benefit of sparse updates is gone at s = 50",
        "Its lead is the iterations to 1e-9 of the better of ISTA and FISTA, over its own. On a "
        "logarithmic scale the lead at s = 50 is less than halfway from 1 to the lead at s = 10. "
        f"{_COUNTING}",
        _lead_vanishes,
        _FEW_DRAWS,
        where="Section 5.1, Figure 1 (middle)",
        figures=("objective-error-iterations",),
    ),
    Claim(
        "The l1 methods fall behind near the phase transition",
        "the classical methods do better at s = 100",
        "At s = 100 FISTA, the stronger classical method, needs fewer iterations to 1e-9 than "
        f"both l1 methods. {_COUNTING}",
        partial(_ahead, 100, "fista", ["gpm", "acc-gpm"]),
        _FEW_DRAWS,
        where="Section 5.1, Figure 1 (right)",
        figures=("objective-error-iterations",),
    ),
    Claim(
        "l1-accGPM is slower than l1-GPM on a sparse truth",
        "slower, since sigma shrinks with the dimension",
        f"At s = 10 it needs more iterations to 1e-9. {_COUNTING}",
        partial(_ahead, 10, "gpm", ["acc-gpm"]),
        _FEW_DRAWS,
        where="Section 5.1, Figure 1 (left)",
        figures=("objective-error-iterations",),
    ),
)
