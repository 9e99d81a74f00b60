"""The Euclidean prox of a latent group norm, whose groups may overlap.

By Moreau's identity it is v minus the projection of v onto {r : ||r_G||_* <= weight for all G},
an intersection of sets that are easy to project onto one at a time. Group g holds the coordinates
``indices[starts[g]:starts[g + 1]]``, and ``norm`` is 2 or inf.
"""

from collections.abc import Iterator
from math import ceil

import numpy as np

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel

_ENTRIES_AT_A_TIME = 2**22  # over the sweeps of one compiled call, which cannot be interrupted


def dykstra(
    v: Array,
    indices: Array,
    starts: Array,
    weight: float,
    norm: float,
    latent: Array | None = None,
    *,
    tol: float = 1e-13,
    max_sweeps: int = 100_000,
) -> Array:
    """Return the prox by Dykstra's method, as latent entries: x_i sums those at index i.

    The method's corrections are the groups' latent vectors, so it is block coordinate descent on
    them and can start from an earlier ``latent``. It stops after a sweep that moves no entry by
    more than ``tol * weight``.
    """
    residual = np.array(v, np.result_type(v, float), order="C").ravel()
    precision = max(tol * weight, 1e-15 * np.abs(residual).max())  # no finer than rounding
    if latent is None:
        latent = np.zeros(indices.size, residual.dtype)
    else:
        latent = latent.copy()
        np.subtract.at(residual, indices, latent)
    indices, starts = _unsigned(indices, starts)
    at_a_time = max(_ENTRIES_AT_A_TIME // max(indices.size, 1), 1)
    for done in range(0, int(max_sweeps), at_a_time):
        deadline.check()
        more = min(at_a_time, int(max_sweeps) - done)
        if _dykstra_sweeps(
            residual, latent, indices, starts, float(weight), norm == 2, precision, more
        ):
            break
    return latent


def cyclic_projections(
    v: Array,
    indices: Array,
    starts: Array,
    weight: float,
    norm: float,
    *,
    tol: float,
    max_sweeps: int,
) -> Array:
    """Return the prox by `cyclic_iterates`.

    The error falls like 1 / k, so two iterates tell how large it is; the method stops when that
    estimate is at most ``tol * ||x||``.
    """
    previous = np.zeros(v.shape, np.result_type(v, float))
    done = 0
    for sweeps, x in cyclic_iterates(v, indices, starts, weight, norm, max_sweeps):
        error = max(done / (sweeps - done), 1) * np.linalg.norm(x - previous)
        if error <= tol * np.linalg.norm(x):
            return x
        previous = x
        done = sweeps
    return previous


def cyclic_iterates(
    v: Array, indices: Array, starts: Array, weight: float, norm: float, max_sweeps: int
) -> Iterator[tuple[int, Array]]:
    """Run the anchored cyclic projections of Villa et al. (2014).

    Step k projects onto one group's set, then moves 1 / (k + 1) of the way back to v. Whenever the
    number of sweeps has grown by a tenth, it is yielded with the estimate of the prox.
    """
    anchor = np.array(v, np.result_type(v, float), order="C").ravel()
    indices, starts = _unsigned(indices, starts)
    total = np.zeros_like(anchor)
    done = 0
    while done < max_sweeps:
        more = min(max(ceil(done / 10), 1), max_sweeps - done)
        deadline.check()
        _cyclic_sweeps(anchor, total, indices, starts, float(weight), norm == 2, done, more)
        done += more
        n_steps = done * (starts.size - 1)
        yield done, total.reshape(v.shape) / (n_steps + 1)


def _unsigned(indices: Array, starts: Array) -> tuple[Array, Array]:
    """Convert to unsigned indices, which spare compiled code its test for negative ones."""
    return indices.astype(np.uint64), starts.astype(np.uint64)


@kernel
def _dykstra_sweeps(
    residual: Array,
    latent: Array,
    indices: Array,
    starts: Array,
    weight: float,
    euclidean: bool,
    precision: float,
    max_sweeps: int,
) -> bool:
    """Return whether the precision was reached."""
    part = np.empty(residual.size, residual.dtype)
    for _ in range(max_sweeps):
        largest_change = 0.0
        for g in range(starts.size - 1):
            members = indices[starts[g] : starts[g + 1]]
            correction = latent[starts[g] : starts[g + 1]]
            for j, i in enumerate(members):
                part[j] = residual[i] + correction[j]
            _group_prox(part, members.size, weight, euclidean)
            for j, i in enumerate(members):
                change = part[j] - correction[j]
                residual[i] -= change
                correction[j] = part[j]
                largest_change = max(largest_change, abs(change))
        if largest_change <= precision:
            return True
    return False


@kernel
def _cyclic_sweeps(
    anchor: Array,
    total: Array,
    indices: Array,
    starts: Array,
    weight: float,
    euclidean: bool,
    done: int,
    sweeps: int,
) -> None:
    """After k steps the iterate is anchor - total / (k + 1), so a step touches one group alone."""
    part = np.empty(anchor.size, anchor.dtype)
    count = done * (starts.size - 1) + 1.0  # k + 1
    for _ in range(sweeps):
        for g in range(starts.size - 1):
            members = indices[starts[g] : starts[g + 1]]
            share = 1 / count
            for j, i in enumerate(members):
                part[j] = anchor[i] - share * total[i]
            _group_prox(part, members.size, weight, euclidean)
            for j, i in enumerate(members):
                total[i] += count * part[j]
            count += 1


@kernel(inline=True)
def _group_prox(part: Array, size: int, weight: float, euclidean: bool) -> None:
    """Subtract from ``part[:size]`` its projection onto the dual norm's ball of radius weight."""
    if euclidean:
        squares = 0.0
        for j in range(size):
            squares += abs(part[j]) ** 2
        share = 1 - weight / np.sqrt(squares) if squares > weight**2 else 0.0
        for j in range(size):
            part[j] *= share
        return
    height = _clipping_height(part, size, weight)
    for j in range(size):
        if abs(part[j]) > height:
            part[j] = part[j] / abs(part[j]) * height


@kernel(inline=True)
def _clipping_height(part: Array, size: int, weight: float) -> float:
    """Return the least height >= 0 above which the magnitudes hold at most ``weight`` in all."""
    height = 0.0
    previous_count = size + 1
    while True:  # Newton's method, which is exact once the same entries stay above the height
        total = 0.0
        count = 0
        for j in range(size):
            above = abs(part[j]) > height
            total += abs(part[j]) * above
            count += above
        if count >= previous_count or total <= weight:
            return height
        height = (total - weight) / count
        previous_count = count
