"""Studies and solvers packed for a worker, with the source files it may not have.

Pickles travel only between the processes of one command; none is ever stored.
"""

import hashlib
import io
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
from gaugebench.runner.errors import describe
from gaugebench.runner.files import to_json
from gaugebench.runner.sources import Sources, Stamp


@dataclass(frozen=True)
class Parcel:
    """A pickled object.

    Attributes
    ----------
    payload : bytes
    identity : str
        A hash of its state and its code, wherever that code is kept.
    stamp : Stamp
        The code it depends on.
    files : mapping
        The path and content of each module it needs that is not installed.
    """

    payload: bytes
    identity: str
    stamp: Stamp
    files: Mapping[str, tuple[str, bytes]]


def pack(thing: Any, sources: Sources) -> Parcel:
    """Pickle a study or a solver, and work out what it depends on."""
    pickler = _Pickler(buffer := io.BytesIO())
    try:
        pickler.dump(thing)
    except Exception as error:
        raise ValueError(f"{thing.name} cannot be sent to a worker: {describe(error)}") from error
    lineage = {kind.__module__ for kind in type(thing).__mro__}
    stamp, loose = sources.stamp(pickler.modules | lineage, type(thing).__module__.split(".")[0])
    code = sorted(("file" if n.startswith("file:") else n, state) for n, state in stamp.items())
    identity = hashlib.sha256(to_json(code) + (_plain_state(thing) or buffer.getvalue()))
    files = {module: (str(path), sources.read(path)) for module, path in loose.items()}
    return Parcel(buffer.getvalue(), identity.hexdigest(), stamp, files)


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
            return frozen, (thing.copy(),)
        return super().reducer_override(thing)


class _FromSource(SourceFileLoader):
    """Ignores cached bytecode, which misses an edit made within a second of the last."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class Unpacker:
    """Opens parcels in a worker, and serves their files to the import system."""

    def __init__(self, scratch: Path) -> None:
        self._scratch, self._sources = scratch, Sources()
        self._files: dict[str, tuple[str, bytes]] = {}
        sys.meta_path.insert(0, self)

    def verify(self, stamp: Stamp) -> None:
        """Refuse to run other installed code than the command planned with."""
        installed = {name: state for name, state in stamp.items() if not name.startswith("file:")}
        if changed := self._sources.changed(installed):
            raise RuntimeError(
                f"the worker's code differs from the command's in {', '.join(changed)}; "
                "it was edited meanwhile, or the worker has another installation"
            )

    def open(self, parcel: Parcel) -> Any:
        """Return the object in a parcel."""
        for module, file in parcel.files.items():
            if self._files.get(module, file) != file:  # another plugin's helper of the same name
                sys.modules.pop(module, None)
            self._files[module] = file
        self.verify(parcel.stamp)
        return pickle.loads(parcel.payload)

    def _place(self, original: Path, content: bytes) -> Path:
        """Prefer the original, which has its data files and numba's cache beside it."""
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
        """Find a module that came in a parcel, or a package without a file above one."""
        if name in self._files:
            original, content = self._files[name]
            file = self._place(Path(original), content)
            loader = _FromSource(name, str(file)) if file.suffix == ".py" else None
            return spec_from_file_location(name, file, loader=loader)
        if any(module.startswith(f"{name}.") for module in self._files):
            return PathFinder.find_spec(name, path) or ModuleSpec(name, None, is_package=True)
        return None
