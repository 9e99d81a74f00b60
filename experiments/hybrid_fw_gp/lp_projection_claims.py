"""What section 4.1 of the hybrid paper reports, and the rules that test it."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

import pandas as pd

from gaugebench.experiments.evidence import (
    Answer,
    all_hold,
    mean_interval,
    share_interval,
    time_ratio_interval,
)
from gaugebench.reports.claims import Claim, Finding
from gaugebench.runner.store.records import Records

HYBRID = "hybrid-fw-gp"
RIVALS = ("irbp", "lcpp", "fw-zeng")
PAPER_SIZE = 100_000
PUBLISHED = pd.DataFrame(
    [
        (0.1, "irbp", 48080.25, 3.08e-04, 536.30, 159.50),
        (0.1, "lcpp", 49942.32, 6.78e-35, 943.85, 0.14),
        (0.1, "fw-zeng", 49942.32, 1.22e-25, 943.58, 0.01),
        (0.1, HYBRID, 46252.78, 1.57e-08, 1.03e-03, 2.94),
        (0.3, "irbp", 47766.00, 3.80e-03, 222.94, 200.19),
        (0.3, "lcpp", 47126.27, 3.57e-10, 3.13e-06, 65.44),
        (0.3, "fw-zeng", 48667.32, 5.08e-03, 503.68, 170.13),
        (0.3, HYBRID, 47104.16, 2.38e-12, 1.55e-07, 2.49),
        (0.5, "irbp", 47691.94, 5.11e-09, 6.59e-06, 21.98),
        (0.5, "lcpp", 47689.57, 3.06e-09, 3.70e-09, 87.41),
        (0.5, "fw-zeng", 48520.52, 1.03e-04, 188.44, 200.00),
        (0.5, HYBRID, 47637.75, 4.85e-14, 4.70e-08, 0.86),
        (0.7, "irbp", 48055.05, 2.98e-10, 6.53e-06, 4.41),
        (0.7, "lcpp", 48054.02, 1.29e-10, 9.65e-11, 72.89),
        (0.7, "fw-zeng", 48323.61, 3.75e-04, 73.41, 200.00),
        (0.7, HYBRID, 47827.22, 3.36e-11, 9.14e-10, 1.75),
        (0.9, "irbp", 47995.14, 2.53e-12, 2.61e-13, 3.75),
        (0.9, "lcpp", 47947.68, 7.77e-11, 1.07e-12, 53.75),
        (0.9, "fw-zeng", 48150.89, 8.59e-03, 6.52, 200.00),
        (0.9, HYBRID, 47960.94, 2.50e-13, 2.31e-12, 2.34),
    ],
    columns=["p", "solver", "objective", "r_opt", "r_fea", "time"],
).set_index(["p", "solver"])
# Table 2 falls into two groups, with R_fea / r up to 1.1e-6 and from 8e-3. This lies between them.
SOLVED = "R_opt <= 1e-6 and R_fea <= 1e-5 r"
_TIE = 1.0  # between objectives of about 47,000; the closest win in Table 2 is by 13


def succeeds(runs: Any) -> Any:
    """Judge a row or a frame by the paper's residuals, on which the methods' own rules stop."""
    return (runs["r_opt"] <= 1e-6) & (runs["r_fea"] <= 1e-5 * runs["radius"])


def is_cut_short(runs: pd.DataFrame) -> pd.Series:
    """Mark the runs that ended at an iteration limit which the paper does not have."""
    return runs["status"].eq("max_iter") | runs.get("cut_short", False)


def at_paper_size(records: Records) -> bool:
    """Whether the runs are on vectors as long as the published ones."""
    return bool((records.frame["n"] == PAPER_SIZE).all())


def _rule(judge: Callable[[pd.DataFrame], Finding]) -> Callable[[Records], Finding]:
    """Give a rule the runs by p, solver and trial. It decides only at the paper's size."""

    @wraps(judge)
    def check(records: Records) -> Finding:
        runs = records.frame.assign(success=succeeds, cut_short=is_cut_short)
        finding = judge(runs.set_index(["p", "solver", "trial"]).sort_index())
        if at_paper_size(records):
            return finding
        return replace(finding, holds=None, inconclusive=False)

    return check


def _mostly(outcomes: pd.Series) -> Answer:
    """Whether something happens on most draws of y."""
    return share_interval(int(outcomes.sum()), len(outcomes)).is_above(0.5)


def _listed(what: str, places: list[str]) -> str:
    return f"; {what}: {', '.join(places)}" if places else ""


@_rule
def _solves_every_p(runs: pd.DataFrame) -> Finding:
    own = runs.xs(HYBRID, level="solver")
    measured = (
        f"{own['success'].sum()} of {len(own)} runs solved; R_opt up to {own['r_opt'].max():.1e}, "
        f"R_fea up to {own['r_fea'].max():.1e}"
    )
    return all_hold(measured, *(_mostly(trials) for _, trials in own["success"].groupby("p")))


