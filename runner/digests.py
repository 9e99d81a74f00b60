"""Digests of Python values, which agree between two processes that hold the same code and data."""

import hashlib
from collections.abc import Collection, Mapping
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PLAIN = type(None), bool, int, float, complex, str, bytes, np.generic, type(...)
_CACHING_PACKAGES = "gaugebench", "scipy"  # their objects' private attributes are caches


class Digester:
    """Digests the values in one module.

    Parameters
    ----------
    module : str
        A class from any other module counts by its name alone.
    with_state : bool
        Whether the contents of lists, dicts and objects count, besides code and constants.
    rewritten : collection of str
        The modules whose bytecode an import hook made. Their functions count by name and line.
    """

    def __init__(self, module: str, with_state: bool, rewritten: Collection[str]) -> None:
        self._module = module
        self._with_state = with_state
        self._rewritten = rewritten
        self._seen: dict[int, tuple[Any, str]] = {}  # the values are held, so that no id is reused

    def digest(self, value: Any) -> str:
        """Return a short hash of a value."""
        digest = self._visit((value,))
        self._seen.clear()
        return digest

    def _visit(self, value: Any) -> str:
        if type(value) in _PLAIN or isinstance(value, np.generic):
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"
            try:
                parts = [self._visit(part) for part in self._parts(value)]
            except Exception:  # it cannot be looked into, like an open file
                parts = []
            if isinstance(value, set | frozenset):
                parts.sort()
            text = repr([type(value).__qualname__, *parts])
            self._seen[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()[:16]
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Collection[Any]:
        """Return what a value consists of."""
        if isinstance(value, tuple | frozenset):
            return value
        if isinstance(value, ModuleType):
            return [value.__name__]
        if isinstance(value, type):
            return self._class_parts(value)
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, CodeType):  # without lines, so that editing a comment changes nothing
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, cached_property):
            return [value.func]
        if hasattr(value, "__wrapped__"):  # a compiled, cached, static or class method
            return [value.__wrapped__]
        return self._state(value) if self._with_state else ()

    def _class_parts(self, cls: type) -> list[Any]:
        parts: list[Any] = [cls.__module__, cls.__qualname__]
        if cls.__module__ == self._module:
            parts += [base.__qualname__ for base in cls.__bases__]
            parts += [(n, vars(cls)[n]) for n in sorted(vars(cls)) if matters(n, vars(cls)[n])]
        return parts

    def _function_parts(self, function: FunctionType) -> list[Any]:
        code = function.__code__
        if function.__globals__.get("__name__") in self._rewritten:
            return [function.__qualname__, code.co_firstlineno]
        keywords = tuple((function.__kwdefaults__ or {}).items())
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        return [code, function.__defaults__, keywords, *enclosed]

    def _state(self, value: Any) -> Collection[Any]:
        if isinstance(value, list | set):
            return value
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, np.ndarray):
            if value.dtype.hasobject:
                return value.shape, value.tolist()
            return value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).digest()
        recipe = value.__reduce_ex__(4)  # as pickle would rebuild it
        if isinstance(recipe, str):
            return [recipe]
        maker, arguments, *optional = recipe
        state, *contents = optional or [None]
        if isinstance(state, dict):
            state = {name: v for name, v in state.items() if not _is_cache(type(value), name)}
        return maker, arguments, state or None, *(list(items or ()) for items in contents[:2])


def matters(name: str, value: Any) -> bool:
    """Whether an attribute of a module or a class is its author's, and not Python's bookkeeping."""
    is_special = name.startswith(("__", "_abc_")) or not name.isidentifier()
    return not is_special or (isinstance(value, FunctionType) and name != "__annotate__")


def _is_cache(kind: type, attribute: str) -> bool:
    if isinstance(getattr(kind, attribute, None), cached_property):
        return True
    return attribute.startswith("_") and kind.__module__.partition(".")[0] in _CACHING_PACKAGES
