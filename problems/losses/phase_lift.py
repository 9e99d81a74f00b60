"""The operator that makes phase retrieval linear."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Implicit, Operator, as_operator
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.problems.atoms.combinations import as_low_rank

_LARGEST_DENSE_SIDE = 256


class PhaseLift(Operator):
    """X -> diag(F X F^H), which takes the lifted signal x x^H to the intensities |Fx|^2.

    PhaseLift is ``MinimumGauge(LeastSquares(PhaseLift(F), b), 0, Trace())``. A `LowRank` point is
    never multiplied out, and beyond small sizes the adjoint is a `LinearOperator`.

    Parameters
    ----------
    F : array, sparse matrix or LinearOperator of shape (m, n)
        X is complex if F is.

    References
    ----------
    Fan, Jeong, Sun and Friedlander (2020), Example 5.2.
    """

    takes_factors = True

    def __init__(self, F: Any) -> None:
        sensing = as_operator("F", F)
        if not isinstance(sensing, Implicit):
            raise ValueError(f"F must be a matrix or a LinearOperator, got {F!r}")
        self.sensing, side = sensing, sensing.shape[0]
        self.shape, self.dtype, self.n_rows = (side, side), sensing.dtype, sensing.n_rows
        self.tally = sensing.tally  # products with F count, as the lifted ones have no fixed cost

    def apply(self, x: Point) -> Array:
        sense = self.sensing.apply
        if (factors := as_low_rank(x)) is None:
            left, right = dense(x), np.eye(self.shape[0])
        elif factors.rank == 0:
            return np.zeros(self.n_rows, self.dtype)
        else:
            left, right = factors.left * factors.weights, factors.right
        return np.einsum("ik,ik->i", sense(left), sense(right).conj())

    def adjoint(self, u: Array) -> Gradient:
        z = self.implicit_adjoint(u)
        return z @ np.eye(self.shape[0]) if self.shape[0] <= _LARGEST_DENSE_SIDE else z

    def implicit_adjoint(self, u: Array) -> LinearOperator:
        """Return F^H diag(u) F as an operator, the cheaper form for a few products."""

        def product(v: Array, weights: Array = u) -> Array:
            return self.sensing.adjoint((weights * self.sensing.apply(v).T).T)

        def reverse(v: Array) -> Array:
            return product(v, u.conj())

        dtype = np.result_type(self.dtype, u)
        return LinearOperator(self.shape, product, reverse, product, dtype, reverse)
