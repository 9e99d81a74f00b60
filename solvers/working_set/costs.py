"""What things cost, in multiply-adds of a dense sweep. Counted, not timed, so that runs repeat."""

from gaugebench.numerics.columns import Columns

LONGEST_CALL = 3e8  # of a kernel, which heeds neither Ctrl-C nor the deadline: a quarter second
_SPARSE_ENTRY = 5.0  # a multiply-add through an index
_COLUMN_VISIT = 60.0  # the overhead of turning to a column
_BLAS_FLOP = 0.1  # a multiply-add in a matrix product or a factorisation
_HESSIAN_COPY = 10  # gathering and scaling one entry of a Hessian
_NEWTON_CALL = 5e5  # the Python around a Newton step


def column_cost(columns: Columns) -> float:
    """Return the mean cost of reading a column."""
    entries = columns.values.size / max(columns.starts.size - 1, 1)
    return _COLUMN_VISIT + entries * (1.0 if columns.is_dense else _SPARSE_ENTRY)


def newton_cost(columns: Columns, is_gram: bool, size: int) -> float:
    """Return the cost of a Newton step on ``size`` coordinates, forming its Hessian included."""
    entries = columns.values.size / max(columns.starts.size - 1, 1)
    by_blas = _BLAS_FLOP * columns.n_rows
    by_entry = _SPARSE_ENTRY * entries**2 / columns.n_rows / 2
    hessian_entry = 0.0 if is_gram else min(by_blas, by_entry)
    cholesky_entry = _BLAS_FLOP * size / 3
    return _NEWTON_CALL + size**2 * (_HESSIAN_COPY + hessian_entry + cholesky_entry)
