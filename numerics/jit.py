"""The decorators through which all numba code is compiled."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
from numba import extending
from numba.core import event
from numba.core.types import BaseNamedTuple
from numba.core.typing.templates import make_overload_method_template

from gaugebench.numerics.compile_notice import CompileNotice
from gaugebench.numerics.kernel_cache import load_lightly

F = TypeVar("F", bound=Callable[..., Any])
C = TypeVar("C", bound=type)

_compiled_modules: set[str] = set()
_formulas: set[Callable[..., Any]] = set()
event.register("numba:compile", CompileNotice(_compiled_modules))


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
        "no_cfunc_wrapper": True,  # it serves only kernels that are passed as values
    }

    def decorate(function: Any) -> Any:
        _compiled_modules.add(function.__module__)
        # numba names a cache file after the function and watches that function's file alone.
        function.__qualname__ += "_" + fingerprint(function.__module__)
        dispatcher = compile_cached(numba.njit, function, **options)
        load_lightly(dispatcher)
        return dispatcher

    return decorate if function is None else decorate(function)


def formula(function: F) -> F:
    """Leave a function as plain Python, but let kernels call it too.

    One formula then serves arrays in NumPy code and scalars in compiled loops.
    """
    _compiled_modules.add(function.__module__)
    _formulas.add(function)
    return extending.register_jitable(error_model="numpy")(function)


def compiled_methods(cls: C) -> C:
    """Leave a NamedTuple's public methods as plain Python, but let kernels call them too.

    A kernel is compiled afresh for each class that it is given, so classes whose methods share
    a name are interchangeable in it. Import the classes by name into the kernel's module.
    """
    _compiled_modules.add(cls.__module__)
    for name, member in vars(cls).items():
        if inspect.isfunction(member) and not name.startswith("_"):
            _register_method(cls, name)
    return cls


def _register_method(cls: type, name: str) -> None:
    """Do what numba's ``overload_method`` does, for one class.

    That decorator would claim the name on every NamedTuple, hiding other classes' fields and
    imposing one signature on their methods.
    """

    @wraps(getattr(cls, name))  # numba reads the method's signature from here.
    def look_up(self: Any, *arguments: Any, **keywords: Any) -> Any:
        return getattr(self.instance_class, name)

    extending.overload(look_up, strict=False, jit_options={"error_model": "numpy"})(look_up)
    on_every_tuple: Any = make_overload_method_template(BaseNamedTuple, name, look_up, "never")

    @extending.infer_getattr
    class OnThisClass(on_every_tuple):
        def resolve(self, owner: Any, attribute: str) -> Any:
            return super().resolve(owner, attribute) if owner.instance_class is cls else None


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
