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
        function.__qualname__ += "_" + _fingerprint(function.__module__)
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no cache folder is writable
            return numba.njit(**options)(function)

    return decorate if function is None else decorate(function)


def formula(function: F) -> F:
    """Leave a function as plain Python, but let kernels call it too.

    One formula then serves arrays in NumPy code and scalars in compiled loops.
    """
    _compiled_modules.add(function.__module__)
    return register_jitable(error_model="numpy")(function)


@cache
def _fingerprint(module: str) -> str:
    """Hash a module's source with that of every compiled module it draws on."""
    namespace = vars(sys.modules[module])
    origins = {getattr(value, "__module__", None) for value in namespace.values()}
    digest = hashlib.sha256(Path(namespace["__file__"]).read_bytes())
    for origin in sorted(_compiled_modules.intersection(origins) - {module}):
        digest.update(_fingerprint(origin).encode())
    return digest.hexdigest()[:12]
