"""Plugins for the commands that need solvers alone."""

import sys
from collections.abc import Sequence
from pathlib import Path


def load_solvers(files: Sequence[Path] | None) -> None:
    """Load the files' solvers, and warn of each plugin that is refused."""
    from gaugebench.solvers.registry import SOLVERS

    for fault in *SOLVERS.load_plugins(files or ()), *SOLVERS.installed_faults():
        print(f"warning: {fault}", file=sys.stderr)
