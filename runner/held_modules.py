"""The modules that a caller holds in memory, to be checked against a worker's fresh imports.

A worker imports each module from its file. So it knows nothing of a global that the caller has
rebound or a function that it has patched, and it sees edits made since the caller's import.
"""

import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from gaugebench.runner.digests import Digester, matters
from gaugebench.runner.pickling import Pickled, Unpickler
from gaugebench.solvers.plugin_errors import is_installed


@dataclass(frozen=True)
class HeldModule:
    """The digest of each of a module's attributes in the caller, and how they were taken."""

    name: str
    file: str
    digests: dict[str, str]
    digester: Digester

    def differences(self) -> list[str]:
        """Return the attributes that are not the same in this process."""
        module = import_module(self.name)
        return [
            name
            for name, digest in self.digests.items()
            if not hasattr(module, name) or self.digester.digest(getattr(module, name)) != digest
        ]


def held_modules(pickles: Iterable[Pickled], core: Iterable[str]) -> list[HeldModule]:
    """Describe the loaded modules that some studies and solvers depend on.

    All of a user's module counts. Installed code keeps caches, so of ours only functions, classes
    and constants count, and of a library only what holds a function of the user's.
    """
    dependencies = set(core)
    user_files: set[tuple[str, str]] = set()
    for pickled in pickles:
        dependencies.update(pickled.fingerprint)
        user_files.update((module, path) for module, (path, _) in pickled.files.items())
    loaded = {n: vars(m) for n, m in list(sys.modules.items()) if isinstance(m, ModuleType)}
    users = {name for name in loaded if (name, _file(loaded[name])) in user_files}
    rewritten = {n for n in users if not isinstance(loaded[n].get("__loader__"), SourceFileLoader)}
    held = []
    for name, namespace in loaded.items():
        if name in users or _is_installed_source(name, dependencies):
            attributes = dict(_attributes(name, namespace))
        elif f"library:{name.partition('.')[0]}" in dependencies:
            attributes = {n: v for n, v in _attributes(name, namespace) if _is_patched(v, name)}
        else:
            continue
        if attributes:
            digester = Digester(name, name in users, rewritten)
            digests = {n: digester.digest(value) for n, value in attributes.items()}
            held.append(HeldModule(name, _file(namespace), digests, digester))
    return held


def changed_in_memory(
    held: Iterable[HeldModule], pickles: Iterable[Pickled], unpickler: Unpickler
) -> dict[str, list[str]]:
    """In a worker, return the attributes that differ from the caller's, by module."""
    waiting = {(module.name, module.file): module for module in held}
    changed: dict[str, list[str]] = {}
    for pickled in pickles:  # one at a time, as two plugins may have helpers of one name
        unpickler.serve_files(pickled)
        own = [(name, path) for name, (path, _) in pickled.files.items()]
        changed |= _differences([waiting.pop(key) for key in own if key in waiting])
    return changed | _differences(waiting.values())


def _differences(held: Iterable[HeldModule]) -> dict[str, list[str]]:
    changed = {}
    for module in held:
        with suppress(Exception, SystemExit):  # a run that needs this module will say what is wrong
            if names := module.differences():
                changed[module.name] = names
    return changed


def _attributes(module: str, namespace: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in list(namespace.items()):
        is_submodule = sys.modules.get(f"{module}.{name}", ...) is value  # bound when imported
        if matters(name, value) and not is_submodule:
            yield name, value


def _is_installed_source(module: str, dependencies: set[str]) -> bool:
    """Whether the module is in a fingerprint by its source, alone or as part of a package."""
    parts = module.split(".")
    packages = (f"package:{'.'.join(parts[: depth + 1])}" for depth in range(len(parts)))
    return f"module:{module}" in dependencies or not dependencies.isdisjoint(packages)


def _is_patched(value: Any, library_module: str) -> bool:
    """Whether a library's attribute is a function of the user's, or its class with such a one."""
    if issubclass(type(value), type) and vars(value).get("__module__") == library_module:
        return any(map(_is_a_users_function, vars(value).values()))
    return _is_a_users_function(value)


def _is_a_users_function(value: Any) -> bool:
    if type(value) is not FunctionType:
        return False
    return _is_a_users(str(value.__globals__.get("__name__")))


@cache
def _is_a_users(module: str) -> bool:
    if module == "__main__":
        return True
    file = _file(getattr(sys.modules.get(module), "__dict__", {}))
    is_standard = module.partition(".")[0] in sys.stdlib_module_names
    return bool(file) and not is_standard and not is_installed(Path(file))


def _file(namespace: dict[str, Any]) -> str:
    file = namespace.get("__file__")
    return str(Path(file).absolute()) if isinstance(file, str) else ""
