"""What a program's command refers to: its executable and its scripts."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from inspect import get_annotations
from pathlib import Path
from typing import Any, NamedTuple


class Command(NamedTuple):
    """A command as it runs in the working folder, and the original of each file copied there."""

    words: list[str]
    scripts: dict[str, Path]


def resolve(program: Any) -> Command:
    """Find the files that a `Program` names in its ``command`` and its ``files``."""
    executable, *arguments = _words(program, "command") or [""]
    if not executable:
        raise TypeError(f'{type(program).__name__} needs a command, such as ("Rscript", "fit.R")')
    home = _home(type(program), "command")
    if Path(executable).name != executable:  # a path, and not a name to look for on PATH
        executable = str(home / Path(executable).expanduser())  # links stay, or a venv is lost
    words, scripts = [executable], {}
    for word in arguments:
        if _is_file(home / word):
            scripts[_copy_of(word)] = home / word
            word = _copy_of(word)
        words.append(word)
    home = _home(type(program), "files")
    for word in _words(program, "files"):
        scripts |= _files_at(home / word, _copy_of(word))
    return Command(words, scripts)


def _words(program: Any, attribute: str) -> list[str]:
    words = getattr(program, attribute, ())
    is_sequence = isinstance(words, Sequence) and not isinstance(words, str)
    if not (is_sequence and all(isinstance(word, str | os.PathLike) for word in words)):
        raise TypeError(
            f"{type(program).__name__}.{attribute} must be a tuple of strings, "
            f"as no shell splits it, but it is {words!r}"
        )
    return [os.fspath(word) for word in words]


def _home(cls: type, attribute: str) -> Path:
    """Return the folder of the file that sets an attribute; in a notebook, the current folder."""
    owner = next(c for c in cls.__mro__ if attribute in vars(c) or attribute in get_annotations(c))
    file = getattr(sys.modules.get(owner.__module__), "__file__", None)
    return Path(file).absolute().parent if file else Path.cwd()


def _is_file(path: Path) -> bool:
    with suppress(OSError):  # an argument may be code, and too long for a name
        return path.is_file()
    return False


def _copy_of(word: str) -> str:
    """Return a copy's path: the same if that stays inside the working folder, or else its name."""
    path = Path(word)
    return path.name if path.is_absolute() or ".." in path.parts else word


def _files_at(original: Path, copy: str) -> dict[str, Path]:
    if original.is_file():
        return {copy: original}
    if not original.is_dir():
        raise FileNotFoundError(f"a program's files include {original}, which does not exist")
    inside = (path for path in sorted(original.rglob("*")) if path.is_file())
    return {(copy / path.relative_to(original)).as_posix(): path for path in inside}
