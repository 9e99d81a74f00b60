"""The boundary with users' code, across which arrays pass only as copies.

Fast code often writes into its input, or returns the same buffer at every call. Either would
silently change an array that a solver or a certificate still needs.
"""

from collections.abc import Callable, Iterable
from functools import wraps
from inspect import getattr_static
from numbers import Number
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from gaugebench.numerics.checks import Array, double_type
from gaugebench.numerics.jit import is_formula
from gaugebench.numerics.points import Factored

_IMAGINARY_ROUNDING = 1e-5  # what a real filter may keep from an FFT in single precision


def copied(value: Any) -> Any:
    """Return a writable copy of an array, or of a list or tuple of them; anything else as it is."""
    if isinstance(value, np.ndarray) or sparse.issparse(value):
        return value.copy()
    if type(value) in (list, tuple):
        return type(value)(map(copied, value))
    return value


def adopted(result: Any) -> Any:
    """Return what users' code gave for an array as a new one, in double precision."""
    if result is None or isinstance(result, Number | Factored):
        return result
    if isinstance(result, LinearOperator):
        return InsulatedOperator(result)
    if sparse.issparse(result):
        return result.astype(double_type(result.dtype))
    array = np.asarray(result)
    return np.array(array, double_type(array.dtype), order="C")


def insulate(cls: type, names: Iterable[str], take: Callable[[Any], Any] = adopted) -> None:
    """Let the named methods work on copies, and ``take`` their results, where users wrote them."""
    for name in names:
        member = getattr_static(cls, name, None)  # which may come from a mixin
        function = getattr(member, "__func__", member)
        if not callable(function) or _is_trusted(function):
            continue
        method: Any = _on_copies(function, take)
        if isinstance(member, classmethod):
            method = classmethod(method)
        elif isinstance(member, staticmethod) or not hasattr(member, "__get__"):
            method = staticmethod(method)
        setattr(cls, name, method)


def _is_trusted(function: Callable[..., Any]) -> bool:
    package = str(getattr(function, "__module__", None)).partition(".")[0]
    return package == "gaugebench" or is_formula(function) or hasattr(function, "_is_insulated")


def _on_copies(function: Callable[..., Any], take: Callable[[Any], Any]) -> Callable[..., Any]:
    @wraps(function)
    def insulated(*arguments: Any, **keywords: Any) -> Any:
        keywords = {name: copied(value) for name, value in keywords.items()}
        return take(function(*map(copied, arguments), **keywords))

    vars(insulated)["_is_insulated"] = True
    return insulated


class InsulatedOperator(LinearOperator):
    """A user's operator in double precision, which is given one new flat vector at a time.

    Blocks go column by column, since SciPy's own ``matmat`` stacks its results only after the last
    call, when a reused buffer has overwritten the others.
    """

    def __init__(self, operator: LinearOperator) -> None:
        self._operator = operator
        super().__init__(complex if _is_complex(operator) else float, operator.shape)

    def _matvec(self, x: Array) -> Array:
        return self._product(self._operator.matvec, x, self.shape[0])

    def _rmatvec(self, u: Array) -> Array:
        return self._product(self._users_adjoint, u, self.shape[1])

    _matmat = _matvec
    _rmatmat = _rmatvec

    def _users_adjoint(self, u: Array) -> Array:
        try:
            return self._operator.rmatvec(u)
        except NotImplementedError:  # a subclass may define its transpose alone
            return np.conj(self._operator.T.matvec(u.conj()))

    def _product(self, multiply: Callable[[Array], Array], v: Array, size: int) -> Array:
        if v.ndim == 2:
            images = np.empty((size, v.shape[1]), double_type(self.dtype, v.dtype), order="F")
            for k, column in enumerate(v.T):
                images[:, k] = self._product(multiply, column, size)
            return images
        is_real = self.dtype.kind == "f"
        if is_real and v.dtype.kind == "c":  # a real buffer would drop the imaginary part
            real, imaginary = (self._product(multiply, part, size) for part in (v.real, v.imag))
            return real + 1j * imaginary
        image = np.asarray(multiply(np.array(v, self.dtype)))
        return np.array(image.real if is_real else image, self.dtype).reshape(size)


def _is_complex(operator: LinearOperator) -> bool:
    """Whether it is declared complex, or proves so: a declared type may be absent or untrue."""
    declared = double_type(operator.dtype)
    x = np.random.default_rng(0).standard_normal(operator.shape[1]).astype(declared)
    image = np.asarray(operator.matvec(x))
    if declared.kind == "c" or image.dtype.kind != "c":
        return declared.kind == "c"
    return bool(np.abs(image.imag).max() > _IMAGINARY_ROUNDING * np.abs(image).max())
