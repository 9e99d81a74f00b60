"""Users' Python files, imported once in each process, with the modules that lie beside them."""

import os
import sys
from dataclasses import dataclass
from hashlib import sha256
from importlib import invalidate_caches
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from gaugebench.solvers.plugin_errors import describe

_PREFIX = "gaugebench_plugin_"  # of the module name under which a file is imported


@dataclass(frozen=True)
class PluginFile:
    """The outcome of importing a file: its module, or the error that prevented it."""

    path: Path
    module: ModuleType | None
    error: BaseException | None = None

    @property
    def fault(self) -> str | None:
        """The error in words."""
        if self.error is None:
            return None
        return f"the plugin {self.path} failed to load: {describe(self.error)}"

    def classes(self) -> list[type]:
        """Return the classes that the file defines, or imports from the modules beside it."""
        if self.module is None:
            return []
        own = {self.module.__name__, *_modules_from(self.path.parent)}
        found = [value for value in vars(self.module).values() if isinstance(value, type)]
        return [cls for cls in dict.fromkeys(found) if cls.__module__ in own]


_files: dict[Path, PluginFile] = {}
importing: list[Path] = []  # the files whose code is running now


def load(file: str | os.PathLike[str]) -> PluginFile:
    """Import a file, unless this process already has. Its errors become the result's fault."""
    path = Path(file).expanduser().resolve()
    if path not in _files:
        try:
            _files[path] = PluginFile(path, _execute(path))
        except (Exception, SystemExit) as error:
            _files[path] = PluginFile(path, None, error)
    return _files[path]


def _execute(path: Path) -> ModuleType:
    # The name is the same in every process, and no installed package has it.
    name = _PREFIX + sha256(os.fsencode(path)).hexdigest()[:12]
    source = path.read_bytes()
    spec = spec_from_file_location(name, path)
    if spec is None or path.suffix != ".py":
        raise ValueError("a plugin is a .py file")
    module = module_from_spec(spec)
    sys.modules[name] = module
    folder = str(path.parent)
    _forget_clashing_modules(path.parent)
    sys.path.insert(0, folder)
    invalidate_caches()
    importing.append(path)
    try:
        # Compiled from the source, as cached bytecode can miss a quick edit.
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    finally:
        importing.pop()
        sys.path.remove(folder)
    if folder not in sys.path:
        sys.path.append(folder)  # for imports inside functions; last, so that it hides nothing
    return module


def _modules_from(folder: Path) -> dict[str, Path]:
    """Return the file of each module that was imported from the folder, by name."""
    found = {}
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        stem = os.path.join(folder, name.partition(".")[0])  # noqa: PTH118
        if isinstance(file, str) and file.startswith((stem + ".", stem + os.sep)):
            found[name] = Path(file)
    return found


def _forget_clashing_modules(folder: Path) -> None:
    """Keep a plugin from receiving another plugin's module in place of its own of that name."""
    for other in {path.parent for path in _files} - {folder}:
        for name in _modules_from(other):
            top = name.partition(".")[0]
            if (folder / f"{top}.py").is_file() or (folder / top / "__init__.py").is_file():
                del sys.modules[name]
