"""Methods of a Python object, compiled so that kernels call them through a pointer.

A kernel that takes a `MethodPointer` is compiled once, and then serves every class. Were it
specialised instead, each mix of a loss, a penalty and a sparsifier would take seconds to compile.
numba's own first-class functions would do, but cost tens of microseconds at each call from Python.

The method must be a `formula` that reads only numbers from ``self``.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import cfunc, from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic

from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import compile_cached, fingerprint, kernel

_MOST_PARAMETERS = 3
_VECTOR = types.CPointer(types.float64)


class MethodPointer(NamedTuple):
    """The address of a method's machine code, and the numbers that it reads from ``self``.

    It is valid in this process only.
    """

    address: int
    parameters: tuple[float, ...]


def scalar_pointer(method: Any) -> MethodPointer:
    """Compile a bound method of one number, for `call`."""
    return _pointer(method, _at_a_number)


def entrywise_pointer(method: Any) -> MethodPointer:
    """Compile a bound method of two numbers, for `call_entrywise`."""
    return _pointer(method, _over_vectors)


@kernel(inline=True)
def call(method: MethodPointer, argument: float) -> float:
    """Return method(argument)."""
    return _call(method.address, method.parameters, (float(argument),))


@kernel
def call_entrywise(method: MethodPointer, first: Array, second: Array, out: Array) -> None:
    """Set out[i] = method(first[i], second[i]), for contiguous vectors of doubles."""
    arguments = first.ctypes.data, second.ctypes.data, out.ctypes.data, out.size
    _call(method.address, method.parameters, arguments)


def _at_a_number(method: Any) -> tuple[Any, tuple[Any, ...]]:
    def wrapper(self: Any, argument: float) -> float:
        return method(self, argument)

    return wrapper, (types.float64,)


def _over_vectors(method: Any) -> tuple[Any, tuple[Any, ...]]:
    """The loop lies behind the pointer, where the compiler can vectorise it."""

    def wrapper(self: Any, first: Any, second: Any, out: Any, size: int) -> float:
        for i in range(size):
            out[i] = method(self, first[i], second[i])
        return 0.0

    return wrapper, (_VECTOR, _VECTOR, _VECTOR, types.intp)


def _pointer(method: Any, wrap: Callable[..., Any]) -> MethodPointer:
    owner, function = method.__self__, method.__func__
    names = tuple(name for name in function.__code__.co_names if hasattr(owner, name))
    if len(names) > _MOST_PARAMETERS:
        raise TypeError(f"{function.__qualname__} reads more than {_MOST_PARAMETERS} parameters")
    parameters = [float(getattr(owner, name)) for name in names]
    padding = [0.0] * (_MOST_PARAMETERS - len(names))
    return MethodPointer(_compile(function, names, wrap).address, (*parameters, *padding))


@cache
def _compile(function: Any, names: tuple[str, ...], wrap: Callable[..., Any]) -> Any:
    """In machine code, ``self`` is a record whose fields are the parameters."""
    record = from_dtype(np.dtype([(name, float) for name in names]))
    wrapper, argument_types = wrap(function)
    wrapper.__qualname__ = f"{function.__qualname__}_{fingerprint(function.__module__)}"
    signature = types.float64(record, *argument_types)
    return compile_cached(cfunc, wrapper, signature, error_model="numpy")


def _emit_call(typing: Any, address: Any, parameters: Any, arguments: Any) -> Any:
    """Call the C function at an address, with a pointer to the parameters and the arguments."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        record = cgutils.alloca_once_value(builder, values[1])
        operands = [record, *cgutils.unpack_tuple(builder, values[2])]
        function_type = ir.FunctionType(ir.DoubleType(), [operand.type for operand in operands])
        return builder.call(builder.inttoptr(values[0], function_type.as_pointer()), operands)

    return types.float64(address, parameters, arguments), generate


_call: Any = intrinsic(_emit_call)  # Callers leave out the first argument, which numba supplies.
