"""Options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin",
        metavar="FILE",
        help="A Python file that defines solvers, experiments or data sets. Repeatable.",
    ),
]
