"""The loss's A on a matrix U V^H, in a way that suits each kind of A.

The method needs A(U V^H), and for z = A*y the two products z V and z^H U. Neither X nor z need be
formed for that, and the two often share their work.
"""

from collections.abc import Callable

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.derived_operators import Columnwise, Reweighted
from gaugebench.numerics.eigensolvers import Product, adjoint_product
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.operators import Dense, Operator, Sparse
from gaugebench.problems.losses.observed_entries import Sampling
from gaugebench.problems.losses.phase_lift import PhaseLift
from gaugebench.solvers.low_rank import sampled

Pair = tuple[Array, Array]
PairProduct = Callable[[Array, Array], Pair]


class Measurements:
    """Any A, through its own ``apply`` and ``adjoint``."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator

    def image(self, left: Array, right: Array) -> Array:
        """Return A(U V^H)."""
        return self.operator.apply(LowRank(left, np.ones(left.shape[1]), right))

    def both_products(self, y: Array) -> PairProduct:
        """Return (U, V) -> (z V, z^H U) for z = A*y."""
        A = self.operator
        z = A.implicit_adjoint(y) if isinstance(A, PhaseLift) else A.adjoint(y)
        adjoint = adjoint_product(z)
        return lambda left, right: (z @ right, adjoint(left))

    def hermitian_product(self, y: Array) -> Product:
        """Return the product with the Hermitian part of A*y."""
        products = self.both_products(y)
        return lambda block: np.add(*products(block, block)) / 2

    def sensitivities(self, left: Array, right: Array) -> Pair | None:
        """Return ||A dX||^2 for a unit change in each entry of U and of V, if that is cheap."""
        return None


class Entries(Measurements):
    """Some entries of X."""

    operator: Sampling

    def image(self, left: Array, right: Array) -> Array:
        if self.operator.dtype.kind == "c":
            return super().image(left, right)
        self.operator.tally.add(1)
        return sampled.entries(*self.operator.pattern, left, right)

    def both_products(self, y: Array) -> PairProduct:
        if self.operator.dtype.kind == "c":
            return super().both_products(y)
        self.operator.tally.add(1)
        return lambda left, right: sampled.both_products(*self.operator.pattern, y, left, right)

    def sensitivities(self, left: Array, right: Array) -> Pair:
        """U_ik meets V_jk for each observed (i, j), and some rows have far more than others."""
        sums = self.both_products(np.ones(self.operator.n_rows))
        return sums(np.abs(left) ** 2, np.abs(right) ** 2)


class Regression(Measurements):
    """The predictions A X of several targets, as (A U) V^H."""

    operator: Columnwise

    def __init__(self, operator: Columnwise) -> None:
        super().__init__(operator)
        self._design = operator.source
        self._through_design = _remembering(self._design.apply)

    def image(self, left: Array, right: Array) -> Array:
        return (self._through_design(left) @ right.conj().T).ravel()

    def both_products(self, y: Array) -> PairProduct:
        Y = y.reshape(-1, self.operator.shape[1])
        adjoint = adjoint_product(Y)

        def products(left: Array, right: Array) -> Pair:
            return np.asarray(self._design.adjoint(Y @ right)), adjoint(self._through_design(left))

        return products

    def sensitivities(self, left: Array, right: Array) -> Pair | None:
        """These undo the units of the features."""
        design = self._design
        data = design.source if isinstance(design, Reweighted) else design
        if not isinstance(data, Dense | Sparse):  # each column's length would take a product
            return None
        of_left = np.outer(design.squared_column_norms, np.linalg.norm(right, axis=0) ** 2)
        of_right = np.linalg.norm(self._through_design(left), axis=0) ** 2
        return of_left, np.broadcast_to(of_right, right.shape)


class Intensities(Measurements):
    """diag(F X F^H). For X = U U^H, a value and its gradient take F once and F^H once."""

    def __init__(self, operator: PhaseLift) -> None:
        super().__init__(operator)
        self._sensing = operator.sensing
        self._sense = _remembering(self._sensing.apply)

    def image(self, left: Array, right: Array) -> Array:
        return np.vecdot(self._sense(right), self._sense(left))

    def hermitian_product(self, y: Array) -> Product:
        weights = y.real[:, None]
        return lambda block: np.asarray(self._sensing.adjoint(weights * self._sense(block)))


def measurements(operator: Operator) -> Measurements:
    """Return the way that suits the operator."""
    if isinstance(operator, Sampling):
        return Entries(operator)
    if isinstance(operator, Columnwise):
        return Regression(operator)
    return Intensities(operator) if isinstance(operator, PhaseLift) else Measurements(operator)


def _remembering(product: Product) -> Product:
    """Spare a product that repeats the one before, as a gradient's repeats its value's."""
    latest: Pair | None = None

    def remembered(block: Array) -> Array:
        nonlocal latest
        if latest is None or not np.array_equal(block, latest[0]):
            latest = block.copy(), product(block)
        return latest[1]

    return remembered
