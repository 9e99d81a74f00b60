"""Writing files so that a reader sees the old content or the new, never a part."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from gaugebench.runner.errors import RunnerError


def write_atomically(path: Path, content: bytes, *, durable: bool = False) -> None:
    """Replace a file in one step; a ``durable`` write also survives a power cut."""
    partial = path.with_name(f".{uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise RunnerError(
            f"cannot write {path}: {error.strerror or error}. Finished runs are kept: "
            "put that right and repeat the command"
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def to_json(value: Any, **style: Any) -> bytes:
    """Serialise plain values and NumPy scalars."""
    return json.dumps(value, default=_plain, **style).encode()


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{value!r} is not a real number, a string, a boolean or None")
