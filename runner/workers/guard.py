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

    What the problem itself caches serves its certificates, and stays.
    """
    for part in parts:
        if not isinstance(part, BaseProblem):
            for name in _computed_on_demand(part.__class__):
                _fields(part).pop(name, None)


class Seal:
    """Remembers the numbers in a problem's parts.

    Their arrays are read-only, but compiled code can ignore that, and Python can undo it.
    """

    def __init__(self, parts: Iterable[Any]) -> None:
        self._held = [
            (part, name, value)
            for part in parts
            for name, value in _fields(part).items()
            if _is_read_only(value) or (_is_setting(value) and not name.startswith("_"))
        ]
        self._checksums = self._sum()

    def broken(self) -> bool:
        """Whether any has since been overwritten or, in a built-in part, replaced.

        A user's own loss or atoms may rebind its attributes, say to count or time its calls.
        """
        replaced = any(
            _fields(part).get(name) is not value
            for part, name, value in self._held
            if _is_built_in(type(part)) or sparse.issparse(part)
        )
        return replaced or self._sum() != self._checksums

    def _sum(self) -> list[int]:
        return [_checksum(value) for *_, value in self._held if isinstance(value, np.ndarray)]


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
    """Name a class's cached properties, but for those whose value a constructor knows."""
    cached, known = set(), set[str]()
    for members in map(vars, kind.__mro__):
        cached |= {name for name, member in members.items() if isinstance(member, cached_property)}
        for constructor in members.get("__init__"), members.get("__post_init__"):
            known.update(getattr(getattr(constructor, "__code__", None), "co_names", ()))
    return frozenset(cached - known)
