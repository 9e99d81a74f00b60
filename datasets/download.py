"""The cache of real data sets, and the downloads that fill it.

GAUGEBENCH_DATA is the cache folder, which may be read-only. GAUGEBENCH_OFFLINE=1 switches
downloads off. GAUGEBENCH_MIRROR lists URLs laid out like the cache, which replace the public hosts.
GAUGEBENCH_TIMEOUT is the seconds for which a mirror may be silent.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from platformdirs import user_cache_dir

from gaugebench.datasets.catalogue import DATASETS, DataSet, Mirror, has_hash

State = Literal["ok", "missing", "damaged"]

_DEFAULT_TIMEOUT = 15.0  # seconds
_LONGEST_TIMEOUT = 86400.0  # a socket takes no endless one


class MissingData(RuntimeError):
    """A data set is not in the cache. The message says why, and where its files belong."""


def cache_folder() -> Path:
    """Return the folder that holds one subfolder for each data set."""
    chosen = os.environ.get("GAUGEBENCH_DATA")
    return Path(chosen or user_cache_dir("gaugebench")).expanduser().absolute()


def offline() -> bool:
    """Whether downloads are switched off."""
    setting = os.environ.get("GAUGEBENCH_OFFLINE", "")
    return setting.strip().lower() not in ("", "0", "false", "no", "off")


def status(name: str) -> dict[str, State]:
    """Check each file of a data set against its hash."""
    hashes = _dataset(name).hashes
    return {file: _state(cache_folder() / name / file, hashes[file]) for file in hashes}


def is_cached(name: str) -> bool:
    """Whether every file of a data set is in the cache and intact."""
    return not _files_needed(name)


def locate(name: str) -> Path:
    """Return the folder of a cached data set, or raise `MissingData`. This never downloads."""
    if not is_cached(name):
        raise _missing(name, f"`gaugebench data fetch {name}` downloads it")
    return cache_folder() / name


def fetch(name: str) -> Path:
    """Return the folder of a data set, first downloading what it lacks from each mirror in turn.

    A file enters the cache only whole and with the right hash. Raises `MissingData`.
    """
    folder = cache_folder() / name
    if is_cached(name):
        return folder
    if offline():
        raise _missing(name, "downloads are switched off by GAUGEBENCH_OFFLINE")
    from gaugebench.datasets.mirrors import Delivery  # slow to import, and workers never need it

    timeout = _timeout()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = TemporaryDirectory(prefix=".download-", dir=folder)
    except OSError as error:
        raise _missing(name, f"the cache cannot be written to ({error.strerror})") from None
    needed = {file: DATASETS[name].hashes[file] for file in _files_needed(name)}
    with scratch:
        failure = Delivery(needed, folder, Path(scratch.name), timeout).collect(_mirrors(name))
    if failure is not None:
        raise _missing(name, f"no mirror delivered it ({failure})")
    return folder


def _dataset(name: str) -> DataSet:
    if name not in DATASETS:
        raise ValueError(f"unknown data set {name!r}. The data sets are: {', '.join(DATASETS)}")
    return DATASETS[name]


def _state(path: Path, sha256: str) -> State:
    try:
        return "ok" if has_hash(path, sha256) else "damaged"
    except OSError:
        return "missing"


def _files_needed(name: str) -> dict[str, State]:
    return {file: state for file, state in status(name).items() if state != "ok"}


def _missing(name: str, reason: str) -> MissingData:
    needed = _files_needed(name)
    files = [f"{file} (now damaged)" if needed[file] == "damaged" else file for file in needed]
    return MissingData(
        f"the data set {name} is not available: {reason}. Put {', '.join(files)} in "
        f"{cache_folder() / name}, or point GAUGEBENCH_DATA at a folder that holds {name}/"
    )


def _mirrors(name: str) -> Sequence[Mirror]:
    own = os.environ.get("GAUGEBENCH_MIRROR", "").replace(",", " ").split()
    return [Mirror(f"{url.rstrip('/')}/{name}/") for url in own] or DATASETS[name].mirrors


def _timeout() -> float:
    setting = os.environ.get("GAUGEBENCH_TIMEOUT", "").strip() or _DEFAULT_TIMEOUT
    with suppress(ValueError):
        if float(setting) > 0:
            return min(float(setting), _LONGEST_TIMEOUT)
    raise ValueError(f"GAUGEBENCH_TIMEOUT must be a positive number of seconds, got {setting!r}")
