"""What Sun and Bach (2022) say of Figures 2 and 3, judged at the variance that they state."""

import numpy as np
import pandas as pd

from gaugebench.experiments.evidence import Interval, all_hold, mean_interval
from gaugebench.experiments.sun_bach_2020 import rules
from gaugebench.experiments.sun_bach_2020.rules import FEW_TRIALS, RATE_RULE, requires
from gaugebench.experiments.sun_bach_2022.scaling import STATED
from gaugebench.reports.claims import Claim, Finding
from gaugebench.runner.store.records import Record, Records

_LONG = 100_000  # iterations enough to leave t0 = 1,000 far behind
_ENDS = (
    "Each row of the figures has a mild end and an aggressive end: the smallest radius, the "
    "largest weight or the smallest θ."
)


@requires(_LONG, "t0")
def _gap_falls(records: Records) -> Finding:
    stated = records.where(variance=STATED)
    return rules.falls_as_one_over_t(rules.slopes_by_case(stated, "tangent_gap"))


@requires(_LONG, "identifying_gap")
def _screening_error_vanishes(records: Records) -> Finding:
    stated = records.where(variance=STATED)
    runs = stated.frame
    is_exact = runs["screening_error"] == 0
    refuting = sum(_cannot_be_excused(record) for record in stated)
    most_are_exact = mean_interval(is_exact.groupby(runs["trial"]).mean()).is_above(0.5)
    measured = (
        f"0 in {is_exact.sum()} of {len(runs)} runs; {refuting} of the others lost an atom or "
        "had a gap small enough to finish"
    )
    # Runs that are merely unfinished cannot refute "eventually".
    return all_hold(measured, refuting == 0, True if most_are_exact else None)


def _cannot_be_excused(record: Record) -> bool:
    """Whether a run ends with a screening error that more iterations would not explain away."""
    measured = record.measurements
    if measured["screening_error"] == 0:
        return False
    # The gap jumps about, and heuristic screening has no memory, so take its late maximum.
    is_late = record.trace["n_iter"] >= record.n_iter / 2
    is_overdue = record.trace["tangent_gap"][is_late].max() < measured["identifying_gap"]
    is_safe_rule = "theta" not in record.parameters
    return bool(is_overdue or (is_safe_rule and measured["wrongly_screened"] > 0))


def _mild_minus_aggressive(runs: pd.DataFrame, values: pd.Series) -> Interval:
    """Compare the two ends of each row of the figures, and average over the rows of a trial."""
    aggressiveness = (-runs["theta"]).fillna(-runs["radius"]).fillna(runs["weight"])
    in_order = values[aggressiveness.sort_values().index]
    rows = in_order.groupby([runs["trial"], runs["row"]])
    return mean_interval((rows.first() - rows.last()).groupby("trial").mean())


def _convex_minus_concave(runs: pd.DataFrame, values: pd.Series) -> Interval:
    """Compare P-CGM with RP-CGM of the same penalty, averaged over θ and penalties in a trial."""
    penalty = [runs["trial"], runs["exponent"], runs["weight"]]
    convex = values[runs["solver"] == "p-cgm"].groupby(penalty).mean()
    concave = values[runs["solver"] == "rp-cgm"].groupby(penalty).mean()
    return mean_interval((convex - concave).dropna().groupby("trial").mean())


@requires(_LONG, "identified_at")
def _aggressive_settings_screen_sooner(records: Records) -> Finding:
    runs = records.where(variance=STATED).frame
    log_ratio = _mild_minus_aggressive(runs, np.log(runs["identified_at"]))
    ratio = Interval(*np.exp(log_ratio))
    return all_hold(f"{ratio:.1f} times sooner at the aggressive end", ratio.is_above(1))


@requires(_LONG, "identified_at")
def _concavity_helps(records: Records) -> Finding:
    runs = records.where(variance=STATED).frame
    log_ratio = _convex_minus_concave(runs, np.log(runs["identified_at"]))
    ratio = Interval(*np.exp(log_ratio))
    fewer = _convex_minus_concave(runs, runs["support"])
    measured = f"RP-CGM screens {ratio:.1f} times sooner, and has {fewer:.1f} nonzeros fewer"
    return all_hold(measured, ratio.is_above(1), fewer.is_above(0))


@requires(_LONG, "limit_support_error")
def _mild_settings_recover_more(records: Records) -> Finding:
    runs = records.where(variance=STATED).frame
    fewer = _mild_minus_aggressive(runs, -runs["limit_support_error"])
    return all_hold(f"{fewer:.1f} errors fewer at the mild end", fewer.is_above(0))


CLAIMS = (
    Claim(
        "The gap falls as 1/t",
        "to 0 or machine precision at about O(1/t), in all cases",
        f"{RATE_RULE}, in every setting. Here t includes the offset t0.",
        _gap_falls,
        FEW_TRIALS,
        where="Section 5.1, Figures 2 and 3",
        figures=("convex", "reweighted"),
    ),
    Claim(
        "The screening error reaches 0",
        "eventually goes to 0",
        "It ends at 0 in most runs. No other run has lost an atom to safe screening, or has a gap "
        "below δ²/16L, where the support must be identified; δ is its lead over the other atoms.",
        _screening_error_vanishes,
        "Identification takes O(1/δ²) iterations, so a run with a small δ may end before it. "
        + FEW_TRIALS,
        where="Section 5.1, Figures 2 and 3",
        figures=("convex", "reweighted"),
    ),
    Claim(
        "Aggressive settings screen sooner",
        "the speed is somewhat correlated with aggressiveness",
        f"{_ENDS} The screening error stays at 0 sooner at the aggressive end, by the 95% interval "
        "over trials of the rows' geometric mean ratio. An unfinished run counts as its length.",
        _aggressive_settings_screen_sooner,
        FEW_TRIALS,
        where="Section 5.1, Figures 2 and 3",
        figures=("convex", "reweighted"),
    ),
    Claim(
        "Concavity speeds screening and sparsifies the solution",
        "a significant benefit, though the knee leaves little curvature",
        "Against P-CGM with the same p and weight, RP-CGM, averaged over θ, has a screening error "
        "of 0 sooner and a solution with fewer nonzeros, each by its 95% interval over trials.",
        _concavity_helps,
        FEW_TRIALS,
        where="Sections 2.2 and 5.1, Figures 2 and 3",
        figures=("convex", "reweighted"),
    ),
    Claim(
        "Mild settings recover the true support better",
        "the support error seems better when the method is less aggressive",
        f"{_ENDS} The solution's support differs from the signal's in fewer places at the mild "
        "end, by the 95% interval over trials of the rows' mean difference.",
        _mild_settings_recover_more,
        FEW_TRIALS,
        where="Section 5.1, Figures 2 and 3",
        figures=("convex", "reweighted"),
    ),
)
