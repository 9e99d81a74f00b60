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
from gaugebench.numerics.eigensolvers import Product, adjoint_product
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.operators import Operator
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.combinations import as_low_rank
from gaugebench.problems.atoms.trace import Trace, Whitening
from gaugebench.problems.losses.observed_entries import Sampling
from gaugebench.problems.losses.phase_lift import PhaseLift
from gaugebench.problems.losses.row_loss import RowLoss


class Factorisation(ABC):
    """The map from F to X, and through the loss's A to the prediction. F has ``height`` rows."""

    height: int

    def __init__(self, loss: RowLoss) -> None:
        self.operator: Operator = loss.operator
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
    def _hermitian(self, z: Gradient) -> Product:
        """Return the product with H."""

    def of(self, x: Point) -> Array:
        """Return balanced factors of a point in any form."""
        if isinstance(x, np.ndarray) and not x.any():
            return self.none
        return self.balanced(as_low_rank(x) or LowRank.of(dense(x)))

    def predict(self, factors: Array) -> Array:
        """Return AX."""
        return self.operator.apply(self.point(factors))

    def scores(self, y: Array) -> Product:
        """Return the product with the H of z = A*y."""
        A = self.operator
        return self._hermitian(A.implicit_adjoint(y) if isinstance(A, PhaseLift) else A.adjoint(y))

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

    def _hermitian(self, z: Gradient) -> Product:
        adjoint, split = adjoint_product(z), self._split
        return lambda factors: np.vstack([z @ factors[split:], adjoint(factors[:split])])

    def sensitivities(self, factors: Array) -> Array:
        if not isinstance(self.operator, Sampling):
            return super().sensitivities(factors)
        # Exact, as some rows are observed far more often than others: U_ik meets V_jk for each
        # observed (i, j).
        return self.scores(np.ones(self.operator.n_rows))(np.abs(factors) ** 2)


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

    def _hermitian(self, z: Gradient) -> Product:
        return self._whitening.pencil(z)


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
