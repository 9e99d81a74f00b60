"""Classes by name, gathered from entry points, plugin files and direct registration."""

import os
import sys
from collections.abc import Iterable
from difflib import get_close_matches
from functools import cache, cached_property
from importlib.metadata import Distribution, EntryPoint, entry_points
from inspect import isabstract
from pathlib import Path
from typing import Any, Generic, TypeVar

from gaugebench.solvers import plugin_files
from gaugebench.solvers.plugin_errors import describe

T = TypeVar("T")


class BrokenPlugin(ValueError):
    """An installed class cannot be loaded; the message names it and says why."""


class Registry(Generic[T]):
    """The subclasses of ``base`` in an entry point group, and those added later.

    A name stays with its first owner: the built-in class, then installed packages in alphabetical
    order, then files and `register` in the order of the calls.
    """

    def __init__(self, group: str, base: type) -> None:
        self._group = group
        self._base = base
        self._kind = base.__name__.lower()  # "solver" or "experiment", for messages
        self._added: dict[str, type[T]] = {}
        self._pending: dict[Path, list[type]] = {}  # registered by a file that is still running
        self._file_faults: dict[Path, list[str]] = {}
        self._load_error: BaseException | None = None  # it may be why a name is unknown

    def names(self) -> list[str]:
        """Return every name, in the order of ownership."""
        return [*self._installed, *self._added]

    def is_built_in(self, name: str) -> bool:
        """Whether the name belongs to a class that ships with gaugebench."""
        return name in self._installed and _is_built_in(self._installed[name])

    def find(self, name: str) -> type[T]:
        """Return the class of that name. Raises ValueError if it is unknown or broken."""
        if name in self._added:
            return self._added[name]
        if name in self._installed:
            return self._load(self._installed[name])
        known = sorted(self.names())
        guess = "".join(f" Did you mean {close!r}?" for close in get_close_matches(name, known, 1))
        raise ValueError(
            f"unknown {self._kind} {name!r}.{guess} The {self._kind}s are: {', '.join(known)}"
        ) from self._load_error

    def register(self, cls: type[T]) -> None:
        """Add a class under its name. Raises ValueError if another class has that name."""
        if plugin_files.importing:  # added once the file has run, so that a clash cannot stop it
            self._pending.setdefault(plugin_files.importing[-1], []).append(cls)
        else:
            self._add(cls)

    def load_plugins(self, files: Iterable[str | os.PathLike[str]]) -> list[str]:
        """Add the classes in some files, and return a message for each file or class refused."""
        plugins = [plugin_files.load(file) for file in files]
        self._load_error = next((plugin.error for plugin in plugins if plugin.error), None)
        faults = []
        for plugin in plugins:
            if plugin.path not in self._file_faults:
                self._file_faults[plugin.path] = self._add_classes_of(plugin)
            faults += self._file_faults[plugin.path]
        return list(dict.fromkeys(faults))

    def installed_faults(self) -> list[str]:
        """Load other packages' entry points, and return a message for each that is refused."""
        faults = []
        for entry in self._entries:
            if self._installed[entry.name].value != entry.value:
                reason = self._name_is_taken(entry.name)
                faults.append(f"{self._describe(entry)} is ignored: {reason}")
            elif not _is_built_in(entry):
                try:
                    self._load(entry)
                except BrokenPlugin as error:
                    faults.append(str(error))
        return faults

    @cached_property
    def _entries(self) -> list[EntryPoint]:
        """The group's entry points: the built-in ones first, then by the name of their package."""
        entries = entry_points(group=self._group)
        return sorted(entries, key=lambda e: "" if _is_built_in(e) else _package(e).lower())

    @cached_property
    def _installed(self) -> dict[str, EntryPoint]:
        owners: dict[str, EntryPoint] = {}
        for entry in self._entries:
            owners.setdefault(entry.name, entry)
        return owners

    def _load(self, entry: EntryPoint) -> type[T]:
        try:
            cls = entry.load()
            self._check(cls)
        except (Exception, SystemExit) as error:
            raise BrokenPlugin(
                f"{self._describe(entry)} failed to load: {describe(error)}"
            ) from error
        return cls

    def _add_classes_of(self, plugin: plugin_files.PluginFile) -> list[str]:
        """Add a file's classes, and return a message for each that is refused."""
        if plugin.fault:
            return [plugin.fault]
        found = [cls for cls in plugin.classes() if issubclass(cls, self._base)]
        parents = {parent for cls in found for parent in cls.__mro__[1:]}
        offered: list[Any] = self._pending.pop(plugin.path, [])
        for cls in found:
            stands_alone = "name" in vars(cls) and not isabstract(cls)
            if stands_alone or cls not in parents:  # a mere base of the others is left out
                offered.append(cls)
        faults = []
        for cls in dict.fromkeys(offered):
            try:
                self._add(cls)
            except (TypeError, ValueError) as error:
                faults.append(f"in the plugin {plugin.path}, {error}")
        return faults

    def _add(self, cls: type[T]) -> None:
        self._check(cls)
        name = getattr(cls, "name", None)
        if not isinstance(name, str) or not name or name != name.strip() or set(name) & set("[]"):
            raise ValueError(
                f"{cls.__name__} needs a name without square brackets, such as "
                f'name = "my-{self._kind}", but it has {name!r}'
            )
        if entry := self._installed.get(name):
            if _top_package(entry.module) == _top_package(cls.__module__):
                return  # a package may both declare and register its class
        elif _identity(self._added.get(name, cls)) == _identity(cls):
            self._added[name] = cls  # a notebook may define its class again
            return
        raise ValueError(f"{cls.__name__} cannot be registered: {self._name_is_taken(name)}")

    def _check(self, cls: object) -> None:
        if not (isinstance(cls, type) and issubclass(cls, self._base)):
            raise TypeError(f"{cls!r} is not a subclass of {self._base.__name__}")
        if missing := sorted(getattr(cls, "__abstractmethods__", ())):
            raise TypeError(f"{cls.__name__} does not define {', '.join(missing)}")

    def _describe(self, entry: EntryPoint) -> str:
        return f"the {self._kind} {entry.name!r} of the package {_package(entry)}"

    def _name_is_taken(self, name: str) -> str:
        if name in self._added:
            cls = self._added[name]
            source = getattr(sys.modules.get(cls.__module__), "__file__", cls.__module__)
            owner = f"{cls.__name__} in {source}"
        elif self.is_built_in(name):
            owner = f"a built-in {self._kind}"
        else:
            owner = f"the package {_package(self._installed[name])}"
        return f"the name {name!r} is taken by {owner}"


def _top_package(module: str) -> str:
    return module.partition(".")[0]


def _identity(cls: type) -> tuple[str, str]:
    return cls.__module__, cls.__qualname__


def _package(entry: EntryPoint) -> str:
    return _package_name(entry.dist) or entry.value


@cache
def _package_name(package: Distribution | None) -> str | None:
    """Cached, since each access parses the package's metadata anew."""
    return None if package is None else package.name


def _is_built_in(entry: EntryPoint) -> bool:
    return _package(entry) == "gaugebench"
