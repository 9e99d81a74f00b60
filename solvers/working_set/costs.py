"""What things cost, in multiply-adds of a dense sweep. Counted, not timed, so that runs repeat."""

from gaugebench.numerics.columns import Columns

_SPARSE_ENTRY, _COLUMN_VISIT, _BLAS_FLOP, _NEWTON_CALL = 5.0, 60.0, 0.1, 5e5


def column_cost(columns: Columns) -> float:
    """Return the mean cost of reading a column."""
    entries = columns.values.size / max(columns.starts.size - 1, 1)
    return _COLUMN_VISIT + entries * (1.0 if columns.is_dense else _SPARSE_ENTRY)


def newton_cost(columns: Columns, is_gram: bool, size: int) -> float:
    """Return the cost of a Newton step on ``size`` coordinates, forming its Hessian included."""
    entries = columns.values.size / max(columns.starts.size - 1, 1)
    by_blas, by_entry = _BLAS_FLOP * columns.n_rows, _SPARSE_ENTRY * entries**2 / columns.n_rows / 2
    hessian_entry = 0.0 if is_gram else min(by_blas, by_entry)
    return _NEWTON_CALL + size**2 * (10 + hessian_entry + _BLAS_FLOP * size / 3)
