"""Exceptions in words, with the file and line if they arose in a plugin's code."""

import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from traceback import walk_tb
from typing import Any

_LONGEST_MESSAGE = 2000  # characters


def describe(error: BaseException) -> str:
    """Return an exception's type and message, and any place in a plugin where it arose."""
    words = f"{type(error).__name__}: {error}".removesuffix(": ")[:_LONGEST_MESSAGE]
    place = _place(culprit(error) or error)
    return f"{words} ({place})" if place else words


def culprit(error: BaseException | None) -> BaseException | None:
    """Return the exception, or the one behind it, that passed through a plugin's code."""
    seen = []
    while error is not None and not isinstance(error, KeyboardInterrupt) and error not in seen:
        if _place(error):
            return error
        seen.append(error)
        error = error.__cause__ if error.__suppress_context__ else error.__context__
    return None


@contextmanager
def blamed_on(cls: type) -> Iterator[None]:
    """Place a complaint about what a plugin's class has returned at the line that defines it."""
    try:
        yield
    except (TypeError, ValueError) as error:
        with suppress(KeyError, OSError, TypeError):  # a class may have no module, or no source
            file = inspect.getfile(cls)
            if _is_a_plugins(file, vars(sys.modules[cls.__module__])):
                _, line = inspect.getsourcelines(cls)
                vars(error)["plugin_place"] = f"{file}, line {line}, in {cls.__name__}"
        raise


def is_installed(path: Path) -> bool:
    """Whether a file belongs to an installed distribution, as opposed to a user's own folder."""
    beside_numpy = path.is_relative_to(_folder_of_libraries())
    return beside_numpy or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


@cache
def _folder_of_libraries() -> Path:
    numpy: Any = find_spec("numpy")  # not imported, so that ``--help`` is quick
    return Path(numpy.origin).parents[1]


def _place(error: BaseException) -> str | None:
    """Return the innermost line of a plugin that an exception passed through, or is blamed on."""
    if isinstance(error, SyntaxError) and error.filename and Path(error.filename).is_file():
        return f"{error.filename}, line {error.lineno}"  # it never ran, so it has no frame
    for frame, line in reversed(list(walk_tb(error.__traceback__))):
        if _is_a_plugins(frame.f_code.co_filename, frame.f_globals):
            return f"{frame.f_code.co_filename}, line {line}, in {frame.f_code.co_name}"
    return vars(error).get("plugin_place")


def _is_a_plugins(file: str, names: dict[str, Any]) -> bool:
    """Whether code is the user's own or an installed plugin's, and not ours or a library's."""
    package = (names.get("__package__") or names.get("__name__") or "").partition(".")[0]
    is_generated = file.startswith("<")  # as a dataclass's __init__ is
    if is_generated or package == "gaugebench" or package in sys.stdlib_module_names:
        return False
    return not is_installed(Path(names.get("__file__") or file)) or package in _plugin_packages()


@cache
def _plugin_packages() -> set[str]:
    installed = entry_points()
    groups = [group for group in installed.groups if group.startswith("gaugebench.")]
    return {e.module.partition(".")[0] for group in groups for e in installed.select(group=group)}
