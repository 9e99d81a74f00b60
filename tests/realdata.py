"""Access to the real data sets from tests."""

import os
from pathlib import Path

import pytest


def require(dataset):
    """Skip without the data set, except in CI, where its absence is a failure."""
    folder = os.environ.get("GAUGEBENCH_DATA")
    if not folder or not (Path(folder) / dataset).is_dir():
        end = pytest.fail if os.environ.get("GAUGEBENCH_REQUIRE_DATA") else pytest.skip
        end(f"GAUGEBENCH_DATA does not point at a folder that holds {dataset}/")
