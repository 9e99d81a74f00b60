"""An operator as users' solvers see it."""

from math import prod
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Dense, Implicit, Operator, Sparse
from gaugebench.numerics.points import dense


class MatrixView(LinearOperator):
    """A SciPy operator on flat vectors, whose products are counted.

    `matrix` gives the array or sparse matrix behind it, and `toarray` or ``np.asarray`` a dense
    array. Products with those cannot be counted.
    """

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        super().__init__(operator.dtype, (operator.n_rows, prod(operator.shape)))

    @property
    def matrix(self) -> Any:
        """The read-only array or compressed-column matrix; None if A is not stored."""
        return self._operator.matrix if isinstance(self._operator, Dense | Sparse) else None

    def toarray(self) -> Array:
        """Return A as a dense array. One that is not stored takes a product for each column."""
        matrix = self.matrix
        if matrix is None:
            return np.column_stack([self._operator.column(j) for j in range(self.shape[1])])
        return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.toarray(), dtype, copy=copy)

    def _matvec(self, x: Array) -> Array:
        return np.array(self._operator.apply(x.reshape(self._operator.shape)))

    def _rmatvec(self, u: Array) -> Array:
        return dense(self._operator.adjoint(u.ravel())).flatten()

    def _matmat(self, block: Array) -> Array:
        if isinstance(self._operator, Implicit):
            return self._operator.apply(block)
        return np.column_stack([self._matvec(x) for x in block.T])

    def _rmatmat(self, block: Array) -> Array:
        if isinstance(self._operator, Implicit):
            return self._operator.adjoint(block)
        return np.column_stack([self._rmatvec(u) for u in block.T])
