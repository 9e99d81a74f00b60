import sys

import pytest

from gaugebench.datasets.named import DATA_SETS
from gaugebench.solvers import plugin_files
from gaugebench.solvers.registry import SOLVERS


@pytest.fixture(autouse=True)
def _forget_plugins(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(plugin_files, "_files", {})
    for memory in "_added", "_pending", "_file_faults":
        monkeypatch.setattr(SOLVERS, memory, {})
        monkeypatch.setattr(DATA_SETS, memory, {})
    yield
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]
