"""A matrix X as a function of one tall matrix F, in the same terms for `Nuclear` and `Trace`.

Each column of F gives one rank-one term of X. For every gradient z there is a Hermitian H with

    gauge(X) <= ||F||^2 / 2,    <X, z> = <F, H F> / 2.

So an atom is a unit vector q, its score against z is q^H H q, and the atoms that z exposes are
the top eigenvectors of H. Factors are *balanced* if they attain the gauge, with orthogonal columns.
"""

from abc import ABC, abstractmethod
from math import sqrt

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.eigensolvers import Product
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.combinations import as_low_rank
from gaugebench.problems.atoms.trace import Trace, Whitening
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.solvers.low_rank.measurements import measurements


class Factorisation(ABC):
    """The map from F to X, and through the loss's A to the prediction. F has ``height`` rows."""

    height: int

    def __init__(self, loss: RowLoss) -> None:
        self._measurements = measurements(loss.operator)
        self.dtype = loss.dtype

    @property
    def none(self) -> Array:
        """The factors of zero, which have no columns."""
        return np.zeros((self.height, 0), self.dtype)

    @abstractmethod
    def point(self, factors: Array) -> LowRank:
        """Return X."""

    @abstractmethod
    def balanced(self, x: LowRank) -> Array:
        """Return balanced factors of x, largest first."""

    @abstractmethod
    def predict(self, factors: Array) -> Array:
        """Return AX."""

    @abstractmethod
    def scores(self, y: Array) -> Product:
        """Return the product with the H of z = A*y."""

    def of(self, x: Point) -> Array:
        """Return balanced factors of a point in any form."""
        if isinstance(x, np.ndarray) and not x.any():
            return self.none
        return self.balanced(as_low_rank(x) or LowRank.of(dense(x)))

    def sensitivities(self, factors: Array) -> Array:
        """Estimate ||A dX||^2 for a unit change in each entry of balanced factors."""
        return self.stretch(factors) ** 2 * squared_lengths(factors) / 2

    def stretch(self, factors: Array) -> float:
        """Return ||A a|| for the first atom a of balanced factors, to stand for all; 0 if none."""
        return float(np.linalg.norm(self.predict(sqrt(2) * atoms_of(factors[:, :1]))))


class TwoSided(Factorisation):
    """For `Nuclear`: F stacks U on V, X = U V^H, and H = [[0, z], [z^H, 0]]."""

    def __init__(self, loss: RowLoss) -> None:
        super().__init__(loss)
        self.height = sum(loss.shape)
        self._split = loss.shape[0]

    def point(self, factors: Array) -> LowRank:
        return LowRank(factors[: self._split], np.ones(factors.shape[1]), factors[self._split :])

    def balanced(self, x: LowRank) -> Array:
        x = x.svd()
        return np.vstack([x.left, x.right], dtype=self.dtype) * np.sqrt(x.weights)

    def predict(self, factors: Array) -> Array:
        return self._measurements.image(*self._sides(factors))

    def scores(self, y: Array) -> Product:
        products = self._measurements.both_products(y)
        return lambda factors: np.vstack(products(*self._sides(factors)))

    def sensitivities(self, factors: Array) -> Array:
        exact = self._measurements.sensitivities(*self._sides(factors))
        return super().sensitivities(factors) if exact is None else np.vstack(exact)

    def _sides(self, factors: Array) -> tuple[Array, Array]:
        return factors[: self._split], factors[self._split :]


class Symmetric(Factorisation):
    """For `Trace`: X = U U^H / 2 with U = W F, and H = W^H z W, where W whitens the weight."""

    def __init__(self, loss: RowLoss, atoms: Trace) -> None:
        super().__init__(loss)
        self.height = loss.shape[0]
        self._whitening = Whitening(atoms)

    def point(self, factors: Array) -> LowRank:
        return LowRank(self._whitening.restore(factors), np.full(factors.shape[1], 0.5))

    def balanced(self, x: LowRank) -> Array:
        """Of a matrix that is not semidefinite, this takes the absolute value."""
        whiten = self._whitening.whiten
        x = LowRank(whiten(x.left), x.weights, whiten(x.right)).svd()
        return x.left.astype(self.dtype) * np.sqrt(2 * x.weights)

    def predict(self, factors: Array) -> Array:
        U = self._whitening.restore(factors)
        return self._measurements.image(U, U) / 2

    def scores(self, y: Array) -> Product:
        return self._whitening.pencil(self._measurements.hermitian_product(y))


def factorise(loss: RowLoss, atoms: Atoms) -> Factorisation:
    """Return the factorisation that suits the atoms."""
    return Symmetric(loss, atoms) if isinstance(atoms, Trace) else TwoSided(loss)


def atoms_of(factors: Array) -> Array:
    """Return the columns of balanced factors at length one."""
    return factors / np.sqrt(squared_lengths(factors))


def squared_lengths(factors: Array) -> Array:
    """Return each column's squared length, which is twice the coefficient of its atom."""
    return column_inners(factors, factors)


def column_inners(first: Array, second: Array) -> Array:
    """Return the real inner products of corresponding columns."""
    return np.einsum("ik,ik->k", first.conj(), second).real