@_rule
def _lowest_objective(runs: pd.DataFrame) -> Finding:
    answers: list[Answer] = []
    leads = []
    left_out = []
    for p in runs.index.unique("p"):
        winner = PUBLISHED.loc[p, "objective"].idxmin()
        margins = {}
        for other in HYBRID, *RIVALS:
            if runs.loc[p, other]["cut_short"].any():
                left_out.append(f"{other} at {p}")
            elif other != winner:
                differences = runs.loc[p, other]["objective"] - runs.loc[p, winner]["objective"]
                margins[other] = mean_interval(differences)
        if runs.loc[p, winner]["cut_short"].any() or not margins:
            answers.append(None)
            continue
        # The table ranks plain values, and so do we. Only an interval can contradict it.
        for margin in margins.values():
            answers.append(True if margin.estimate > -_TIE else margin.is_above(-_TIE))
        closest = min(margin.estimate for margin in margins.values())
        leads.append(f"{winner} by {closest:z.1f} at p = {p}")
    measured = f"leads: {', '.join(leads)}" + _listed("cut short and left out", left_out)
    return all_hold(measured, *answers)


@_rule
def _alone_at_small_p(runs: pd.DataFrame) -> Finding:
    runs = runs.loc[0.1]
    residuals = runs["r_fea"].groupby("solver").mean()
    others = residuals[list(RIVALS)]
    measured = f"R_fea {residuals[HYBRID]:.1g}, against {others.min():.3g} to {others.max():.3g}"
    failures = [_fails(runs.loc[rival]) for rival in RIVALS]
    return all_hold(measured, _mostly(runs.loc[HYBRID]["success"]), *failures)


def _fails(trials: pd.DataFrame) -> Answer:
    """Whether a method fails on most draws. A failure under our own limit shows nothing."""
    fails = _mostly(~trials["success"])
    return None if fails and trials["cut_short"].any() else fails


@_rule
def _fastest(runs: pd.DataFrame) -> Finding:
    answers: list[Answer] = []
    closest = []
    for p in runs.index.unique("p"):
        own = runs.loc[p, HYBRID]
        ratios = {
            rival: time_ratio_interval(runs.loc[p, rival]["time"], own["time"])
            for rival in RIVALS
            if runs.loc[p, rival]["success"].mean() > 0.5
        }
        answers.append(_mostly(own["success"]))
        # A race that our implementation loses does not refute one between the authors'.
        answers += [True if ratio.is_above(1) else None for ratio in ratios.values()]
        if ratios:
            rival = min(ratios, key=lambda name: ratios[name].estimate)
            closest.append(f"{rival} {ratios[rival]:.2g} at p = {p}")
    measured = f"the quickest rival's time over the hybrid's: {', '.join(closest)}"
    return all_hold(measured if closest else "no rival solves the problem", *answers)


@_rule
def _fw_zeng_fails(runs: pd.DataFrame) -> Finding:
    own = runs.xs("fw-zeng", level="solver")
    by_p = own.groupby("p")
    cut = [str(p) for p, trials in by_p if trials["cut_short"].any()]
    measured = f"R_fea from {own['r_fea'].min():.3g} to {own['r_fea'].max():.3g}"
    # At p = 0.1 it stops at once, by its own rule. Elsewhere a success may be our machine's speed.
    in_time = [True if _fails(trials) else None for _, trials in by_p]
    return all_hold(measured + _listed("cut short at p", cut), _fails(own.loc[0.1]), *in_time)


_FEW_TRIALS = "Fewer than six trials cannot show what happens on most draws."
CLAIMS = (
    Claim(
        "The hybrid method solves the problem at every p",
        "R_opt up to 1.6e-08, R_fea up to 1.0e-03",
        f"At each p it ends with {SOLVED} on most draws, by a 95% interval.",
        _solves_every_p,
        _FEW_TRIALS,
        where="Section 4.1, Table 2",
    ),
    Claim(
        "The lowest objective is the hybrid method's, and LCPP's at p = 0.9",
        "the hybrid method leads by 1827, 22, 52 and 227, and LCPP by 13",
        f"At each p no method's mean objective is more than {_TIE:g} below the published winner's. "
        "It differs if one is, by a 95% interval on paired draws. A method that we cut short is "
        "left out.",
        _lowest_objective,
        "All four are local methods, whose order may change with y.",
        where="Section 4.1, Table 2",
        figures=("quality-and-time",),
    ),
    Claim(
        "The hybrid method alone succeeds at p = 0.1",
        "R_fea 0.001, against 536 to 944",
        f"On most draws it ends with {SOLVED} and each other method does not, by 95% intervals.",
        _alone_at_small_p,
        _FEW_TRIALS,
        where="Section 1; Table 2",
    ),
    Claim(
        "The hybrid method is the fastest of those that solve the problem",
        "the quickest rival takes 26, 26, 2.5 and 1.6 times as long at p = 0.3 to 0.9",
        "At each p it solves most draws, and each rival that does takes longer, by a 95% interval. "
        "It differs only if the hybrid method does not solve the problem.",
        _fastest,
        "The published times are those of the authors' Python programs. Ours share a compiled "
        "projection that does not sort, which helps IRBP most: at large p it needs some twenty "
        "projections, while the hybrid method adds one nonzero a step. The methods' steps are too "
        "unlike to be counted instead, and our race cannot refute theirs.",
        kind="timing",
        where="Section 4.1, Table 2",
        figures=("quality-and-time",),
    ),
    Claim(
        "FW-Zeng does not solve the problem within the time limit",
        "R_fea from 6.5 to 944",
        f"At each p it ends without {SOLVED} on most draws, by a 95% interval. A run that we cut "
        "short cannot confirm this, and only p = 0.1, where no clock stops it, can refute it.",
        _fw_zeng_fails,
        "Only the scale paper gives FW-Zeng its 200 s, and it takes six trials or more to decide.",
        kind="timing",
        where="Section 4.1, second footnote on FW-Zeng; Table 2",
        figures=("quality-and-time",),
    ),
)
