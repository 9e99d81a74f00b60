"""What Fan et al. publish in Table 6.1 and say about it, with the rules that judge it.

The paper states no radius. So a miss that another radius could mend decides nothing.
"""

import pandas as pd

from gaugebench.experiments.evidence import all_hold, time_ratio_interval
from gaugebench.reports.claims import Claim, Finding
from gaugebench.runner.store.records import Records

PRIMAL = "primal CG"
DUAL = "dual CG"
STATED = "stated"
FITTED = "fitted"
STEPS = 10
SIZES = (100, 250, 1_000, 5_000, 10_000)

PUBLISHED = pd.DataFrame(
    [
        (100, PRIMAL, 10.3, 6, 0.0),
        (100, DUAL, 10.3, 1, 0.0),
        (250, PRIMAL, 25.2, 6, 0.1),
        (250, DUAL, 25.2, 1, 0.1),
        (1_000, PRIMAL, 100.4, 6, 1.3),
        (1_000, DUAL, 100.4, 1, 0.3),
        (5_000, PRIMAL, 501.7, 6, 48.3),
        (5_000, DUAL, 501.7, 1, 11.4),
        (10_000, PRIMAL, 998.9, 6, 242.9),
        (10_000, DUAL, 998.9, 1, 63.3),
    ],
    columns=["size", "solver", "residual", "rank", "time"],
).set_index(["size", "solver"])

_LARGE = 1_000  # from this size on, the published times differ
_NO_LARGE_SIZE = Finding(f"no size from {_LARGE:,} on was run", None)


def runs_of(records: Records) -> pd.DataFrame:
    """Return a row a run. A record that names no generator is of the stated one."""
    return pd.DataFrame([{"generator": STATED} | record.row for record in records])


def _means(records: Records, column: str, generator: str = STATED) -> pd.DataFrame:
    """Return the mean over the trials, with a row a size and a column a solver."""
    runs = runs_of(records)
    return runs[runs["generator"] == generator].pivot_table(column, "size", "solver")


def _listed(by_size: pd.Series, spec: str) -> str:
    return ", ".join(f"{value:{spec}} at m = {size:,}" for size, value in by_size.items())


def _near_published(residuals: pd.Series) -> pd.Series:
    """Mark the sizes within 10%, which leaves room for the one draw behind each published value."""
    published = PUBLISHED["residual"].xs(PRIMAL, level="solver").loc[residuals.index]
    return (residuals / published - 1).abs() <= 0.1


def _stated_residuals(records: Records) -> Finding:
    residuals = _means(records, "residual")[PRIMAL]
    near = _near_published(residuals)
    # Ten steps from zero give a rank of at most ten, whatever the radius.
    out_of_reach = residuals.index / 100 > STEPS
    measured = _listed(residuals, ",.1f")
    if not out_of_reach.any():
        return Finding(f"{measured}; no planted rank exceeds {STEPS}", None)
    return all_hold(measured, near[out_of_reach].all(), True if near.all() else None)


def _fitted_residuals(records: Records) -> Finding:
    means = _means(records, "residual", FITTED)
    if means.empty:
        return Finding("the fitted generator was not run", None)
    return Finding(_listed(means[PRIMAL], ".1f"), bool(_near_published(means[PRIMAL]).all()))


def _same_residual(records: Records) -> Finding:
    primal = _means(records, "residual")[PRIMAL]
    tracked = _means(records, "iteration_residual")[DUAL] / primal
    recovered = _means(records, "residual")[DUAL] / primal
    tracked_error = (tracked - 1).abs().max()
    recovered_error = (recovered - 1).abs().max()
    return all_hold(
        f"the tracked residuals differ by at most {tracked_error:.1%}; "
        f"recovered / primal: {_listed(recovered, '.2f')}",
        tracked_error <= 0.01,
        True if recovered_error <= 0.01 else None,
    )


def _ranks(records: Records) -> Finding:
    ranks = _means(records, "rank").round()
    return all_hold(
        f"primal {_listed(ranks[PRIMAL], '.0f')}; dual at most {ranks[DUAL].max():.0f}",
        (ranks[DUAL] == 1).all(),
        True if (ranks[PRIMAL] == 6).all() else None,
    )


def _isolated(records: Records) -> Finding:
    separations = records.where(solver=DUAL).frame["separation"]
    least = separations.min()
    return all_hold(
        f"the second is {least:.2%} to {separations.max():.0%} below the first",
        least > 1e-6,
        True if least > 0.01 else None,
    )


