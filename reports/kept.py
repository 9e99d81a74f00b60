"""What an output folder remembers of its figures, so that the next report need not draw them.

A section's entry is a JSON file in ``.figures/``. Nothing else is kept: tables and verdicts are
cheap, and are always made afresh.
"""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from hashlib import sha256
from pathlib import Path
from typing import Any

from gaugebench.reports.pictures import Picture
from gaugebench.reports.rendering import Rendered
from gaugebench.reports.style import solver_style
from gaugebench.runner.errors import RunnerError
from gaugebench.runner.files import to_json, write_atomically


def figure_files(figures: Sequence[Rendered]) -> dict[str, bytes]:
    """Return the content of each figure's files, by name."""
    return {
        f"{figure.picture.stem}.{suffix}": content
        for figure in figures
        for suffix, content in (("png", figure.png), ("pdf", figure.pdf))
    }


def keep(folder: Path, key: str, figures: Sequence[Rendered], styles: Mapping[str, Any]) -> None:
    """Remember the figures in a section's folder, with the styles of the labels that they use."""
    entry = {
        "key": key,
        "styles": styles,
        "files": {name: _hash(content) for name, content in figure_files(figures).items()},
        "pictures": [asdict(figure.picture) for figure in figures],
    }
    with suppress(RunnerError):  # the next report then draws them again
        write_atomically(_path(folder), to_json({"checksum": _hash(to_json(entry)), **entry}))


def recall(folder: Path, key: str) -> list[Rendered] | None:
    """Return a section's figures, unless the key or a style has changed, or any file has."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        entry = json.loads(_path(folder).read_bytes())
        if entry.pop("checksum") != _hash(to_json(entry)) or entry["key"] != key:
            return None
        if any(solver_style(label) != style for label, style in entry["styles"].items()):
            return None
        figures = [_read(folder, Picture(**fields)) for fields in entry["pictures"]]
        hashes = {name: _hash(content) for name, content in figure_files(figures).items()}
        if hashes == entry["files"]:
            return figures
    return None


def _read(folder: Path, picture: Picture) -> Rendered:
    if Path(picture.stem).name != picture.stem:
        raise ValueError("a figure lies in its section's folder")
    png, pdf = ((folder / f"{picture.stem}.{suffix}").read_bytes() for suffix in ("png", "pdf"))
    return Rendered(png, pdf, picture)


def _path(folder: Path) -> Path:
    return folder.parent / ".figures" / f"{folder.name}.json"


def _hash(content: bytes) -> str:
    return sha256(content).hexdigest()
