"""An intercept and standardisation, as a change of variables that can be undone."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from gaugebench.numerics.checks import Array, finite_sparse
from gaugebench.numerics.operators import Implicit
from gaugebench.problems.atoms.l1 import L1

Intercept = Literal["none", "eliminated", "column"]

# Entries this close, relative to their size, differ by rounding alone, as totals of shares do.
_DOUBLE_ROUNDING = 64 * float(np.finfo(np.float64).eps)
_SINGLE_ROUNDING = 8 * float(np.finfo(np.float32).eps)  # fewer units: there are few to spare
_CENTRED = 1e-9  # a mean over a standard deviation; the loss feels only its square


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

    A column or a target that is constant up to rounding counts as constant.

    Parameters
    ----------
    intercept : "none", "eliminated" or "column"
        Centring eliminates it exactly from a squared loss; other losses need a column. A squared
        loss goes without the column that it asks for if the stored matrix could be centred.
    standardise : bool
        Whether each column is divided by its standard deviation.
    squared : bool
        Whether the loss is squared, so that an intercept can take up the targets' mean.
    """
    is_sparse = sparse.issparse(matrix)
    if is_sparse:
        matrix = finite_sparse("A", matrix)
    n_rows, n_columns = matrix.shape
    scales = np.ones(n_columns)
    centres = np.zeros(n_columns)
    if intercept == "none" and not standardise:
        return Design(matrix, targets, scales, centres)

    centred, subtracted = _centre_full_columns(matrix) if is_sparse else _centre(matrix)
    remaining_means, deviations = _moments(centred)
    if standardise:
        magnitudes = np.where(subtracted != 0, np.abs(subtracted), 1)  # of a constant column
        scales = np.where(deviations > 0, deviations, magnitudes)
    if intercept == "none":
        return Design(_divide(matrix, scales), targets, scales, centres)

    matrix, centres = _divide(centred, scales), subtracted
    if squared and (np.abs(remaining_means) <= _CENTRED * deviations).all():
        intercept = "eliminated"
    elif intercept == "eliminated":
        matrix = _less_means(matrix, remaining_means / scales)
        centres = subtracted + remaining_means
    offset = 0.0
    if squared:
        targets, offset = _centre(targets)
    if intercept != "column":
        return Design(matrix, targets, scales, centres, offset)

    # A column as long as the others keeps the problem's conditioning at any scale of the data.
    largest_deviation = float(np.max(deviations / scales))
    constant = largest_deviation if largest_deviation != 0 else 1.0
    parts = [matrix, np.full((n_rows, 1), constant)]
    matrix = sparse.hstack(parts, "csc") if is_sparse else np.hstack(parts)
    return Design(matrix, targets, scales, centres, offset, constant)


def _centre(columns: Array, rounding: float | None = None) -> tuple[Array, Any]:
    """Return the columns less their means, and the means. Constant columns become exactly zero."""
    rounding = rounding or _rounding(columns)
    # Differences from one row are exact under a large offset, which a sum of the entries is not.
    first = columns[0]
    differences = columns - first
    mean_differences = differences.mean(axis=0)
    varies = np.abs(differences).max(axis=0) > rounding * np.abs(first)
    return np.where(varies, differences - mean_differences, 0), first + mean_differences


def _centre_full_columns(matrix: Any) -> tuple[Any, Array]:
    """Centre the columns that are more than half full, which at most doubles their storage.

    No other column has a mean above its standard deviation, so none can hide its spread.
    """
    n_rows, n_columns = matrix.shape
    is_full = 2 * np.diff(matrix.indptr) > n_rows
    full, others = np.flatnonzero(is_full), np.flatnonzero(~is_full)
    means = np.zeros(n_columns, matrix.dtype)
    centred, means[full] = _centre(matrix[:, full].toarray(), _rounding(matrix.data))
    joined = sparse.hstack([sparse.csc_array(centred), matrix[:, others]], "csc")
    return joined[:, np.argsort(np.concatenate([full, others]))], means


def _rounding(values: Array) -> float:
    """Return the relative rounding error of data, which may have been held in single precision.

    Such data fits single precision exactly and, unlike counts or halves, fills its last bits.
    """
    entries = np.concatenate([values.real, values.imag]) if np.iscomplexobj(values) else values
    with np.errstate(over="ignore"):
        single = entries.astype(np.float32)
    if not np.array_equal(single, entries):
        return _DOUBLE_ROUNDING
    last_bytes = single[single != np.round(single)].view(np.uint32) % 256
    return _SINGLE_ROUNDING if last_bytes.any() else _DOUBLE_ROUNDING


def _moments(matrix: Any) -> tuple[Array, Array]:
    """Return the means and standard deviations of columns whose mean is the smaller of the two."""
    largest = abs(matrix).max(axis=0)
    largest = largest.toarray() if sparse.issparse(largest) else largest
    units = np.where(largest > 0, largest, 1)  # in which no square overflows or vanishes
    scaled = _divide(matrix, units)
    means = scaled.mean(axis=0)
    variances = (abs(scaled) ** 2).mean(axis=0) - np.abs(means) ** 2
    return units * means, units * np.sqrt(variances)


def _divide(matrix: Any, scales: Array) -> Any:
    """Divide each column by its scale."""
    return matrix @ sparse.diags_array(1 / scales) if sparse.issparse(matrix) else matrix / scales


def _less_means(matrix: Any, means: Array) -> Implicit:
    """Return A - 1 means^T as an operator, since the matrix itself would be dense."""
    adjoint = matrix.T.conj()
    centred = LinearOperator(
        matrix.shape,
        matvec=lambda x: matrix @ x - means @ x,
        rmatvec=lambda u: adjoint @ u.ravel() - means.conj() * u.sum(),
        dtype=matrix.dtype,
    )
    return Implicit(centred)
