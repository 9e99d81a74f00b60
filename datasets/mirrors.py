"""Getting a data set's files from its mirrors, each in turn and more than once."""

import logging
import shutil
import time
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from gaugebench.datasets import transfer
from gaugebench.datasets.catalogue import Mirror, has_hash
from gaugebench.datasets.transfer import Fault

PAUSES = 1.0, 2.0  # the seconds before the second try, and before the third

_ARCHIVE_ERRORS = KeyError, EOFError, BadZipFile, zlib.error


@dataclass
class Delivery:
    """The files on their way to ``folder``. ``needed`` has the SHA-256 of each still to come."""

    needed: dict[str, str]
    folder: Path
    scratch: Path
    timeout: float

    def collect(self, mirrors: Sequence[Mirror]) -> str | None:
        """Get the files, or else say what went wrong at each mirror."""
        faults: dict[str, Fault] = {}
        for pause in 0.0, *PAUSES:
            if faults:
                logging.getLogger("gaugebench").warning(
                    "The download of %s failed (%s); trying again.",
                    self.folder.name,
                    ", ".join(dict.fromkeys(faults[mirror.url].reason for mirror in mirrors)),
                )
                time.sleep(pause)
            answers = transfer.contact([mirror.url for mirror in mirrors], self.timeout)
            for mirror, unreachable in zip(mirrors, answers, strict=True):
                fault = unreachable or self._copy_from(mirror)
                if fault is None:
                    return None
                faults[mirror.url] = fault
            mirrors = [mirror for mirror in mirrors if faults[mirror.url].may_pass]
            if not mirrors:
                break
        return _described(faults, self.timeout)

    def _copy_from(self, mirror: Mirror) -> Fault | None:
        """Move the mirror's sound files into the folder, and return its fault, if it has any."""
        fault = None
        name = self.folder.name
        archive = self.scratch / "archive.zip"
        try:
            if mirror.url.endswith(".zip"):
                transfer.download(mirror.url, archive, name, self.timeout, lambda _: False)
            for file, sha256 in list(self.needed.items()):
                remote = mirror.paths.get(file, file)
                target = self.scratch / file
                is_right = partial(has_hash, sha256=sha256)
                if mirror.url.endswith(".zip"):
                    _extract(archive, remote, target)
                else:
                    url = mirror.url + remote
                    transfer.download(url, target, f"{name}/{file}", self.timeout, is_right)
                if is_right(target):
                    target.replace(self.folder / file)
                    del self.needed[file]
                else:
                    fault = fault or Fault(f"{file} has the wrong SHA-256")
        except (*transfer.ERRORS, *_ARCHIVE_ERRORS) as error:
            return transfer.fault_of(error)
        return fault


def _extract(archive: Path, member: str, target: Path) -> None:
    with ZipFile(archive) as zipped, zipped.open(member) as content, target.open("wb") as file:
        shutil.copyfileobj(content, file)


def _described(faults: Mapping[str, Fault], timeout: float) -> str:
    reasons = [f"{url}: {fault.reason}" for url, fault in faults.items()]
    if transfer.NO_ANSWER in faults.values():
        reasons.append(f"GAUGEBENCH_TIMEOUT raises the wait of {timeout:g} s")
    return "; ".join(reasons)
