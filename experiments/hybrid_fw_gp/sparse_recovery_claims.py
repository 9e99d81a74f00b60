"""What section 4.2 of the hybrid paper says, and the rules that test it."""

from functools import partial

import pandas as pd

from gaugebench.experiments.evidence import Answer, all_hold, share_interval, time_ratio_interval
from gaugebench.reports.claims import Claim, Finding
from gaugebench.runner.store.records import Records

HYBRID = "hybrid-fw-gp"
EXACT = "lp-PGD, exact"  # our addition, which enters no claim
PAPER_SIZE = 1000
# The paper sees every method succeed from some m on, approximately. A test must lie beyond every
# method's transition, or it would judge our choice of m.
MANY_ROWS = 850


def _published_runs(records: Records, loss: str) -> pd.DataFrame:
    runs = records.where(loss=loss).frame
    return runs[runs["solver"] != EXACT].astype({"success": bool, "recovery_time": float})


def _mostly_recovers(trials: pd.DataFrame) -> Answer:
    return share_interval(int(trials["success"].sum()), len(trials)).is_above(0.5)


def _finding(runs: pd.DataFrame, measured: str, answers: list[Answer]) -> Finding:
    if (runs["n"] != PAPER_SIZE).any():
        return Finding(measured, None)
    return all_hold(measured, *answers)


def _transition(runs: pd.DataFrame) -> str:
    """Say from which m on one method succeeds in most trials."""
    shares = runs.groupby("m")["success"].mean()
    last_failure = max(shares.index[shares <= 0.5], default=0)
    beyond = shares.index[shares.index > last_failure]
    return f"from m = {beyond[0]}" if len(beyond) else "not at the largest m"


def _all_recover(loss: str, curve: str, records: Records) -> Finding:
    """Judge each curve of a figure; ``curve`` is the column that tells them apart."""
    runs = _published_runs(records, loss)
    transitions = [f"{name} {_transition(own)}" for name, own in runs.groupby(curve, sort=False)]
    judged = runs[runs["m"] >= MANY_ROWS]
    answers = [_mostly_recovers(trials) for _, trials in judged.groupby([curve, "m"])]
    return _finding(runs, f"most trials succeed: {', '.join(transitions)}", answers)


def _recovers_from_half(records: Records) -> Finding:
    runs = _published_runs(records.where(solver=HYBRID), "squared")
    shares = runs[2 * runs["m"] >= runs["n"]].groupby("m")["success"].mean()
    return _finding(runs, f"most trials succeed {_transition(runs)}", list(shares > 0.5))


def _fastest(records: Records) -> Finding:
    runs = _published_runs(records, "squared")
    answers: list[Answer] = []
    closest = []
    for m, trials in runs[runs["m"] >= MANY_ROWS].groupby("m"):
        times = trials.pivot_table("recovery_time", "trial", "solver", dropna=False)
        ratios = {}
        for rival in times.columns.drop(HYBRID):
            both = times[[rival, HYBRID]].dropna()  # the trials in which both recover
            if len(both):
                ratios[rival] = time_ratio_interval(both[rival], both[HYBRID])
        answers.append(_mostly_recovers(trials[trials["solver"] == HYBRID]))
        # A race that our implementation loses does not refute one between the authors'.
        answers += [True if ratio.is_above(1) else None for ratio in ratios.values()]
        if ratios:
            rival = min(ratios, key=lambda name: ratios[name].estimate)
            closest.append(f"{rival} {ratios[rival]:.2g} at m = {m}")
    measured = f"the quickest rival's time over the hybrid's: {', '.join(closest)}"
    return _finding(runs, measured if closest else "there is no race to judge", answers)


_RECOVERS = f"succeeds on most draws at every m from {MANY_ROWS} to 1,000, by a 95% interval"
_FEW_TRIALS = "The trials are too few to show what happens on most draws."
CLAIMS = (
    Claim(
        "Every method recovers the signal from enough measurements",
        "all succeed at large m",
        f"With the squared loss, each method {_RECOVERS}. The range is our choice.",
        partial(_all_recover, "squared", "solver"),
        _FEW_TRIALS,
        where="Section 4.2, Figure 1",
        figures=("squared-loss",),
    ),
    Claim(
        "The hybrid method is the fastest",
        "the most time-efficient of the methods",
        f"With the squared loss it {_RECOVERS}, and each rival takes longer to recover there, "
        "by a 95% interval. It differs only if the hybrid method does not recover.",
        _fastest,
        "The published times are those of the authors' Python programs. Here all the methods share "
        "kernels, and with many measurements IHT finds the support in few iterations. Counting "
        "them would miss that the hybrid method's steps on the boundary are cheaper, and our race "
        "cannot refute theirs.",
        kind="timing",
        where="Section 4.2, Figure 1",
        figures=("squared-loss",),
    ),
    Claim(
        "The hybrid method also recovers under the Cauchy loss",
        "it succeeds at large m, for both kinds of signal",
        f"For both kinds, it {_RECOVERS}. The range is our choice.",
        partial(_all_recover, "Cauchy", "nonzeros"),
        _FEW_TRIALS,
        where="Section 4.2, Figure 2",
        figures=("cauchy-loss",),
    ),
    Claim(
        "The hybrid method recovers from half as many measurements as unknowns",
        "success from m = n / 2",
        "With the squared loss, it succeeds in most trials at every m from n / 2 on.",
        _recovers_from_half,
        kind="ours",
        figures=("squared-loss",),
    ),
)
