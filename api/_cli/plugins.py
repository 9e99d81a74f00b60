"""Plugins for the commands that need no experiment."""

import sys
from collections.abc import Sequence
from pathlib import Path


def load_solvers(files: Sequence[Path] | None) -> None:
    """Load the files' solvers and data sets, and warn of each plugin that is refused."""
    from gaugebench.datasets.named import DATA_SETS
    from gaugebench.solvers.registry import SOLVERS

    faults = [*SOLVERS.load_plugins(files or ()), *DATA_SETS.load_plugins(files or ())]
    faults += [*SOLVERS.installed_faults(), *DATA_SETS.installed_faults()]
    for fault in dict.fromkeys(faults):
        print(f"warning: {fault}", file=sys.stderr)
