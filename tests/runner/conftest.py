import sys

import pytest

from gaugebench.solvers import plugin_files, registry


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    """Plugins that a test loads end with it."""
    monkeypatch.setattr(registry.SOLVERS, "_added", {})
    monkeypatch.setattr(plugin_files, "_files", {})
    monkeypatch.setattr("sys.path", sys.path.copy())
