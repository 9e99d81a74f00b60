"""The ``diff`` command."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

_MANIFEST_PARTS = "scale", "seed", "commit", "cpu", "blas"


def command(
    first: Annotated[Path, typer.Argument(metavar="A", help="An output folder.")],
    second: Annotated[Path, typer.Argument(metavar="B", help="Another.")],
    rtol: Annotated[float, typer.Option(help="The relative tolerance.")] = 1e-6,
    atol: Annotated[float, typer.Option(help="The absolute tolerance.")] = 0.0,
    most: Annotated[int, typer.Option(min=0, help="How many differences to print.")] = 50,
) -> None:
    """Show how the runs in two folders differ, timing aside.

    The exit code is 0 if they agree, 1 if they differ, and 2 if a folder cannot be read.
    """
    from gaugebench.runner.store.diff import compare_records
    from gaugebench.runner.store.folder import open_folder

    a, b = open_folder(first), open_folder(second)
    comparison = compare_records(a.records, b.records, rtol, atol)
    for path, folder in (first, a), (second, b):
        for note in folder.notes:
            print(f"note: in {path}: {note}")
    before, after = _provenance(a.manifest), _provenance(b.manifest)
    for part in before:
        if part in after and after[part] != before[part]:
            print(f"note: {part} {before[part]} -> {after[part]}")
    differences = comparison.differences
    for difference in differences[:most]:
        print(difference)
    if len(differences) > most:
        print(f"... and {len(differences) - most} more")
    if comparison.cut_by_time:
        print(f"Runs cut by a time limit, and so not compared: {comparison.cut_by_time}")
    runs = len({difference.run for difference in differences})
    print(f"Runs compared: {comparison.compared}. Runs that differ: {runs}.")
    if differences:
        raise typer.Exit(1)


def _provenance(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings and library versions that could explain a difference."""
    return {part: manifest[part] for part in _MANIFEST_PARTS} | manifest["versions"]
