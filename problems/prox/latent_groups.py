"""The Euclidean prox of a latent group norm, whose groups may overlap.

By Moreau's identity it is v minus the projection of v onto {r : ||r_G||_* <= weight for all G},
an intersection of sets that are easy to project onto one at a time. Group g holds the coordinates
``indices[starts[g]:starts[g + 1]]``, and ``norm`` is 2 or inf.
"""

from math import ceil

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import kernel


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
    precision = max(tol * weight, 1e-15 * np.abs(residual).max())
    if latent is None:
        latent = np.zeros(indices.size, residual.dtype)
    else:
        latent = latent.copy()
        np.subtract.at(residual, indices, latent)
    groups = _typed(indices, starts)
    _descend(residual, latent, *groups, float(weight), norm == 2, precision, int(max_sweeps))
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
    """Return the prox by the anchored cyclic projections of Villa et al. (2014).

    Step k projects onto one group's set, then moves 1 / (k + 1) of the way back to v. The error
    falls like 1 / k, so two iterates tell how large it is; the method stops when that estimate is
    at most ``tol * ||x||``.
    """
    anchor = np.array(v, np.result_type(v, float), order="C").ravel()
    groups, total, x = _typed(indices, starts), np.zeros_like(anchor), np.zeros_like(anchor)
    done = 0
    while done < max_sweeps:
        more = min(ceil(done / 10) or 1, max_sweeps - done)
        _cycle(anchor, total, *groups, float(weight), norm == 2, done, more)
        previous, x = x, total / ((done + more) * (starts.size - 1) + 1)
        if max(done / more, 1) * np.linalg.norm(x - previous) <= tol * np.linalg.norm(x):
            break
        done += more
    return x.reshape(v.shape)


def _typed(indices: Array, starts: Array) -> tuple[Array, Array]:
    return indices.astype(np.uint64), starts.astype(np.uint64)


@kernel
def _descend(
    residual: Array,
    latent: Array,
    indices: Array,
    starts: Array,
    weight: float,
    euclidean: bool,
    precision: float,
    max_sweeps: int,
) -> None:
    part = np.empty(residual.size, residual.dtype)
    for _ in range(max_sweeps):
        largest = 0.0
        for g in range(starts.size - 1):
            members, own = indices[starts[g] : starts[g + 1]], latent[starts[g] : starts[g + 1]]
            for j, i in enumerate(members):
                part[j] = residual[i] + own[j]
            _keep_overhang(part, members.size, weight, euclidean)
            for j, i in enumerate(members):
                change = part[j] - own[j]
                residual[i] -= change
                own[j] = part[j]
                largest = max(largest, abs(change))
        if largest <= precision:
            return


@kernel
def _cycle(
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
    count = done * (starts.size - 1) + 1.0
    for _ in range(sweeps):
        for g in range(starts.size - 1):
            members, share = indices[starts[g] : starts[g + 1]], 1 / count
            for j, i in enumerate(members):
                part[j] = anchor[i] - share * total[i]
            _keep_overhang(part, members.size, weight, euclidean)
            for j, i in enumerate(members):
                total[i] += count * part[j]
            count += 1


@kernel(inline=True)
def _keep_overhang(part: Array, size: int, weight: float, euclidean: bool) -> None:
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
    height, previous = 0.0, size + 1
    while True:
        total, count = 0.0, 0
        for j in range(size):
            above = abs(part[j]) > height
            total += abs(part[j]) * above
            count += above
        if count >= previous or total <= weight:
            return height
        height, previous = (total - weight) / count, count
