"""The cache of real data sets, and the downloads that fill it.

GAUGEBENCH_DATA is the cache folder, which may be read-only. GAUGEBENCH_OFFLINE=1 switches
downloads off. GAUGEBENCH_MIRROR lists URLs laid out like the cache, which replace the public hosts.
"""

import os
import shutil
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread
from typing import Any, Literal
from zipfile import BadZipFile, ZipFile

import pooch
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn

from gaugebench.datasets.catalogue import DATASETS, DataSet, Mirror

State = Literal["ok", "missing", "damaged"]

ANSWER_SECONDS = 4.0  # for a mirror's first sign of life
SILENCE_SECONDS = 20.0  # for a pause in a transfer


class MissingData(RuntimeError):
    """A data set is not in the cache. The message says why, and where its files belong."""


def cache_folder() -> Path:
    """Return the folder that holds one subfolder for each data set."""
    chosen = os.environ.get("GAUGEBENCH_DATA")
    return Path(chosen or pooch.os_cache("gaugebench")).expanduser().absolute()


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
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = TemporaryDirectory(prefix=".download-", dir=folder)
    except OSError as error:
        raise _missing(name, f"the cache cannot be written to ({error.strerror})") from None
    failures = []
    with scratch:
        for mirror, connection_error in _contact(_mirrors(name)):
            failure = connection_error or _copy_from(mirror, name, Path(scratch.name))
            if not failure:
                return folder
            failures.append(f"{mirror.url}: {failure}")
    raise _missing(name, f"no mirror delivered it ({'; '.join(failures)})")


def _dataset(name: str) -> DataSet:
    if name not in DATASETS:
        raise ValueError(f"unknown data set {name!r}. The data sets are: {', '.join(DATASETS)}")
    return DATASETS[name]


def _state(path: Path, sha256: str) -> State:
    try:
        return "ok" if pooch.file_hash(str(path)) == sha256 else "damaged"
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


def _contact(mirrors: Sequence[Mirror]) -> Iterator[tuple[Mirror, str | None]]:
    """Pair each mirror with the reason why it cannot be reached, or with None.

    A name look-up has no time-out of its own, so each is asked in a thread, under one deadline.
    """
    outcomes: dict[str, str | None] = {}

    def ask(url: str) -> None:
        try:
            pooch.HTTPDownloader(timeout=SILENCE_SECONDS)(url, None, None, check_only=True)
            outcomes[url] = None
        except (OSError, ValueError) as error:
            outcomes[url] = _cause(error)

    threads = [Thread(target=ask, args=(mirror.url,), daemon=True) for mirror in mirrors]
    for thread in threads:
        thread.start()
    deadline = time.monotonic() + ANSWER_SECONDS
    for mirror, thread in zip(mirrors, threads, strict=True):
        thread.join(max(deadline - time.monotonic(), 0))
        yield mirror, outcomes.get(mirror.url, "no answer")


def _copy_from(mirror: Mirror, name: str, scratch: Path) -> str | None:
    """Move the mirror's sound files into the cache, and return its first fault, if it has any."""
    faults = []
    archive = scratch / "archive.zip"
    try:
        if mirror.url.endswith(".zip"):
            _download(mirror.url, archive, name)
        for file in _files_needed(name):
            remote = mirror.paths.get(file, file)
            target = scratch / file
            if mirror.url.endswith(".zip"):
                with (
                    ZipFile(archive) as zipped,
                    zipped.open(remote) as member,
                    target.open("wb") as copy,
                ):
                    shutil.copyfileobj(member, copy)
            else:
                _download(mirror.url + remote, target, f"{name}/{file}")
            if _state(target, DATASETS[name].hashes[file]) == "ok":
                target.replace(cache_folder() / name / file)
            else:
                faults.append(f"{file} has the wrong SHA-256")
    except (OSError, ValueError, KeyError, EOFError, BadZipFile, zlib.error) as error:
        faults.append(_cause(error))
    return faults[0] if faults else None


def _download(url: str, target: Path, label: str) -> None:
    console = Console(stderr=True)
    columns = TextColumn(label, markup=False), BarColumn(), DownloadColumn()
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        bar: Any = _Bar(progress)
        download = pooch.HTTPDownloader(progressbar=bar, chunk_size=2**14, timeout=SILENCE_SECONDS)
        download(url, str(target), None)


class _Bar:
    """A Rich progress bar behind the interface that pooch expects."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._task = progress.add_task("")
        self.total = 0  # pooch sets it, if the server tells the size

    def update(self, size: int) -> None:
        self._progress.update(self._task, advance=size, total=self.total or None)

    def reset(self) -> None:
        self._progress.reset(self._task)

    def close(self) -> None:
        self._progress.refresh()


def _cause(error: Exception) -> str:
    """Shorten the errors of requests, which quote every layer below them."""
    with suppress(AttributeError):
        return f"HTTP error {error.response.status_code}"  # type: ignore[attr-defined]
    plain = {
        "ConnectionError": "no connection",
        "ConnectTimeout": "no answer",
        "ReadTimeout": "no answer",
        "ChunkedEncodingError": "the transfer was cut off",
    }
    return plain.get(type(error).__name__, str(error))
