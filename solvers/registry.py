"""Solvers by name: built-in and installed ones, those in plugin files, and registered ones."""

import ast
import re
from collections.abc import Iterable
from dataclasses import fields, is_dataclass, replace
from itertools import product
from typing import Any, TypeVar

from gaugebench.problems.base import BaseProblem
from gaugebench.solvers.base import Solver, UnsupportedProblem, refusal
from gaugebench.solvers.defaults import ranking
from gaugebench.solvers.plugins import Registry

S = TypeVar("S", bound=type[Solver])

_WORDS = {"true": True, "false": False, "none": None, "inf": float("inf")}
_ALTERNATIVE = re.compile(r"""(?:'[^']*'|"[^"]*"|[^|])+""")  # a bar within quotes is text

SOLVERS: Registry[Solver] = Registry("gaugebench.solvers", Solver)
find = SOLVERS.find
load_plugins = SOLVERS.load_plugins


def register(solver: S) -> S:
    """Make a solver class available under its name. Works as a class decorator.

    Parameters
    ----------
    solver : subclass of Solver
        With a ``name`` that has no square brackets.

    Returns
    -------
    subclass of Solver
        The same class.

    Raises
    ------
    TypeError
        If it is not a subclass of `Solver`, or does not define ``iterate``.
    ValueError
        If it has no usable name, or another class has that name.
    """
    SOLVERS.register(solver)
    return solver


def names() -> list[str]:
    """Return the name of every known solver."""
    return sorted(SOLVERS.names())


def parse(spec: str) -> tuple[str, dict[str, Any]]:
    """Split ``name[option=value, ...]`` into the name and the options."""
    name, settings = _split(spec)
    return name, {option: _literal(text) for option, text in settings.items()}


def expand(spec: str) -> list[str]:
    """Return a spec for each combination of the values in ``name[option=first|second, ...]``."""
    if "|" not in spec:  # an experiment may read its specs in a way of its own
        return [spec]
    name, settings = _split(spec)
    axes = []
    for option, text in settings.items():
        values = _ALTERNATIVE.findall(text)
        if "|".join(values) != text or any(map(str.isspace, values)):
            raise ValueError(f"the option {option!r} in {spec!r} has an empty value beside a |")
        axes.append([f"{option}={value.strip()}" for value in values or [text]])
    if all(len(axis) == 1 for axis in axes):
        return [spec]
    return list(dict.fromkeys(f"{name}[{', '.join(choice)}]" for choice in product(*axes)))


def _split(spec: str) -> tuple[str, dict[str, str]]:
    """Return the name, and the text of each option's value."""
    match = re.fullmatch(r"([^\[\]]+?)\s*(?:\[(.*)\])?", spec.strip())
    if match is None:
        raise ValueError(f"cannot read the solver {spec!r}: write name or name[option=value]")
    name, settings = match.groups(default="")
    options = {}
    for setting in re.split(r",(?=\s*\w+\s*=)", settings):  # a value may hold commas too
        if not setting.strip():
            continue
        option, equals, text = map(str.strip, setting.partition("="))
        if not equals:
            raise ValueError(f"cannot read the option {setting!r} in {spec!r}: write option=value")
        options[option] = text
    return name, options


def _literal(text: str) -> Any:
    """Read an option's value as Python would, or else keep it as text."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def create(solver: str | Solver | type[Solver], /, **options: Any) -> Solver:
    """Return a solver from its name, spec, class or instance, with ``options`` set."""
    if isinstance(solver, str):
        name, written = parse(solver)
        solver = find(name)
        options = written | options
    cls = solver if isinstance(solver, type) else type(solver)
    if not issubclass(cls, Solver):
        raise TypeError(f"solver must be a name or a Solver, got {solver!r}")
    method: Any = solver
    known = [field.name for field in fields(method)] if is_dataclass(method) else []
    for option in options:
        if option not in known:
            raise ValueError(
                f"unknown option {option!r} for {solver.name}; "
                f"its options are: {', '.join(known) or 'none'}"
            )
    if isinstance(solver, type):
        return solver(**options)
    return replace(method, **options) if options else solver


def best_for(problem: BaseProblem, options: Iterable[str] = ()) -> Solver:
    """Return the best built-in solver for the problem, which is to be given ``options``.

    Callers pass a solver's options without naming it, so one that has them all comes first.
    """
    specs = sorted(ranking(problem), key=lambda spec: _lacks_any(spec, options))
    reasons = []
    for spec in specs:
        solver = create(spec)
        reason = refusal(solver, problem)
        if reason is None:
            return solver
        reasons.append(f"{solver.name} {reason}")
    raise UnsupportedProblem("no default solver supports this problem: " + "; ".join(reasons))


def _lacks_any(spec: str, options: Iterable[str]) -> bool:
    return any(not hasattr(create(spec), option) for option in options)
