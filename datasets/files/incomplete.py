"""Leaving out the rows that have a missing cell."""

from collections.abc import Sequence

import numpy as np

from gaugebench.datasets.files.sheets import Sheet
from gaugebench.datasets.files.text import note


def drop_incomplete(*parts: tuple[Sheet, Sequence[int]]) -> None:
    """Drop each row with a gap in any of these columns, from sheets whose rows go together."""
    n_rows = parts[0][0].n_rows
    is_incomplete = np.zeros(n_rows, bool)
    worst = []  # for each sheet, the most gaps in one column, and its name
    for sheet, columns in parts:
        places, rows = sheet.missing(columns).T.nonzero()
        is_incomplete[rows] = True
        counts = np.bincount(places, minlength=1)
        worst.append((int(counts.max()), sheet.name(columns[int(counts.argmax())])))
    count, name = max(worst)
    if is_incomplete.all():
        raise ValueError(
            f"no row is complete: column {name} is missing in {count:,} of {n_rows:,}; "
            f"--ignore leaves a column out"
        )
    if count:
        note(
            "left out %s of %s rows for a missing cell; column %s has the most, %s",
            *(f"{is_incomplete.sum():,}", f"{n_rows:,}", name, f"{count:,}"),
        )
        for sheet in {sheet for sheet, _ in parts}:
            sheet.keep(np.flatnonzero(~is_incomplete))
