"""A key for all that an experiment's figures are made from: while it stays, they need no redrawing.

The solvers' styles are not in it, since only drawing tells which of them a figure uses.
"""

import sys
from collections.abc import Iterator
from dataclasses import fields
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from time import time

import numpy as np
import psutil

from gaugebench.experiments.base import Experiment
from gaugebench.runner.digests import Digester, matters
from gaugebench.runner.pickling import pickle_with_code
from gaugebench.runner.sources import Sources
from gaugebench.runner.store.records import Record, Records

_LAYERS = "numerics", "problems", "solvers", "datasets", "runner", "reports"
_LIBRARIES = (
    *("numpy", "scipy", "pandas"),
    *("matplotlib", "seaborn", "pillow", "fonttools", "kiwisolver"),
)
_DRAWING = (
    "python",
    *(f"library:{name}" for name in _LIBRARIES),
    *(f"package:gaugebench.{name}" for name in _LAYERS),
    *(f"module:gaugebench.experiments.{name}" for name in ("base", "publish", "figure_keys")),
)
_ARRAY_FIELDS = "arrays", "trace"
_PLAIN_FIELDS = [field.name for field in fields(Record) if field.name not in _ARRAY_FIELDS]


class FigureKeys:
    """The keys of one report, for which each source file is read once."""

    def __init__(self) -> None:
        self._sources = Sources()

    def key(self, records: Records, author: Experiment | None, *settings: object) -> str | None:
        """Return the key, or None if there can be none, so that the figures are always drawn.

        ``author`` is the experiment, if it draws figures of its own.
        """
        try:
            code = [*self._common, *(self._own_code(author) if author else ())]
            if _was_edited("gaugebench"):
                return None
        except Exception:  # such as an experiment whose data file is not here
            return None
        digest = sha256(repr([code, settings]).encode())
        for record in records:
            for part in _parts(record):
                digest.update(part)
        return digest.hexdigest()

    @cached_property
    def _common(self) -> list[str]:
        return [self._sources.state(name) for name in _DRAWING]

    def _own_code(self, experiment: Experiment) -> Iterator[str]:
        """Yield its identity as in the store's key, and the user's modules as they are held.

        Those may have been edited since their import, or have read a file or the environment.
        """
        pickled = pickle_with_code(experiment, self._sources)
        yield pickled.identity
        yield Digester("", with_state=False, rewritten=()).digest(type(experiment).figures)
        for module in sorted(pickled.files.keys() & sys.modules.keys()):
            attributes = vars(sys.modules[module]).items()
            own = [(name, value) for name, value in attributes if matters(name, value)]
            yield Digester(module, with_state=True, rewritten=()).digest(own)
        package = type(experiment).__module__.partition(".")[0]
        is_installed = f"module:{package}" in pickled.fingerprint
        if is_installed and package != "gaugebench" and _was_edited(package):
            raise ValueError(f"{package} is no longer what this process has imported")


def _was_edited(package: str) -> bool:
    """Whether a loaded file has changed since the process began, as it may in a run of hours."""
    began, now = psutil.Process().create_time(), time()
    modules = (m for name, m in list(sys.modules.items()) if name.partition(".")[0] == package)
    files = filter(None, (vars(module).get("__file__") for module in modules))
    return any(began < Path(file).stat().st_mtime <= now for file in files)


def _parts(record: Record) -> Iterator[bytes]:
    groups = [getattr(record, name) for name in _ARRAY_FIELDS]
    forms = [[(name, a.dtype.str, a.shape) for name, a in group.items()] for group in groups]
    yield ascii([forms, *(getattr(record, name) for name in _PLAIN_FIELDS)]).encode()
    for group in groups:
        yield from map(np.ndarray.tobytes, group.values())
