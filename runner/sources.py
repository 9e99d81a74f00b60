"""The code that a run depends on, found by following import statements.

A *stamp* maps each dependency to its present state:

==================  ==========================================================
``python``          the interpreter's version
``library:NAME``    the version of the distribution behind a top-level import
``package:NAME``    a hash of an installed module, or of all of a package
``module:NAME``     a hash of an installed module's own file
``file:PATH``       a hash of a file that is not installed, such as a plugin
==================  ==========================================================
"""

import ast
import hashlib
import platform
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib import metadata
from importlib.util import find_spec, resolve_name
from pathlib import Path

import numpy as np

Stamp = dict[str, str]

ABSENT = "absent"

_LIBRARIES = "numpy", "scipy", "numba", "llvmlite"
_PACKAGES = (
    "gaugebench.numerics",
    "gaugebench.problems",
    *(f"gaugebench.solvers.{name}" for name in ("base", "clock", "driver", "result", "schedule")),
    *(f"gaugebench.runner.workers.{name}" for name in ("attempt", "guard")),
)
# What these import is either among the packages above or has no say in a record.
_NOT_FOLLOWED = (
    *_PACKAGES,
    *("gaugebench.runner", "gaugebench.reports", "matplotlib", "seaborn", "rich"),
)


class Sources:
    """A view of the code on disk, in which each file is read once."""

    def __init__(self) -> None:
        self.read = cache(_read)
        self.state = cache(self._state)
        self._imports = cache(self._find_imports)

    def core(self) -> Stamp:
        """Stamp what every run depends on: the problems, the driver and the numerical stack."""
        libraries = (f"library:{name}" for name in _LIBRARIES)
        packages = (f"package:{name}" for name in _PACKAGES)
        return {name: self.state(name) for name in ("python", *libraries, *packages)}

    def stamp(self, modules: Iterable[str], own: str) -> tuple[Stamp, dict[str, Path]]:
        """Stamp modules and all they import, and list those among them that are not installed.

        An installed library counts by its version, unless it is the top-level package ``own``.
        """
        names, loose, seen = set(), {}, set()
        queue: list[tuple[str, Path | None]] = [(module, None) for module in sorted(modules)]
        while queue:
            module, beside = queue.pop()
            top = module.partition(".")[0]
            if module in seen or top in sys.stdlib_module_names or top == "__main__":
                continue
            seen.add(module)
            if module == "gaugebench.solve":  # it may be asked for any solver
                names.add("package:gaugebench.solvers")
            elif any(f"{module}.".startswith(f"{name}.") for name in _NOT_FOLLOWED):
                continue
            elif top not in ("gaugebench", own) and self._is_library(top, beside):
                names.add(f"library:{top}")
            elif path := _beside(module, beside) or locate(module):
                if top == "gaugebench" or _is_installed(path):
                    names.add(f"module:{module}")
                else:
                    loose[module], beside = path, _import_root(module, path)
                queue += [(name, beside) for name in self._imports(module, path)]
        names.update(f"file:{path}" for path in loose.values())
        return {name: self.state(name) for name in sorted(names)}, loose

    def changed(self, stamp: Stamp) -> list[str]:
        """Return what differs from a stamp. A loose file that is not here cannot be judged."""
        return [
            name
            for name, state in stamp.items()
            if self.state(name) != state
            and not (name.startswith("file:") and self.state(name) == ABSENT)
        ]

    def _is_library(self, top: str, beside: Path | None) -> bool:
        """Whether a top-level name is a distribution's or missing, and not the user's own code."""
        if _beside(top, beside):
            return False
        if (path := locate(top)) is not None:
            return _is_installed(path) and self.state(f"library:{top}") != ABSENT
        return all(_is_installed(Path(folder)) for folder in _namespace_folders(top))

    def _state(self, dependency: str) -> str:
        kind, _, name = dependency.partition(":")
        if kind == "python":
            return platform.python_version()
        if kind == "library":
            return self._version(name)
        path = Path(name) if kind == "file" else locate(name)
        if path is None or not path.is_file():
            return ABSENT
        whole = kind == "package" and path.name == "__init__.py"
        paths = sorted(path.parent.rglob("*.py"), key=Path.as_posix) if whole else [path]
        return hashlib.sha256(b"\0".join(map(self.read, paths))).hexdigest()[:16]

    def _version(self, library: str) -> str:
        with suppress(metadata.PackageNotFoundError):
            return metadata.version(library)
        providers = sorted(set(self._providers.get(library, ())))
        return " ".join(map(metadata.version, providers)) or ABSENT

    @cached_property
    def _providers(self) -> dict[str, list[str]]:
        return dict(metadata.packages_distributions())

    def _find_imports(self, module: str, path: Path) -> list[str]:
        """Importing a module also runs its package's ``__init__``."""
        parent = module.rpartition(".")[0]
        found = [parent] if parent else []
        if path.suffix == ".py":
            for name in _written_imports(self.read(path)):
                with suppress(ImportError):
                    found.append(resolve_name(name, module if path.stem == "__init__" else parent))
        return found


