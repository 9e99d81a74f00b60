"""`gaugebench data`."""

import sys
from collections import Counter
from typing import Annotated

import typer

command = typer.Typer(
    help="Download the real data sets, or check the cache.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Names = Annotated[
    list[str] | None,
    typer.Argument(metavar="[NAME]...", help="set12, dorothea or mnist. [default: all]"),
]


@command.command()
def fetch(names: Names = None) -> None:
    """Download what the cache lacks.

    GAUGEBENCH_DATA is the cache folder, GAUGEBENCH_MIRROR names a mirror of your own,
    GAUGEBENCH_TIMEOUT is the seconds to wait for an answer, and GAUGEBENCH_OFFLINE=1 switches
    downloads off.
    """
    from gaugebench.datasets import download
    from gaugebench.datasets.catalogue import DATASETS

    complete = True
    for name in names or DATASETS:
        try:
            print(f"{name}: ready in {download.fetch(name)}")
            print(f"  credit: {DATASETS[name].credit}")
        except download.MissingData as error:
            print(f"error: {error}", file=sys.stderr)
            complete = False
    if not complete:
        raise typer.Exit(1)


@command.command()
def status(names: Names = None) -> None:
    """Check each cached file against its SHA-256. Nothing is downloaded."""
    from gaugebench.datasets import download
    from gaugebench.datasets.catalogue import DATASETS

    print(f"cache: {download.cache_folder()}")
    print(f"downloads: {'off' if download.offline() else 'on'}")
    for name in names or DATASETS:
        states = download.status(name)
        counts = ", ".join(f"{n} {state}" for state, n in Counter(states.values()).items())
        faulty = {file: state for file, state in states.items() if state != "ok"}
        print(f"{name}: {'not ready' if faulty else 'ready'} (files: {counts})")
        if set(states.values()) != {"missing"}:  # a set that was never fetched needs no list
            for file, state in faulty.items():
                print(f"  {state}: {file}")
