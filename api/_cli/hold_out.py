"""Entries that matrix completion does not see, and its error on them."""

from math import sqrt

import numpy as np
from scipy import sparse

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point
from gaugebench.problems.losses.observed_entries import ObservedEntries
from gaugebench.problems.losses.row_loss import RowLoss


def split(
    loss: ObservedEntries, share: float, seed: int
) -> tuple[ObservedEntries, ObservedEntries]:
    """Return the losses on the entries to train on and on a random share of the others.

    The draw depends on the entries' positions, and not on their order in a file.
    """
    if not 0 < share < 1:
        raise ValueError(f"--hold-out must be a share between 0 and 1, got {share:g}")
    entries = loss.operator.adjoint(loss.targets).tocoo()
    n_held = round(share * entries.nnz)
    if not 0 < n_held < entries.nnz:
        held = "all" if n_held else "none"
        raise ValueError(f"--hold-out {share:g} holds out {held} of the {entries.nnz} entries")
    rng = np.random.default_rng(checks.count("--seed", seed))
    is_held = rng.permutation(entries.nnz) < n_held

    def part(chosen: Array) -> ObservedEntries:
        positions = entries.row[chosen], entries.col[chosen]
        return ObservedEntries(sparse.coo_array((entries.data[chosen], positions), loss.shape))

    return part(~is_held), part(is_held)


def errors(training: RowLoss, held_out: RowLoss, x: Point) -> dict[str, float]:
    """Return the number of entries held out, and the root mean square error on each part."""
    return {
        "held_out": held_out.targets.size,
        "held_out_rmse": sqrt(2 * held_out.value(x) / held_out.targets.size),
        "training_rmse": sqrt(2 * training.value(x) / training.targets.size),
    }
