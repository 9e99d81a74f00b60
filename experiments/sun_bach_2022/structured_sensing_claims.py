"""Claims on Figures 4 and 5 of Sun and Bach (2022), judged at the authors' unit variance."""

from gaugebench.experiments.evidence import all_hold, mean_interval
from gaugebench.experiments.sun_bach_2020 import rules
from gaugebench.experiments.sun_bach_2020.rules import FEW_TRIALS, RATE_RULE, requires
from gaugebench.experiments.sun_bach_2022.scaling import UNIT
from gaugebench.reports.claims import Claim, Finding
from gaugebench.runner.store.records import Records

ITERATIONS = 10_000  # the authors'
PEAK_LEVEL = 0.95
PEAK = f"A peak is a block whose last reweighted score is at least {PEAK_LEVEL} of the highest."
USED_SHARE = 1e-3  # of the coefficients' sum; a block that was dropped early has faded to 1e-4
_FIGURES = ("trajectory-unit-variance",)


def alignment_claim(published: str, where: str) -> Claim:
    """Return the paper's claim that the blocks of the iterate are those that the dual exposes."""
    rule = (
        "Over 95% of the coefficients' sum is on peaks, and over 95% of the peaks carry a "
        f"thousandth of it or more, each by its 95% interval over trials. {PEAK}"
    )
    text = "The iterate's blocks are the dual peaks"
    return Claim(
        text, published, rule, _blocks_are_peaks, FEW_TRIALS, where=where, figures=_FIGURES
    )


@requires(ITERATIONS, "peaks_in_use")
def _blocks_are_peaks(records: Records) -> Finding:
    runs = records.where(variance=UNIT).frame
    on_peaks = mean_interval(runs["share_on_peaks"])
    in_use = mean_interval(runs["peaks_in_use"])
    measured = f"{on_peaks:.1%} of the coefficients on peaks; {in_use:.1%} of the peaks in use"
    return all_hold(measured, on_peaks.is_above(0.95), in_use.is_above(0.95))


def planted_claim(feature: str, count: int, slack: int) -> Claim:
    """Return our claim that the peaks find the signal. The paper ties them to the iterate only."""

    @requires(ITERATIONS)
    def peaks_mark_features(records: Records) -> Finding:
        runs = records.where(variance=UNIT).frame
        planted = count * len(runs)
        marked = runs["marked"].sum()
        stray = runs["stray_peaks"].sum()
        measured = f"{marked} of {planted} marked, and {stray} stray"
        return Finding(measured, bool(marked == planted and stray == 0))

    return Claim(
        f"Dual peaks mark the planted {feature}s",
        f"{count} {feature}s",
        f"In every trial each {feature} has a peak within {slack} places, and none lies elsewhere.",
        peaks_mark_features,
        kind="ours",
        figures=_FIGURES,
    )


@requires(ITERATIONS, "t0")
def _gap_falls(records: Records) -> Finding:
    unit = records.where(variance=UNIT)
    return rules.falls_as_one_over_t({"the tangent gap": rules.counted_slopes(unit, "tangent_gap")})


RATE = Claim(
    "The gap falls as 1/t",
    "O(1/t), as Theorem 33 has for the least gap without an offset",
    f"{RATE_RULE}. Here t includes the offset t0.",
    _gap_falls,
    FEW_TRIALS,
    kind="ours",
)
