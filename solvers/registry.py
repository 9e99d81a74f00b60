"""Solvers by name: built-in and installed ones, those in plugin files, and registered ones."""

import ast
import re
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.base import BaseProblem
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Solver, UnsupportedProblem, refusal
from gaugebench.solvers.plugins import Registry

S = TypeVar("S", bound=type[Solver])

_BEST_FIRST = (
    "lp-global",
    "working-set",
    "hybrid-fw-gp[line_search=True]",
    "fista",
    "level-set",
    "pairwise-cg",
    "rp-cgm[line_search=True]",
    "fc-cg",
)

SOLVERS: Registry[Solver] = Registry("gaugebench.solvers", Solver)
find, load_plugins = SOLVERS.find, SOLVERS.load_plugins


def register(solver: S) -> S:
    """Make a solver class available under its name. Works as a class decorator."""
    SOLVERS.register(solver)
    return solver


def names() -> list[str]:
    """Return the name of every known solver."""
    return sorted(SOLVERS.names())


def parse(spec: str) -> tuple[str, dict[str, Any]]:
    """Split ``name[option=value, ...]`` into the name and the options."""
    match = re.fullmatch(r"([^\[\]]+?)\s*(?:\[(.*)\])?", spec.strip())
    if match is None:
        raise ValueError(f"cannot read the solver {spec!r}: write name or name[option=value]")
    options = {}
    for setting in filter(str.strip, re.split(r",(?=\s*\w+\s*=)", match[2] or "")):
        option, equals, text = map(str.strip, setting.partition("="))
        if not equals:
            raise ValueError(f"cannot read the option {setting!r} in {spec!r}: write option=value")
        options[option] = _literal(text)
    return match[1], options


def _literal(text: str) -> Any:
    words = {"true": True, "false": False, "none": None, "inf": float("inf")}
    try:
        return words[text.lower()] if text.lower() in words else ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def create(solver: str | Solver | type[Solver], /, **options: Any) -> Solver:
    """Return a solver from its name, spec, class or instance, with ``options`` set."""
    if isinstance(solver, str):
        name, written = parse(solver)
        solver, options = find(name), {**written, **options}
    if not issubclass(solver if isinstance(solver, type) else type(solver), Solver):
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


def best_for(problem: BaseProblem) -> Solver:
    """Return the best built-in solver that supports the problem."""
    reasons = []
    for name in sorted(_BEST_FIRST, key=lambda name: name == "fista" and _has_dear_prox(problem)):
        solver = create(name)
        if (reason := refusal(solver, problem)) is None:
            return solver
        reasons.append(f"{solver.name} {reason}")
    raise UnsupportedProblem("no default solver supports this problem: " + "; ".join(reasons))


def _has_dear_prox(problem: BaseProblem) -> bool:
    """Whether each prox is a root search over another iterative method."""
    overlapping = isinstance(problem.atoms, Groups) and problem.atoms.overlapping
    if not (overlapping and isinstance(problem, Problem)):
        return False
    return not (problem.penalty.is_linear or isinstance(problem.penalty, Ball))
