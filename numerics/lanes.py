"""Eight doubles that kernels treat as one number, for the same work on eight vectors at once.

A sparse column is too short and too scattered for the processor's vector units. Across eight
vectors, held side by side as an array of shape (m, 8), each of its entries fills them. numba does
not find this by itself, so the type is spelled out: `load` and `store` move a row of such an array,
and ``+ - * /`` and the functions here act lane by lane.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns
from gaugebench.numerics.jit import kernel

intrinsic: Any = extending.intrinsic  # its types suppose that callers pass the first argument

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ROW_BYTES = 8 * LANES


def zeros(n_rows: int) -> Array:
    """Return an array of shape (n_rows, 8), each of whose rows is one cache line."""
    buffer = np.zeros((n_rows + 1) * LANES)
    skipped = -buffer.ctypes.data % _ROW_BYTES // buffer.itemsize
    return buffer[skipped : skipped + n_rows * LANES].reshape(n_rows, LANES)


def copy(array: Array) -> Array:
    """Return a copy of an array with eight columns, laid out as by `zeros`."""
    aligned = zeros(len(array))
    aligned[:] = array
    return aligned


class _Lanes(types.Type):
    """The type as numba knows it."""


_LANES = _Lanes("Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


def _is_side_by_side(array: Any) -> bool:
    return array.ndim == 2 and array.layout == "C" and array.dtype == types.float64


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Return a row of a C-ordered array with eight columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=8)

    return (_LANES(array, row), generate) if _is_side_by_side(array) else None


@intrinsic
def store(typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Overwrite a row of a C-ordered array with eight columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=8)

    return (types.void(array, row, _LANES), generate) if _is_side_by_side(array) else None


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """Return a number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _LANES(types.float64), generate


@intrinsic
def lane(typing: Any, lanes: Any, k: Any) -> Any:
    """Return the number in lane k."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(_LANES, types.intp), generate


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """Return the sum over the lanes, by adding one half to the other until one number is left."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        while (half := sums.type.count // 2) > 0:
            picks = ir.VectorType(ir.IntType(32), half)
            lower = builder.shuffle_vector(sums, sums, picks(list(range(half))))
            upper = builder.shuffle_vector(sums, sums, picks(list(range(half, 2 * half))))
            sums = builder.fadd(lower, upper)
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(_LANES), generate


@intrinsic
def larger(typing: Any, first: Any, second: Any) -> Any:
    """Return the larger number in each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _LANES(_LANES, _LANES), generate


@intrinsic
def is_nonzero(typing: Any, lanes: Any) -> Any:
    """Whether any lane is not zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.fcmp_unordered("!=", arguments[0], _VECTOR(None))
        bits = builder.bitcast(flags, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_LANES), generate


def _define(symbol: Any, instruction: str) -> None:
    """Let an arithmetic operator act on lanes."""

    @type_callable(symbol)
    def result_type(context: Any) -> Any:
        return lambda first, second: _LANES if first == second == _LANES else None

    @lower_builtin(symbol, _Lanes, _Lanes)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@kernel(inline=True)
def column_dot(
    values: Array, rows: Array, start: np.uint64, stop: np.uint64, vectors: Array
) -> Any:
    """Return the products of one column with eight vectors, from the parts of `Columns`.

    With the whole tuple, or a loop for each storage, numba would count references at every call.
    """
    total = spread(0.0)
    for i in range(start, stop):
        total = total + spread(values[i]) * load(vectors, rows[i] if rows.size else i - start)
    return total


@kernel
def correlate(columns: Columns, indices: Array, vectors: Array, out: Array) -> None:
    """Write some entries of A' times the first ``len(out)`` of eight vectors, a row for each."""
    values, rows, starts = columns.values, columns.rows, columns.starts
    n_columns = out.shape[1]
    n_in_fours = n_columns - n_columns % 4 if columns.is_dense else 0
    for j in range(0, n_in_fours, 4):  # dense columns share each load of the vectors
        A, B = values[starts[indices[j]] :], values[starts[indices[j + 1]] :]
        C, D = values[starts[indices[j + 2]] :], values[starts[indices[j + 3]] :]
        a = b = c = d = spread(0.0)
        for i in range(len(vectors)):
            row = load(vectors, i)
            a, b = a + spread(A[i]) * row, b + spread(B[i]) * row
            c, d = c + spread(C[i]) * row, d + spread(D[i]) * row
        for k in range(len(out)):
            out[k, j], out[k, j + 1] = lane(a, k), lane(b, k)
            out[k, j + 2], out[k, j + 3] = lane(c, k), lane(d, k)
    for j in range(n_in_fours, n_columns):
        column = np.uint64(indices[j])
        start, stop = np.uint64(starts[column]), np.uint64(starts[column + np.uint64(1)])
        products = column_dot(values, rows, start, stop, vectors)
        for k in range(LANES):  # a fixed count lets the lanes stay in a register
            if k < len(out):
                out[k, j] = lane(products, k)


def combine(columns: Columns, X: Array) -> Array:
    """Return AX for eight vectors. The caller counts the products."""
    images = zeros(columns.n_rows)
    _add_columns(columns, X, images)
    return images


@kernel
def _add_columns(columns: Columns, X: Array, images: Array) -> None:
    values, starts = columns.values, columns.starts
    n_in_fours = len(X) - len(X) % 4 if columns.is_dense else 0
    for j in range(0, n_in_fours, 4):  # dense columns share each load and store of the images
        A, B = values[starts[j] :], values[starts[j + 1] :]
        C, D = values[starts[j + 2] :], values[starts[j + 3] :]
        a, b, c, d = load(X, j), load(X, j + 1), load(X, j + 2), load(X, j + 3)
        for i in range(len(images)):
            image = load(images, i) + spread(A[i]) * a + spread(B[i]) * b
            store(images, i, image + spread(C[i]) * c + spread(D[i]) * d)
    for j in range(n_in_fours, len(X)):
        factors = load(X, j)
        if is_nonzero(factors):
            start, stop = np.uint64(starts[j]), np.uint64(starts[j + 1])
            for i in range(start, stop):
                row = i - start if columns.is_dense else columns.rows[i]
                store(images, row, load(images, row) + spread(values[i]) * factors)
