"""Conversion of the lists, tables and integer arrays that users pass to an atomic set."""

from collections.abc import Callable
from functools import wraps
from inspect import isfunction
from typing import Any

from gaugebench.numerics.points import in_double

_TAKE_ONE_POINT = {"expose", "support", "gauge", "decompose", "exposed", "span", "prox", "project"}
_TAKE_ONE_POINT |= {"scores", "magnitudes", "face", "peaks", "spectrum", "split"}  # in subclasses
_TAKE_ONE_POINT |= {"penalised_support"}


def accept_array_likes(cls: type) -> None:
    """Let the public methods that a class defines take any array-like where they take a point."""
    for name, method in list(vars(cls).items()):
        if isfunction(method) and name in _TAKE_ONE_POINT:
            setattr(cls, name, _converting(method, 1))
        elif isfunction(method) and name == "alignment_residual":
            setattr(cls, name, _converting(method, 2))


def _converting(method: Callable[..., Any], count: int) -> Callable[..., Any]:
    """Wrap a method so that its first ``count`` arguments pass through `in_double`."""
    names = method.__code__.co_varnames[1 : 1 + count]

    @wraps(method)
    def converted(self: Any, *args: Any, **keywords: Any) -> Any:
        if keywords:
            keywords |= {key: in_double(key, keywords[key]) for key in names if key in keywords}
        points = map(in_double, names, args)
        return method(self, *points, *args[len(names) :], **keywords)

    return converted
