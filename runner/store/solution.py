"""A run's last point, among the arrays of its record."""

from collections.abc import Mapping
from math import prod

from gaugebench.numerics.checks import Array
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.atoms.combinations import as_low_rank

_DENSE = "solution:x"
_FACTORS = "solution:left", "solution:weights", "solution:right"
NAMES = _DENSE, *_FACTORS
_LARGEST_DENSE = 10**7  # entries of a low-rank matrix that is multiplied out


def to_arrays(point: Point) -> dict[str, Array]:
    """Return the arrays to store. A low-rank matrix stays in factors, as it may not fit whole."""
    matrix = as_low_rank(point)
    if matrix is None:
        return {_DENSE: dense(point)}
    matrix = matrix.svd()  # a sum of atoms may have far more terms than its rank
    return dict(zip(_FACTORS, (matrix.left, matrix.weights, matrix.right), strict=True))


def from_arrays(arrays: Mapping[str, Array]) -> Array | LowRank | None:
    """Return the point among a record's arrays, if there is one; as an array, unless it is huge."""
    if not arrays.keys() >= set(_FACTORS):
        return arrays.get(_DENSE)
    matrix = LowRank(*(arrays[name] for name in _FACTORS))
    return matrix if prod(matrix.shape) > _LARGEST_DENSE else matrix.dense()
