"""Validation of users' input, with errors that name the argument and the cause."""

import sys
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy import sparse

Array = NDArray[Any]

_TOO_LARGE = "too large for double precision"


def frozen(values: Array) -> Array:
    """Return a view that cannot be written through."""
    view = values.view()
    view.flags.writeable = False
    return view


def double_type(*dtypes: DTypeLike) -> np.dtype[Any]:
    """Return complex128 if one of the types is complex, and otherwise float64."""
    return np.dtype(complex if any(np.dtype(dtype).kind == "c" for dtype in dtypes) else float)


def all_finite(array: Array) -> bool:
    """Whether no entry is NaN or infinite. A finite sum of squares shows it in one fast pass."""
    if array.flags.forc:
        flat = array.ravel(order="K")
        with np.errstate(all="ignore"):
            if np.isfinite(np.vdot(flat, flat)):
                return True
    return bool(np.isfinite(array).all())


def finite_array(name: str, values: ArrayLike, ndim: int | None = None, copy: bool = True) -> Array:
    """Return ``values`` as a read-only array of finite float64 or complex128 numbers."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries")
    try:
        given = np.asarray(values)
        if given.dtype.kind in "USMm":  # text, bytes, dates and durations
            raise TypeError(f"its entries are of type {given.dtype}")
        with np.errstate(over="ignore"):
            array = given.astype(complex if given.dtype.kind == "c" else float, copy=False)
    except OverflowError:
        raise ValueError(f"{name} has an entry that is {_TOO_LARGE}") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if ndim is not None and array.ndim != ndim:
        raise ValueError(f"{name} must be {ndim}-dimensional, but its shape is {array.shape}")
    if array.ndim == 0 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty array, but its shape is {array.shape}")
    if not all_finite(array):
        where = np.argwhere(~np.isfinite(array))[0]
        found = "NaN" if np.isnan(array[tuple(where)]) else "infinite"
        if found == "infinite" and abs(given[tuple(where)]) != np.inf:
            found = _TOO_LARGE
        raise ValueError(f"{name} must be finite, but entry {where.tolist()} is {found}")
    return frozen(array.copy() if copy else array)


def finite_sparse(name: str, matrix: Any, form: Any = sparse.csc_array) -> Any:
    """Return a copy of a sparse matrix in a canonical compressed ``form``, in double precision."""
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"{name} must be a non-empty matrix, but its shape is {matrix.shape}")
    with np.errstate(over="ignore"):  # the type first, so that entries stored twice add up in it
        stored = form(matrix.astype(double_type(matrix.dtype), copy=False), copy=True)
    if _indices_ascend(stored):
        stored.has_canonical_format = True
    stored.sum_duplicates()
    if not all_finite(stored.data):
        raise ValueError(
            f"{name} must be finite, but it holds a NaN or infinite entry, or one {_TOO_LARGE}"
        )
    return stored


def _indices_ascend(matrix: Any) -> bool:
    """Whether they do within each column or row. On short ones, SciPy's loop is much slower."""
    is_in_order = np.ones(matrix.indices.size + 1, bool)
    np.greater(matrix.indices[1:], matrix.indices[:-1], out=is_in_order[1:-1])
    is_in_order[matrix.indptr.astype(np.intp)] = True  # each one's first entry
    return bool(is_in_order.all())


def real_array(name: str, values: ArrayLike, ndim: int | None = None) -> Array:
    """Like `finite_array`, but refuse complex numbers."""
    array = finite_array(name, values, ndim)
    if np.iscomplexobj(array):
        raise ValueError(f"{name} must be real, but it is complex")
    return array


def missing(values: Any) -> Array:
    """Mark the entries that are masked, NaN, None or pandas' NA."""
    array = np.asarray(values, None if hasattr(values, "shape") else object)
    if array.dtype == object:
        return np.vectorize(_is_absent, [bool])(array) | np.ma.getmask(values)
    return (array != array) | np.ma.getmask(values)


def _is_absent(value: object) -> bool:
    """NaN differs from itself, and NA compared with itself gives NA and not a truth value."""
    equals_itself = value == value
    return value is None or not isinstance(equals_itself, bool | np.bool_) or not equals_itself


def number(name: str, value: object) -> float:
    """Return ``value`` as a finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{name} must be a real number, got {value!r}")
    if isinstance(value, int | np.longdouble) and sys.float_info.max < abs(value) < np.inf:
        raise ValueError(f"{name} is {_TOO_LARGE}")
    if not np.isfinite(float(value)):
        raise ValueError(f"{name} must be finite, not NaN or infinite, got {value}")
    return float(value)


def positive(name: str, value: object) -> float:
    """Return ``value`` as a float above zero."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    return result


def nonnegative(name: str, value: object) -> float:
    """Return ``value`` as a float that is zero or more."""
    result = number(name, value)
    if result < 0:
        raise ValueError(f"{name} must not be negative, got {value}")
    return result


def count(name: str, value: object, least: int = 0) -> int:
    """Return ``value`` as an integer of at least ``least``; ``1e6`` counts as one."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or number(name, value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(number(name, value))


def one_of(name: str, value: object, choices: tuple[object, ...]) -> None:
    """Refuse a ``value`` that is not among ``choices``."""
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")


def store(instance: object, **values: object) -> None:
    """Set a frozen dataclass's fields to their validated values."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)
