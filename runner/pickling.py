"""Studies and solvers pickled for a worker, with the source files it may not have.

Pickles travel only between the processes of one command; none is ever stored.
"""

import hashlib
import io
import os
import pickle
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from gaugebench.numerics.checks import frozen
from gaugebench.runner.files import to_json
from gaugebench.runner.plan import Study
from gaugebench.runner.sources import ABSENT, Fingerprint, Sources
from gaugebench.solvers.plugin_errors import describe
from gaugebench.solvers.programs.command import resolve
from gaugebench.solvers.programs.program import Program


@dataclass(frozen=True)
class Pickled:
    """A pickled study or solver, with what a worker needs to load it.

    Attributes
    ----------
    payload : bytes
        The pickle.
    identity : str
        A hash of its state and its code, wherever that code is kept.
    fingerprint : Fingerprint
        The code it depends on.
    files : mapping
        The path and content of each module it needs that is not installed.
    """

    payload: bytes
    identity: str
    fingerprint: Fingerprint
    files: Mapping[str, tuple[str, bytes]]


def pickle_with_code(thing: Any, sources: Sources) -> Pickled:
    """Pickle a study or a solver, and work out what it depends on."""
    buffer = io.BytesIO()
    pickler = _Pickler(buffer)
    try:
        pickler.dump(thing)
    except Exception as error:
        raise ValueError(f"{thing.name} cannot be sent to a worker: {describe(error)}") from error
    payload = buffer.getvalue()

    modules = pickler.modules | {cls.__module__ for cls in type(thing).__mro__}
    own_package = type(thing).__module__.partition(".")[0]
    fingerprint, user_files = sources.fingerprint(modules, own_package)
    if isinstance(thing, Program):  # so that a report notices when one of them has changed
        scripts = (f"file:{path}" for path in resolve(thing).scripts.values())
        fingerprint |= {script: sources.state(script) for script in scripts}
    files = {module: (str(path), sources.read(path)) for module, path in user_files.items()}

    # Paths are left out of the identity, so that a plugin can be moved.
    code = sorted(
        ("file" if name.startswith("file:") else name, state) for name, state in fingerprint.items()
    )
    state = _plain_state(thing) or payload
    data = _data_states(thing, sources) if isinstance(thing, Study) else {}
    identity = hashlib.sha256(to_json([*code, *data.values()]) + state).hexdigest()
    return Pickled(payload, identity, fingerprint | data, files)


def _data_states(study: Study, sources: Sources) -> Fingerprint:
    """Return the hash of each file that a study declares, in the order of the declaration."""
    declared = study.data_files
    states = {}
    for path in [declared] if isinstance(declared, str | os.PathLike) else declared:
        dependency = f"data:{Path(path).absolute()}"
        states[dependency] = sources.state(dependency)
        if states[dependency] == ABSENT:
            raise ValueError(f"{study.name} declares the data file {path}, which does not exist")
    return states


def _plain_state(thing: Any) -> bytes | None:
    """Describe an importable class with plain fields in a way that, unlike a pickle, is stable."""
    kind = type(thing)
    importable = getattr(sys.modules.get(kind.__module__), kind.__qualname__, None) is kind
    if not importable or kind.__module__ == "__main__":
        return None
    try:
        return to_json([kind.__qualname__, thing.__getstate__()], sort_keys=True)
    except (TypeError, ValueError):
        return None


class _Pickler(cloudpickle.Pickler):
    """Notes the modules that a pickle refers to, and keeps read-only arrays read-only."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=5)
        self.modules: set[str] = set()

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            self.modules.add(thing.__name__)
        elif isinstance(thing, type | FunctionType) and thing.__module__:
            self.modules.add(thing.__module__)
        elif type(thing) is np.ndarray and not (thing.flags.writeable or thing.flags.forc):
            return frozen, (thing.copy(),)  # NumPy keeps the flag only for contiguous arrays
        return super().reducer_override(thing)


class _FromSource(SourceFileLoader):
    """Ignores cached bytecode, which misses an edit made within a second of the last."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class Unpickler:
    """Loads pickles in a worker, and serves their files to the import system."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._sources = Sources()
        self._files: dict[str, tuple[str, bytes]] = {}
        sys.meta_path.insert(0, self)

    def verify(self, fingerprint: Fingerprint) -> None:
        """Refuse other installed code, or other data files, than the command planned with."""
        installed = {
            name: state for name, state in fingerprint.items() if not name.startswith("file:")
        }
        if changed := self._sources.changed(installed):
            raise RuntimeError(
                f"the worker's code differs from the command's in {', '.join(changed)}; "
                "it was edited meanwhile, or the worker has another installation"
            )

    def load(self, pickled: Pickled) -> Any:
        """Return the study or solver."""
        self.serve_files(pickled)
        self.verify(pickled.fingerprint)
        return pickle.loads(pickled.payload)

    def serve_files(self, pickled: Pickled) -> None:
        """Make the modules that came with a pickle importable."""
        for module, file in pickled.files.items():
            if self._files.get(module, file) != file:  # another plugin's helper of the same name
                sys.modules.pop(module, None)
            self._files[module] = file

    def _path_to_import(self, original: Path, content: bytes) -> Path:
        """Return the original, which has its data and numba's cache beside it, or else a copy."""
        with suppress(OSError):
            if Sources().read(original) == content:
                return original
        copy = self._scratch / hashlib.sha256(content).hexdigest()[:12] / original.name
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(content)
        return copy

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Find a module that came with a pickle, or a namespace package that holds one."""
        if name in self._files:
            original, content = self._files[name]
            file = self._path_to_import(Path(original), content)
            loader = _FromSource(name, str(file)) if file.suffix == ".py" else None
            return spec_from_file_location(name, file, loader=loader)
        if any(module.startswith(f"{name}.") for module in self._files):
            return PathFinder.find_spec(name, path) or ModuleSpec(name, None, is_package=True)
        return None