def _stores_no_iterate(records: Records) -> Finding:
    peaks = _means(records, "peak_memory_mb")
    size = peaks.index.max()
    if size < _LARGE:
        return _NO_LARGE_SIZE
    dense_matrix = 8 * size**2 / 1e6
    dual = peaks.loc[size, DUAL]
    primal = peaks.loc[size, PRIMAL]
    return Finding(
        f"at m = {size:,}, where X takes {dense_matrix:,.0f} MB, "
        f"dual CG peaks at {dual:,.0f} MB and primal CG at {primal:,.0f} MB",
        bool(dual < min(dense_matrix, primal)),
    )


def _faster(records: Records) -> Finding:
    runs = runs_of(records)
    large = runs[(runs["generator"] == STATED) & (runs["size"] >= _LARGE)]
    if large.empty:
        return _NO_LARGE_SIZE
    times = large.pivot_table("time", ["size", "trial"], "solver")
    speed_up = time_ratio_interval(times[PRIMAL], times[DUAL])
    return all_hold(f"primal / dual time: {speed_up:.2f}", True if speed_up.is_above(2) else None)


CLAIMS = (
    Claim(
        "The stated generator gives residuals of about m / 10",
        "10.3, 25.2, 100.4, 501.7 and 998.9 at m = 100, 250, 1,000, 5,000 and 10,000",
        "Primal CG's mean residual is within 10% of the published one at every size. A miss "
        "refutes it only where the planted rank exceeds ten, so that no radius could mend it.",
        _stated_residuals,
        "The table does not come from the generator that the paper states. At m = 5,000 the "
        "planted rank is 50 and ten steps reach a rank of ten, which leaves a residual of "
        "thousands at any radius. A residual of m / 10 is that of pure noise of variance 0.1.",
        where="Example 6.2, Table 6.1",
        figures=("scaling",),
    ),
    Claim(
        "Unit factors and noise of variance 0.1 give the published residuals",
        "about m / 10, as the generator is fitted to Table 6.1",
        "On the fitted generator, primal CG's mean residual is within 10% of the published one at "
        "every size.",
        _fitted_residuals,
        kind="ours",
        where="Table 6.1",
        figures=("scaling",),
    ),
    Claim(
        "Dual CG recovers a matrix with the residual of primal CG",
        "equal to one decimal at every size, so the solutions are of similar quality",
        "On the stated generator, the recovered matrix's residual is within 1% of primal CG's at "
        "every size, as 0.1 is of 10.3. A miss refutes it only if the tracked residual misses too.",
        _same_residual,
        "The two iterations must track the same residual at any radius. Whether one singular pair "
        "fits as well as ten steps depends on the radius, which the paper does not state: it does "
        "in a small ball, where neither fits much.",
        where="Example 6.2, Table 6.1",
        figures=("scaling",),
    ),
    Claim(
        "The primal solution has rank 6, the dual one rank 1",
        "6 and 1 at every size",
        "On the stated generator, the mean ranks round to 6 and 1 at every size. Only a miss of "
        "the dual rank refutes it.",
        _ranks,
        "The primal rank depends on the radius, which the paper does not state. The dual rank must "
        "be 1, as recovery takes one singular pair.",
        where="Table 6.1",
    ),
    Claim(
        "The last residual's top singular value is isolated",
        "always, with multiplicity 1",
        "In every run of dual CG, the second singular value is more than 1% below the first. A "
        "miss refutes it only if they agree to 1e-6, and so are numerically equal.",
        _isolated,
        "The paper gives no tolerance. Read exactly, the statement holds for almost every matrix; "
        "to within 1%, it depends on the draw and the size.",
        where="Example 6.2",
    ),
    Claim(
        "Dual CG does without the storage for X",
        "storage of the order of the observed entries",
        f"At the largest size, which is at least {_LARGE:,}, its peak memory is below primal CG's "
        "and below that of one dense m x m matrix.",
        _stores_no_iterate,
        where="Section 6.3, Example 6.2",
        figures=("scaling",),
    ),
    Claim(
        "Dual CG is significantly faster",
        "4.3, 4.2 and 3.8 times at m = 1,000, 5,000 and 10,000",
        f"Over the stated generator's trials from m = {_LARGE:,} on, the interval for the ratio of "
        "times lies above 2, about half the published ratio. A miss refutes nothing.",
        _faster,
        "Both methods take ten sparse SVDs, so the ratio measures what a program spends on "
        "updating X. Our programs are not the authors', and their race cannot refute theirs.",
        kind="timing",
        where="Example 6.2, Table 6.1",
        figures=("scaling",),
    ),
)
