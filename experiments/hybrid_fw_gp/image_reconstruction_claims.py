"""What section 4.3 of the hybrid paper says, and the rules that test it.

The intervals are over the seven images, each taken as its mean over the trials.
"""

import pandas as pd

from gaugebench.experiments.evidence import Answer, all_hold, mean_interval
from gaugebench.reports.claims import Claim, Finding
from gaugebench.runner.store.records import Records

NAMES = ("Cameraman", "House", "Peppers", "Starfish", "Monarch", "Airplane", "Parrot")


def _by_image(records: Records, column: str) -> pd.DataFrame:
    """Return a column's means, with a row for each image and a column for each p."""
    return records.frame.pivot_table(column, "image", "p")


def _rise(by_image: pd.DataFrame) -> pd.Series:
    """Return each image's change from the least p to the largest."""
    return by_image.iloc[:, -1] - by_image.iloc[:, 0]


def _finding(records: Records, measured: str, *answers: Answer) -> Finding:
    images = set(records.frame["image"])
    if images != set(NAMES):
        return Finding(f"{measured}, on {', '.join(sorted(images))} alone", None)
    return all_hold(measured, *answers)


def _recovers(records: Records) -> Finding:
    psnr = _by_image(records, "psnr")
    measured = f"{psnr.min(axis=None):.1f} to {psnr.max(axis=None):.1f} dB"
    if "least_norm_psnr" not in records.frame:
        return Finding(measured, None)
    least_norm = _by_image(records, "least_norm_psnr")
    measured += f", against {least_norm.mean(axis=None):.1f} dB for the least-norm solution"
    gains = [mean_interval(psnr[p] - least_norm[p]).is_above(0) for p in psnr]
    is_effective = None  # the paper gives no level
    return _finding(records, measured, *gains, is_effective)


def _rises_with_p(records: Records) -> Finding:
    psnr = _by_image(records, "psnr")
    rise = mean_interval(_rise(psnr))
    means = ", ".join(f"{mean:.2f} dB at p = {p}" for p, mean in psnr.mean().items())
    return _finding(records, f"{means}; a rise of {rise:.1f} dB", rise.is_above(0))


def _dense_columns_gain(records: Records) -> Finding:
    if "dense_error" not in records.frame:
        return Finding("the errors by density were not recorded", None)
    dense_gain = -_rise(_by_image(records, "dense_error"))
    sparse_gain = -_rise(_by_image(records, "sparse_error"))
    measured = (
        f"the squared error falls by {dense_gain.mean():.3g} in the denser half of the columns, "
        f"and by {sparse_gain.mean():.3g} in the other"
    )
    falls = mean_interval(dense_gain).is_above(0)
    falls_more = mean_interval(dense_gain - sparse_gain).is_above(0)
    return _finding(records, measured, falls, falls_more)


CLAIMS = (
    Claim(
        "The images are recovered at every p",
        "effective recovery, shown in pictures",
        "It differs if at some p the PSNR is no higher than that of the least-norm solution, "
        "which assumes no sparsity, by a 95% interval over the images.",
        _recovers,
        "The paper's text names no PSNR that counts as effective, so the claim can be refuted but "
        "not confirmed.",
        where="Section 4.3, Figure 3",
        figures=("images",),
    ),
    Claim(
        "A larger p gives a higher PSNR",
        "larger p appears to recover the images better",
        "The PSNR rises from the least p to the largest, by a 95% interval over the images.",
        _rises_with_p,
        "The rise varies too much from image to image.",
        where="Section 4.3, Figure 3",
        figures=("images",),
    ),
    Claim(
        "A larger p gains where the coefficients are not very sparse",
        "many small nonzero coefficients favour the larger p",
        "From the least p to the largest, the squared error falls in the denser half of the "
        "columns, and by more than in the other half, by 95% intervals over the images.",
        _dense_columns_gain,
        "The gain varies too much from image to image.",
        where="Section 4.3, Figures 4 and 5",
        figures=("coefficients",),
    ),
)