def locate(module: str) -> Path | None:
    """Return a module's file, without importing the module itself."""
    if (loaded := sys.modules.get(module)) is not None:
        origin = vars(loaded).get("__file__")
        return Path(origin).absolute() if origin else None
    parent = module.rpartition(".")[0]
    if parent and (path := locate(parent)) and path.stem != "__init__":
        return None  # a name inside a plain module
    try:
        spec = find_spec(module)
    except Exception:  # the parent package runs, and may raise anything
        return None
    return Path(spec.origin).absolute() if spec and spec.origin and spec.has_location else None


def _import_root(module: str, path: Path) -> Path:
    return path.parents[min(module.count(".") + (path.stem == "__init__"), len(path.parents) - 1)]


def _beside(module: str, folder: Path | None) -> Path | None:
    """Look in a plugin's own folder first: another plugin may have a helper of the same name."""
    loaded = locate(module) if module in sys.modules else None
    if folder is None or module.startswith("gaugebench.") or (loaded and _is_installed(loaded)):
        return None
    stem = folder.joinpath(*module.split("."))
    return next(filter(Path.is_file, [stem / "__init__.py", stem.with_suffix(".py")]), None)


def _read(path: Path) -> bytes:
    content = path.read_bytes()
    return content.replace(b"\r\n", b"\n") if path.suffix == ".py" else content


def _is_installed(path: Path) -> bool:
    beside_numpy = path.is_relative_to(Path(np.__file__).parents[1])
    return beside_numpy or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def _namespace_folders(top: str) -> Iterable[str]:
    if top in sys.modules:
        return getattr(sys.modules[top], "__path__", ())
    return getattr(find_spec(top), "submodule_search_locations", None) or ()


@cache
def _written_imports(source: bytes) -> frozenset[str]:
    try:
        return frozenset(name for node in ast.walk(ast.parse(source)) for name in _imported(node))
    except SyntaxError:  # the run that imports this file will say so
        return frozenset()


def _imported(node: ast.AST) -> Iterator[str]:
    """Yield every name in a statement that might be a module, and any use of `solve`."""
    match node:
        case ast.Import(names):
            yield from (alias.name for alias in names)
        case ast.ImportFrom(module, names, level):
            base = "." * level + (module or "")
            yield base
            yield from (f"{base}.{a.name}" if module else base + a.name for a in names)
            if base == "gaugebench.solvers.driver" and any(a.name == "solve" for a in names):
                yield "gaugebench.solve"
        case ast.Attribute(ast.Name("gb" | "gaugebench" | "driver"), "solve"):
            yield "gaugebench.solve"
        case ast.Call(
            ast.Name("import_module") | ast.Attribute(_, "import_module"),
            [ast.Constant(str(name)), *_],
        ):
            yield name
