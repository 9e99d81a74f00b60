"""The code that a run depends on, found by following import statements.

A *fingerprint* maps each dependency to its present state, a version or a hash:

==================  ==========================================================
``python``          the interpreter's version
``library:NAME``    the version of the distribution behind a top-level import
``package:NAME``    a hash of an installed module, or of all of a package
``module:NAME``     a hash of an installed module's own file
``file:PATH``       a hash of a *user's file*: not installed, like a plugin
``data:PATH``       a hash of a file or folder that a study says it reads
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

from gaugebench.solvers.plugin_errors import is_installed

Fingerprint = dict[str, str]

ABSENT = "absent"

# Every run depends on these libraries and packages.
_LIBRARIES = "numpy", "scipy", "numba", "llvmlite"
_PACKAGES = (
    "gaugebench.numerics",
    "gaugebench.problems",
    "gaugebench.solvers.base",
    "gaugebench.solvers.clock",
    "gaugebench.solvers.driver",
    "gaugebench.solvers.result",
    "gaugebench.solvers.schedule",
    "gaugebench.runner.workers.timed_run",
    "gaugebench.runner.workers.problem_state",
)
# What these import is either among the packages above or has no say in a record.
_NOT_FOLLOWED = (
    *_PACKAGES,
    "gaugebench.runner",
    "gaugebench.reports",
    "matplotlib",
    "seaborn",
    "rich",
)


class Sources:
    """A view of the code on disk, in which each file is read once."""

    def __init__(self) -> None:
        self.read = cache(_read)
        self.state = cache(self._state)
        self._imports = cache(self._find_imports)

    def core(self) -> Fingerprint:
        """Return what every run depends on: the problems, the driver and the numerical stack."""
        libraries = (f"library:{name}" for name in _LIBRARIES)
        packages = (f"package:{name}" for name in _PACKAGES)
        return {name: self.state(name) for name in ("python", *libraries, *packages)}

    def fingerprint(
        self, modules: Iterable[str], own_package: str
    ) -> tuple[Fingerprint, dict[str, Path]]:
        """Return the fingerprint of modules and all they import, and the user's files among them.

        An installed library counts by its version, unless it is ``own_package``.
        """
        dependencies, user_files, seen = set(), {}, set()
        # With each module goes the folder of the user's file that led to it, if any did.
        queue: list[tuple[str, Path | None]] = [(module, None) for module in sorted(modules)]
        while queue:
            module, folder = queue.pop()
            top = module.partition(".")[0]
            if module in seen or top in sys.stdlib_module_names or top == "__main__":
                continue
            seen.add(module)
            if module == "gaugebench.solve":  # it may be asked for any solver
                dependencies.add("package:gaugebench.solvers")
            elif any(f"{module}.".startswith(f"{name}.") for name in _NOT_FOLLOWED):
                continue
            elif top not in ("gaugebench", own_package) and self._is_library(top, folder):
                dependencies.add(f"library:{top}")
            elif path := _locate_in(folder, module) or locate(module):
                if top == "gaugebench" or is_installed(path):
                    dependencies.add(f"module:{module}")
                else:
                    user_files[module] = path
                    folder = _import_root(module, path)
                queue += [(name, folder) for name in self._imports(module, path)]
        dependencies.update(f"file:{path}" for path in user_files.values())
        return {name: self.state(name) for name in sorted(dependencies)}, user_files

    def changed(self, fingerprint: Fingerprint) -> list[str]:
        """Return what differs. A user's file that is not here counts as unchanged."""
        changed = []
        for name, state in fingerprint.items():
            is_elsewhere = name.startswith(("file:", "data:")) and self.state(name) == ABSENT
            if self.state(name) != state and not is_elsewhere:
                changed.append(name)
        return changed

    def _is_library(self, top: str, folder: Path | None) -> bool:
        """Whether a top-level name is a distribution's or missing, and not the user's own code."""
        if _locate_in(folder, top):
            return False
        path = locate(top)
        if path is not None:
            return is_installed(path) and self.state(f"library:{top}") != ABSENT
        return all(is_installed(Path(place)) for place in _namespace_folders(top))

    def _state(self, dependency: str) -> str:
        kind, _, name = dependency.partition(":")
        if kind == "python":
            return platform.python_version()
        if kind == "library":
            return self._version(name)
        if kind == "data":
            return _hash_data(Path(name))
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
        """Return what a module imports, with its package, whose ``__init__`` runs too."""
        parent = module.rpartition(".")[0]
        found = [parent] if parent else []
        package = module if path.stem == "__init__" else parent
        if path.suffix == ".py":
            for name in _written_imports(self.read(path)):
                with suppress(ImportError):
                    found.append(resolve_name(name, package))
        return found


def locate(module: str) -> Path | None:
    """Return a module's file, without importing the module itself."""
    loaded = sys.modules.get(module)
    if loaded is not None:
        origin = vars(loaded).get("__file__")
        return Path(origin).absolute() if origin else None
    parent = module.rpartition(".")[0]
    parent_file = locate(parent) if parent else None
    if parent_file and parent_file.stem != "__init__":
        return None  # a name inside a plain module
    try:
        spec = find_spec(module)
    except Exception:  # the parent package runs, and may raise anything
        return None
    return Path(spec.origin).absolute() if spec and spec.origin and spec.has_location else None


def _import_root(module: str, path: Path) -> Path:
    """Return the folder from which the module's top-level name is imported."""
    depth = module.count(".")
    if path.stem == "__init__":
        depth += 1
    return path.parents[min(depth, len(path.parents) - 1)]


def _locate_in(folder: Path | None, module: str) -> Path | None:
    """Look in a plugin's own folder first: another plugin may have a helper of the same name."""
    loaded = locate(module) if module in sys.modules else None
    if folder is None or module.startswith("gaugebench.") or (loaded and is_installed(loaded)):
        return None
    stem = folder.joinpath(*module.split("."))
    for path in stem / "__init__.py", stem.with_suffix(".py"):
        if path.is_file():
            return path
    return None


def _read(path: Path) -> bytes:
    content = path.read_bytes()
    return content.replace(b"\r\n", b"\n") if path.suffix == ".py" else content


def _hash_data(path: Path) -> str:
    """Hash a file, or the names and contents of those in a folder, without holding them."""
    if not path.exists():
        return ABSENT
    digest = hashlib.sha256()
    files = sorted(path.rglob("*"), key=Path.as_posix) if path.is_dir() else [path]
    for file in filter(Path.is_file, files):
        with file.open("rb") as content:
            digest.update(bytes(file.relative_to(path)) + b"\0")
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()[:16]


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
    """Yield every name in a statement that might be a module, and any use of `solve` or `path`."""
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
        case ast.Attribute(ast.Name("gb" | "gaugebench"), "path"):
            yield from ("gaugebench.solve", "gaugebench._path")
        case ast.Call(
            ast.Name("import_module") | ast.Attribute(_, "import_module"),
            [ast.Constant(str(name)), *_],
        ):
            yield name
