"""Products of A' with the points of a curve, of which only the large entries matter.

Between two *anchors* v and w, whose products are known, a point u lies near the chord. If it is
within d of it, then |<A_j, u>| <= max(|<A_j, v>|, |<A_j, w>|) + d ||A_j||. Only the columns for
which this bound is large are read. The points may be any: if they are far apart, all columns are.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from scipy.linalg.blas import dnrm2  # unlike NumPy's norm, it neither overflows nor underflows

from gaugebench.numerics.batched import adjoint_each, adjoint_each_at
from gaugebench.numerics.checks import Array
from gaugebench.numerics.derived_operators import OverIdentity, Reweighted
from gaugebench.numerics.lanes import LANES
from gaugebench.numerics.operators import FEW_ENTRIES, Dense, Operator, Sparse
from gaugebench.numerics.points import Gradient
from gaugebench.numerics.readings import readings_of, rounding_share

_FEW_COLUMNS = 256  # whose products with a point cost no more than measuring its distance
_WORTH_PICKING = 0.5  # the share of the columns up to which that beats whole products


def adjoint_each_above(
    operator: Operator, U: Array, levels: Array, floors: Array | float
) -> Iterator[Gradient]:
    """Yield A*u for each row u of U, which has a positive level. The curve is that of u / level.

    An entry that is smaller than the level times its floor may be any number that is.
    """
    if not np.any(floors):
        yield from adjoint_each(operator, U)
    elif isinstance(operator, OverIdentity):
        upper, lower = np.hsplit(U, [operator.source.n_rows])
        most = operator.factor * (np.abs(lower).T / levels).max(axis=1).reshape(operator.shape)
        products = adjoint_each_above(operator.source, upper, levels, floors - most)
        for product, ridge_rows in zip(products, lower, strict=True):
            yield product + operator.factor * ridge_rows.reshape(operator.shape)
    elif isinstance(operator, Reweighted):
        at_source = np.array([operator.to_source(u) for u in U])
        yield from adjoint_each_above(operator.source, at_source, levels, floors)
    elif isinstance(operator, Dense | Sparse) and _is_worth_bounding(operator, U):
        yield from _by_chords(operator, U, levels, floors)
    else:
        yield from adjoint_each(operator, U)


def _is_worth_bounding(operator: Dense | Sparse, U: Array) -> bool:
    is_large = operator.stored.size > FEW_ENTRIES and operator.shape[0] > _FEW_COLUMNS
    return is_large and len(U) > 2 * LANES and operator.dtype.kind == U.dtype.kind == "f"


def _by_chords(
    operator: Dense | Sparse, U: Array, levels: Array, floors: Array | float
) -> Iterator[Array]:
    readings = readings_of(operator, U[0])
    norms = readings.norms + readings.norm_error
    anchors = [*range(0, len(U) - 1, LANES + 1), len(U) - 1]  # those between fill the lanes
    at_anchors = adjoint_each(operator, U[anchors])
    at_anchor = next(at_anchors)
    sizes = np.abs(at_anchor) / levels[0]
    for first, last in pairwise(anchors):
        yield at_anchor
        at_anchor = next(at_anchors)
        earlier_sizes, sizes = sizes, np.abs(at_anchor) / levels[last]

        v, w = U[first] / levels[first], U[last] / levels[last]
        distance = _distance_from_chord(v, w, (U[k] / levels[k] for k in range(first + 1, last)))
        bounds = np.maximum(earlier_sizes, sizes) + distance * norms
        may_reach = ~(bounds < floors)  # as does a bound that is NaN
        yield from _at_least(operator, U[first + 1 : last], np.flatnonzero(may_reach))
    yield at_anchor


def _distance_from_chord(v: Array, w: Array, points: Iterable[Array]) -> float:
    """Return a distance within which all points are from the segment [v, w], rounding included."""
    length = dnrm2(w - v)
    direction = (w - v) / (length or 1.0)
    distances = [0.0]
    for point in points:
        offset = point - v
        offset -= np.clip(offset @ direction, 0, length) * direction
        distances.append(dnrm2(offset))
    distance = float(np.max(distances))  # unlike Python's max, it keeps a NaN
    return distance + rounding_share(v.size) * (dnrm2(v) + length + distance)


def _at_least(operator: Dense | Sparse, U: Array, indices: Array) -> Iterator[Array]:
    """Yield A'u for each u, with zero for some or all of the entries outside ``indices``."""
    if indices.size > _WORTH_PICKING * operator.shape[0]:
        yield from adjoint_each(operator, U)
        return
    for entries in adjoint_each_at(operator, U, indices):
        product = np.zeros(operator.shape)
        product[indices] = entries
        yield product
