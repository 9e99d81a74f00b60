"""An intercept and standardisation, as a change of variables that can be undone."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.l1 import L1

Intercept = Literal["none", "eliminated", "column"]


@dataclass(frozen=True, eq=False)
class Design:
    """A regression as the solver sees it.

    The user's model is A x + c. The solver's unknown is ``scales * x``, followed by one
    unpenalised coordinate if the intercept has a column. Its columns and targets are the user's
    less ``centres`` and ``offset``.
    """

    matrix: Any
    targets: Array
    scales: Array
    centres: Array
    offset: float = 0.0
    constant: float | None = None  # the entries of the intercept's column

    @property
    def atoms(self) -> L1:
        """The l1 atoms, which leave the intercept free."""
        if self.constant is None:
            return L1()
        return L1(np.append(np.ones(self.scales.size), 0))

    def restore(self, solution: Array) -> tuple[Array, float]:
        """Return x and c on the scale of the user's data."""
        x = solution[: self.scales.size] / self.scales
        free = 0.0 if self.constant is None else self.constant * solution[-1]
        return x, (self.offset + free - self.centres @ x).item()


def prepare(
    matrix: Any, targets: Array, intercept: Intercept, standardise: bool, squared: bool
) -> Design:
    """Return the design for samples in rows. A sparse matrix is never made dense.

    Parameters
    ----------
    intercept : "none", "eliminated" or "column"
        Centring eliminates it exactly from a squared loss; other losses need a column.
    standardise : bool
        Whether each column is divided by its standard deviation.
    squared : bool
        Whether the loss is squared, so that an intercept can take up the targets' mean.
    """
    is_sparse = sparse.issparse(matrix)
    if is_sparse:
        matrix = sparse.csc_array(matrix)
    n_rows, n_columns = matrix.shape
    scales = np.ones(n_columns)
    centres = np.zeros(n_columns)
    if intercept == "none" and not standardise:
        return Design(matrix, targets, scales, centres)

    means, deviations = _moments(matrix)
    if standardise:
        magnitudes = np.where(means != 0, np.abs(means), 1)  # the scale of a constant column
        scales = np.where(deviations > 0, deviations, magnitudes)
    if intercept == "eliminated" or (intercept == "column" and not is_sparse):
        centres = means
    if is_sparse:
        matrix = matrix @ sparse.diags_array(1 / scales)
        if intercept == "eliminated":
            matrix = _centred(matrix, centres / scales)
    else:
        matrix = (matrix - centres) / scales
    offset = targets.mean() if squared and intercept != "none" else 0.0
    if squared:
        targets = targets - offset
    if intercept != "column":
        return Design(matrix, targets, scales, centres, offset)

    # A column as long as the others keeps the problem's conditioning at any scale of the data.
    largest_deviation = float(np.max(deviations / scales))
    constant = largest_deviation if largest_deviation != 0 else 1.0
    parts = [matrix, np.full((n_rows, 1), constant)]
    matrix = sparse.hstack(parts, "csc") if is_sparse else np.hstack(parts)
    return Design(matrix, targets, scales, centres, offset, constant)


def _moments(matrix: Any) -> tuple[Array, Array]:
    """Return the columns' means and standard deviations, exactly for a constant column."""
    n_rows, n_columns = matrix.shape
    means = matrix.mean(axis=0)
    least, most = matrix.min(axis=0), matrix.max(axis=0)
    if sparse.issparse(matrix):
        least, most = least.toarray(), most.toarray()
        # The squared deviations are summed over the stored entries, and over the zeros.
        n_stored = np.diff(matrix.indptr)
        columns = np.repeat(np.arange(n_columns), n_stored)
        of_stored = np.bincount(columns, np.abs(matrix.data - means[columns]) ** 2, n_columns)
        of_zeros = (n_rows - n_stored) * np.abs(means) ** 2
        deviations = np.sqrt((of_stored + of_zeros) / n_rows)
    else:
        deviations = matrix.std(axis=0)
    is_constant = least == most
    return np.where(is_constant, least, means), np.where(is_constant, 0, deviations)


def _centred(matrix: Any, means: Array) -> LinearOperator:
    """Return A - 1 means^T as an operator, since the matrix itself would be dense."""
    adjoint = matrix.T.conj()
    return LinearOperator(
        matrix.shape,
        matvec=lambda x: matrix @ x - means @ x,
        rmatvec=lambda u: adjoint @ u.ravel() - means.conj() * u.sum(),
        dtype=matrix.dtype,
    )
