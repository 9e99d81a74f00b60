"""Keeping a problem the same for every solver: nothing cached beforehand, nothing overwritten."""

import zlib
from collections.abc import Iterable
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gaugebench.numerics.checks import Array
from gaugebench.problems.base import BaseProblem


def parts_of(problem: BaseProblem) -> list[Any]:
    """Return the problem with its losses, operators, atoms and sparse matrices, at any depth."""
    found: dict[int, Any] = {}
    queue: list[Any] = [problem]
    while queue:
        part = queue.pop()
        if isinstance(part, tuple | list):
            queue += part
        elif id(part) not in found and (_is_part(part) or sparse.issparse(part)):
            found[id(part)] = part
            queue += _fields(part).values()
    return list(found.values())


def forget_cached(parts: Iterable[Any]) -> None:
    """Drop results such as ``squared_norm``, so that a solver pays for those it uses.

    What the problem itself caches serves its certificates, which the wall time includes.
    """
    for part in parts:
        for name in _computed_on_demand(part.__class__):
            _fields(part).pop(name, None)


class Snapshot:
    """Remembers the numbers in a problem's parts, to tell whether a solver changed them.

    Their arrays are read-only, but compiled code can ignore that, and Python can undo it.
    """

    def __init__(self, parts: Iterable[Any]) -> None:
        self._attributes = [
            (part, name, value)
            for part in parts
            for name, value in _fields(part).items()
            if _is_read_only(value) or (_is_setting(value) and not name.startswith("_"))
        ]
        self._checksums = self._take_checksums()

    def changed(self) -> bool:
        """Whether any has since been overwritten or, in a built-in part, replaced.

        A user's own loss or atoms may rebind its attributes, say to count or time its calls.
        """
        replaced = any(
            _fields(part).get(name) is not value
            for part, name, value in self._attributes
            if _is_built_in(type(part)) or sparse.issparse(part)
        )
        return replaced or self._take_checksums() != self._checksums

    def _take_checksums(self) -> list[int]:
        return [
            _checksum(value) for _, _, value in self._attributes if isinstance(value, np.ndarray)
        ]


def _fields(part: Any) -> dict[str, Any]:
    return getattr(part, "__dict__", {})


def _is_setting(value: Any) -> bool:
    return isinstance(value, float) or _is_part(value) or sparse.issparse(value)


def _is_read_only(value: Any) -> bool:
    return isinstance(value, np.ndarray) and not value.flags.writeable


def _checksum(array: Array) -> int:
    return zlib.crc32(np.ravel(array, order="K").data)


def _is_part(value: Any) -> bool:
    return any(map(_is_built_in, type(value).__mro__))


def _is_built_in(kind: type) -> bool:
    return kind.__module__.startswith(("gaugebench.problems.", "gaugebench.numerics."))


@cache
def _computed_on_demand(kind: type) -> frozenset[str]:
    """Name a class's cached properties, but for those whose value a constructor may have set."""
    cached: set[str] = set()
    named_in_constructor: set[str] = set()
    for cls in kind.__mro__:
        for name, member in vars(cls).items():
            if isinstance(member, cached_property):
                cached.add(name)
            elif name in ("__init__", "__post_init__") and hasattr(member, "__code__"):
                named_in_constructor.update(member.__code__.co_names)
    return frozenset(cached - named_in_constructor)
