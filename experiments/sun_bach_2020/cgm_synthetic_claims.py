"""What Sun and Bach (2020) say of Figures 2 to 4, in section 4.1."""

from math import inf

import numpy as np

from gaugebench.experiments.evidence import all_hold, mean_interval, ratio_interval
from gaugebench.experiments.sun_bach_2020 import rules
from gaugebench.experiments.sun_bach_2020.rules import FEW_TRIALS, RATE_RULE, requires
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.text import counted
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers.result import Status

FIGURE_3 = {"exponent": 2, "weight": 1}
RESIDUALS = {
    "gap": "duality gap",
    "objective_error": "objective error",
    "gradient_error": "squared gradient error",
}
LEAST_STABLE_EXPONENT = 1.5
_EARLY = 1000  # the last of the "early iterates"
_LONG = 10_000  # iterations enough to fit three decades after the first steps


def exponent(record: Record) -> float:
    """Return a run's p, which is infinite for the ball."""
    p = record.parameters["exponent"]
    return inf if p is None else float(p)


def is_in_figure_2(record: Record) -> bool:
    """Whether a run has λ = 0.01, or is on the ball."""
    return record.parameters["weight"] in (0.01, None)


@requires(_LONG)
def _gap_falls(records: Records) -> Finding:
    covered = Records(run for run in records if is_in_figure_2(run) and exponent(run) >= 2)
    return rules.falls_as_one_over_t(rules.slopes_by_case(covered, "gap"))


@requires(_LONG)
def _flat_penalties_blow_up(records: Records) -> Finding:
    flat = [record for record in records if exponent(record) < LEAST_STABLE_EXPONENT]
    others = [record for record in records if exponent(record) >= LEAST_STABLE_EXPONENT]
    blown_up = sum(_is_worse_than_start(record, _EARLY) for record in flat)
    lost = sum(_is_worse_than_start(record, inf) for record in flat)
    others_lost = sum(_is_worse_than_start(record, inf) for record in others)
    measured = (
        f"for p < 1.5, {blown_up} of {len(flat)} runs are above their start at t = {_EARLY:,}, "
        f"and {lost} at the end; for p >= 1.5, {others_lost} of {len(others)} at the end"
    )
    return Finding(measured, blown_up == len(flat) and others_lost == 0)


def _is_worse_than_start(record: Record, iteration: float) -> bool:
    """Whether a run had overflowed by an iteration, or had an objective above its first."""
    if record.status == Status.DIVERGED and record.n_iter <= iteration:
        return True
    so_far = record.trace["objective"][record.trace["n_iter"] <= iteration]
    return bool(so_far[-1] > so_far[0])


@requires(_LONG)
def _all_residuals_fall(records: Records) -> Finding:
    trials = records.where(**FIGURE_3)
    slopes = {name: rules.counted_slopes(trials, column) for column, name in RESIDUALS.items()}
    return rules.falls_as_one_over_t(slopes)


@requires(_LONG)
def _gradient_error_falls_twice_as_fast(records: Records) -> Finding:
    # Towards a solution with one nonzero the iterates do not zigzag, and the gap falls as 1/t^2
    # or faster. The paper's sentence is about an instance whose gap falls as 1/t.
    trials = [run for run in records.where(**FIGURE_3) if run.measurements["support"] > 1]
    if not trials:
        return Finding("every solution has a single nonzero", None, inconclusive=True)
    gap = [rules.fitted_slope(run, "gap") for run in trials]
    gradient = [rules.fitted_slope(run, "gradient_error") for run in trials]
    ratio = ratio_interval(gradient, gap)
    measured = (
        f"{ratio:.2f} times as steep in {counted(len(trials), 'trial')}: "
        f"{mean_interval(gradient).estimate:.2f} against {mean_interval(gap).estimate:.2f}"
    )
    return all_hold(measured, ratio.is_above(1.5), ratio.is_below(2.5))


@requires(_LONG)
def _heavy_weights_screen_sooner(records: Records) -> Finding:
    squared = records.where(exponent=2)
    lightest = squared.where(weight=squared.frame["weight"].min())
    heaviest = squared.where(weight=squared.frame["weight"].max())
    slow = [_first_screening(run) for run in lightest]
    fast = [_first_screening(run) for run in heaviest]
    ratio = ratio_interval(slow, fast)
    return all_hold(f"{ratio:,.0f} times sooner at the largest λ", ratio.is_above(1))


def _first_screening(record: Record) -> int:
    """Return the first judged iteration with a feature screened, or else the run's budget."""
    screened = record.trace["n_kept"] < record.parameters["features"]
    return int(np.min(record.trace["n_iter"][screened], initial=record.parameters["iterations"]))


CLAIMS = (
    Claim(
        "The gap falls as 1/t",
        "O(1/t)",
        f"{RATE_RULE}, for each curve of Figure 2 that the theorem covers: p >= 2, and the ball.",
        _gap_falls,
        FEW_TRIALS,
        kind="theorem",
        where="Theorem 1, Figure 2",
        figures=("gap-by-exponent",),
    ),
    Claim(
        "Exponents below 1.5 diverge",
        "diverged for p < 1.5; instability in the early iterates",
        f"Every run with p < 1.5 has overflowed by iteration {_EARLY:,}, or is still above its "
        "first objective there, whether or not it recovers later. No other run ends so.",
        _flat_penalties_blow_up,
        where="Section 4.1, Figure 2",
        figures=("gap-by-exponent",),
    ),
    Claim(
        "All three residuals fall as 1/t",
        "O(1/t) on all residuals",
        f"{RATE_RULE}, for the gap, objective error and squared gradient error at p = 2, λ = 1.",
        _all_residuals_fall,
        FEW_TRIALS,
        where="Section 4.1, Figure 3",
        figures=("residuals",),
    ),
    Claim(
        "The squared gradient error falls almost twice as fast as the gap",
        "almost twice as fast",
        "At p = 2 and λ = 1, the ratio of their log-log slopes over the last three decades rounds "
        "to 2: its 95% interval lies between 1.5 and 2.5. Trials whose solution has a single "
        "nonzero are left out: their gap falls much faster than the paper's 1/t.",
        _gradient_error_falls_twice_as_fast,
        FEW_TRIALS,
        where="Section 4.1, Figure 3",
        figures=("residuals",),
    ),
    Claim(
        "A larger weight screens sooner",
        "a larger λ screens aggressively early on",
        "At p = 2, the first feature is screened sooner at the largest λ than at the smallest, "
        "by the 95% interval of the ratio of iterations.",
        _heavy_weights_screen_sooner,
        FEW_TRIALS,
        where="Section 4.1, Figure 4",
        figures=("support",),
    ),
    rules.SAFETY,
)
