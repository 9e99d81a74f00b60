"""Options that are given several values: `compare` takes every combination, others the last."""

import sys
from collections.abc import Mapping, Sequence
from copy import copy
from inspect import Parameter
from itertools import product
from typing import Annotated, Any, TypeVar, get_args

T = TypeVar("T")

AXES = "weight", "fraction", "radius", "p", "ridge", "delta"  # the options that may be repeated


def repeatable(parameter: Parameter, advertised: bool) -> Parameter:
    """Make Typer collect every value of a number's option, where it would keep only the last."""
    option = copy(get_args(parameter.annotation)[1])
    option.metavar = "<float>"  # each use takes one number, not a list
    if advertised:
        text, bracket, default = option.help.partition(" [")
        option.help = f"{text} Repeatable.{bracket}{default}"
    return parameter.replace(annotation=Annotated[list[float] | None, option])


def combinations(values: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return a copy of the options for each distinct choice of one value on every axis."""
    choices = [dict.fromkeys(values[axis] or [None]) for axis in AXES]
    return [{**values, **dict(zip(AXES, choice, strict=True))} for choice in product(*choices)]


def last(option: str, values: Sequence[T] | None) -> T | None:
    """Return an option's last value, with a warning if that drops others."""
    if not values:
        return None
    if len(set(values)) > 1:
        print(
            f"warning: --{option} has {len(set(values))} values, and only the last is used: "
            f"{values[-1]}. `gaugebench compare` runs them all",
            file=sys.stderr,
        )
    return values[-1]
