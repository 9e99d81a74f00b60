"""What one solve has read of a stored matrix A, so that its certificates need not read it again.

If <A_j, v> was read, then |<A_j, u>| <= |<A_j, v>| + ||A_j|| ||u - v||. A solver chooses the
vectors v and the columns j, but every number here is computed from A, so no choice can make a bound
wrong. Nothing outlives the solve, since the caller may change a dense A before the next one.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import sqrt

import numpy as np
from scipy.linalg.blas import dnrm2  # unlike NumPy's norm, it neither overflows nor underflows

from gaugebench.numerics.checks import Array, frozen
from gaugebench.numerics.derived_operators import OverIdentity, Reweighted
from gaugebench.numerics.operators import FEW_ENTRIES, Dense, Operator, Sparse
from gaugebench.numerics.passes import Passes
from gaugebench.numerics.points import Gradient

_EPSILON = float(np.finfo(float).eps)
_TINY = float(np.finfo(float).tiny)  # the most that a square loses by underflow


class Readings:
    """Products of A' with one vector after another, and a bound on each entry of the latest.

    Attributes
    ----------
    passes : Passes
    norms : array
        The Euclidean norm of each column; read-only.
    norm_error : float
        The most that underflow can have taken from one of them.
    """

    def __init__(self, operator: Dense | Sparse, u: Array) -> None:
        self.passes = Passes(operator)
        products, squares = self.passes.products_and_squares(u)
        self.norms = frozen(np.sqrt(squares, out=squares))
        self.norm_error = sqrt(u.size * _TINY)
        self._latest = u.copy()
        self._bounds = np.abs(products)
        self._first_products: Array | None = products  # until a solver takes them

    def read(self, u: Array, wanted: Array | None = None) -> Array:
        """Return A'u, of which only the entries in the mask ``wanted`` need be right."""
        first_products, self._first_products = self._first_products, None
        if wanted is None:
            if first_products is not None and np.array_equal(u, self._latest):
                return first_products
            wanted = np.ones(self.norms.size, bool)
        products, indices = self.passes.products(u, wanted)
        if indices is None:
            np.abs(products, out=self._bounds)
        else:
            self._bounds = self._bounds_at(u)
            self._bounds[indices] = np.abs(products[indices])
        self._latest = u.copy()
        return products

    def above(self, u: Array, floors: Array | float) -> Array:
        """Return A'u, with zero for some entries that are sure to be smaller than their floor.

        This leaves no trace, so the solver gains nothing from work that is off its clock.
        """
        if self._first_products is not None and np.array_equal(u, self._latest):
            return self._first_products.copy()
        may_reach = ~(self._bounds_at(u) < floors)  # as does a bound that is NaN
        return self.passes.products(u, may_reach)[0]

    def _bounds_at(self, u: Array) -> Array:
        """Return an upper bound on each |<A_j, u>|, rounding included."""
        rounding = rounding_share(u.size) * (dnrm2(u) + dnrm2(self._latest))
        bounds = self.norms + self.norm_error
        bounds *= dnrm2(u - self._latest) + rounding
        bounds += self._bounds
        return bounds


def rounding_share(n_rows: int) -> float:
    """Return what rounding can take from a bound, as a share of ||A_j|| times the vectors' lengths.

    A sum of m terms errs by at most m units, and a bound draws on a few: products and norms.
    """
    return 4 * (n_rows + 1) * _EPSILON


_kept: ContextVar[list[Readings]] = ContextVar("readings")  # those of the latest matrix, if any


@contextmanager
def keeping_readings() -> Iterator[None]:
    """Keep readings for the length of a block, during which A must not change."""
    token = _kept.set([])
    try:
        yield
    finally:
        _kept.reset(token)


def readings_of(operator: Dense | Sparse, u: Array) -> Readings:
    """Return the readings that are kept of a real matrix, or begin them with a pass at u."""
    readings = _find(operator)
    if readings is None:
        readings = Readings(operator, u)
        _kept.get([])[:] = [readings]
    return readings


def descent_above(operator: Operator, u: Array, floors: Array | float) -> Gradient:
    """Return -A*u, except that an entry smaller than its floor may be any number that is."""
    if not _kept.get([]) or u.dtype.kind != "f":
        return operator.adjoint(-u)
    if isinstance(operator, Reweighted):
        return descent_above(operator.source, operator.to_source(u), floors)
    if isinstance(operator, OverIdentity):
        upper, lower = np.split(u, [operator.source.n_rows])
        from_ridge = operator.factor * lower.reshape(operator.shape)
        return descent_above(operator.source, upper, floors - np.abs(from_ridge)) - from_ridge
    readings = _find(operator)
    if readings is None or readings.passes.storage.values.size <= FEW_ENTRIES:
        return operator.adjoint(-u)
    products = readings.above(u, floors)
    return np.negative(products, out=products)


def _find(operator: Operator) -> Readings | None:
    return next((each for each in _kept.get([]) if each.passes.operator is operator), None)
