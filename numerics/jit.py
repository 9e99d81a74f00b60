"""The two decorators through which all numba code is compiled."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

_compiled_modules: set[str] = set()
_formulas: set[Callable[..., Any]] = set()


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(*, reorder: bool = False, inline: bool = False) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, *, reorder: bool = False, inline: bool = False) -> Any:
    """Compile a function on first use, and keep the machine code on disk where possible.

    ``reorder`` lets the compiler regroup sums so that it can vectorise them; NaN and infinity
    keep their meaning. ``inline`` pastes the body into its callers. Import the kernels that a
    kernel calls by name, at the top of its module: that is how edits to them are noticed.
    """
    options: dict[str, Any] = {
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract"} if reorder else False,
        "forceinline": inline,
    }

    def decorate(function: Any) -> Any:
        _compiled_modules.add(function.__module__)
        # numba names a cache file after the function and watches that function's file alone.
        function.__qualname__ += "_" + fingerprint(function.__module__)
        return compile_cached(numba.njit, function, **options)

    return decorate if function is None else decorate(function)


def formula(function: F) -> F:
    """Leave a function as plain Python, but let kernels call it too.

    One formula then serves arrays in NumPy code and scalars in compiled loops.
    """
    _compiled_modules.add(function.__module__)
    _formulas.add(function)
    return register_jitable(error_model="numpy")(function)


def is_formula(function: Callable[..., Any]) -> bool:
    """Whether kernels can call a function."""
    return function in _formulas


def compile_cached(compiler: Any, function: Any, *signature: Any, **options: Any) -> Any:
    """Apply one of numba's decorators, with a cache on disk where a folder is writable."""
    try:
        return compiler(*signature, cache=True, **options)(function)
    except RuntimeError:
        return compiler(*signature, **options)(function)


@cache
def fingerprint(module: str) -> str:
    """Hash a module's source with that of every compiled module it draws on."""
    namespace = vars(sys.modules[module])
    origins = {getattr(value, "__module__", None) for value in namespace.values()}
    digest = hashlib.sha256(Path(namespace["__file__"]).read_bytes())
    for origin in sorted(_compiled_modules.intersection(origins) - {module}):
        digest.update(fingerprint(origin).encode())
    return digest.hexdigest()[:12]
