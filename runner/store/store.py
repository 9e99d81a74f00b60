"""The files under an output folder's ``store/``, as docs/store.md describes them."""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gaugebench.runner.errors import RunnerError
from gaugebench.runner.files import to_json, write_atomically
from gaugebench.runner.store.lock import acquire
from gaugebench.runner.store.outcome import Damaged, Outcome

FORMAT = 1

_WORTH_A_SYNC = 0.5  # the seconds of solving that justify waiting for the disk


class Store:
    """Plans and outcomes. Anyone may read; only the holder of the lock writes."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self._root = self.folder / "store"

    def current(self) -> str | None:
        """Return the name of the plan last worked on, if any. A newer format is refused."""
        try:
            header = json.loads((self._root / "format.json").read_bytes())
            newer = header["format"] > FORMAT
        except (OSError, ValueError, KeyError, TypeError):
            return None
        if newer:
            raise RunnerError(
                f"{self.folder} is in store format {header['format']}, but this version of "
                f"gaugebench reads format {FORMAT}: upgrade gaugebench, or use another folder"
            )
        return header.get("current")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Wait for other commands on the folder, and keep them out meanwhile."""
        self.current()  # refuses a newer format before anything is written
        try:
            self._root.mkdir(parents=True, exist_ok=True)
            lock = acquire(self._root)
        except OSError as error:
            raise RunnerError(f"cannot write to {self.folder}: {error.strerror}") from error
        try:
            for partial in self._root.rglob(".*.partial"):
                partial.unlink()
            yield
        finally:
            lock.release()

    def read_plan(self, name: str) -> dict[str, Any] | None:
        """Return a plan, or None if there is none. Raises `Damaged`."""
        try:
            plan = json.loads(self._plan_path(name).read_bytes())
            checksum = plan.pop("checksum")
            if checksum == zlib.crc32(to_json(plan)):
                return plan
        except FileNotFoundError:
            return None
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            pass
        raise Damaged(f"The plan {self._plan_path(name)} is damaged")

    def write_plan(self, name: str, plan: dict[str, Any]) -> None:
        """Store a plan and make it the current one."""
        content = to_json({**plan, "checksum": zlib.crc32(to_json(plan))}, indent=1)
        write_atomically(self._plan_path(name), content + b"\n", durable=True)
        header = to_json({"format": FORMAT, "current": name})
        write_atomically(self._root / "format.json", header + b"\n", durable=True)

    def read(self, key: str) -> Outcome | None:
        """Return the outcome of a run, or None if there is none. Raises `Damaged`."""
        path = self._run_path(key)
        try:
            return Outcome.decode(path.read_bytes(), key)
        except FileNotFoundError:
            return None
        except (OSError, Damaged) as error:
            raise Damaged(f"The record {path} is damaged ({error})") from error

    def save(self, key: str, content: bytes) -> Outcome:
        """Store an encoded outcome, and return it as a later command would read it."""
        outcome = Outcome.decode(content, key)
        durable = outcome.values.get("time", 0) > _WORTH_A_SYNC
        write_atomically(self._run_path(key), content, durable=durable)
        return outcome

    def _plan_path(self, name: str) -> Path:
        return self._root / "plans" / f"{name}.json"

    def _run_path(self, key: str) -> Path:
        return self._root / "runs" / key[:2] / f"{key}.gz"
