"""What a caller has changed in memory is told from what a worker imports."""

import importlib
import sys
import warnings
from contextlib import contextmanager

import numpy as np
import pytest

import gaugebench as gb
from gaugebench.runner.held_modules import changed_in_memory, held_modules
from gaugebench.runner.pickling import pickle_with_code
from gaugebench.runner.sources import Sources

TUNING = """
import dataclasses, functools, logging, threading
import numba, numpy as np, pandas as pd, scipy.sparse
import gaugebench as gb
import tuning_helper

ANSWER = 0.0
STEPS = {"first": [1, 2], "names": {"a", "b", "c"}}
WEIGHTS = np.ones(3)
TABLE = pd.DataFrame({"a": [1.0, 2.0]})
LOG, LOCK = logging.getLogger("tuning"), threading.Lock()
PROBLEM = gb.Problem(gb.LeastSquares(scipy.sparse.eye_array(2), [3.0, 1.0]), gb.Linear(1))

@dataclasses.dataclass
class Settings:
    damping: float = 1.0

SETTINGS = Settings()

@numba.njit
def compiled(x):
    return 2 * x

@functools.cache
def shift(by=0.0):
    return by

@dataclasses.dataclass(frozen=True)
class Fixed(gb.Solver):
    name = "fixed"

    def iterate(self, problem, x0):
        yield x0 + ANSWER + shift() + tuning_helper.offset()
"""
MODULES = "tuning", "tuning_helper"


@contextmanager
def imported_afresh():
    for name in MODULES:
        sys.modules.pop(name, None)
    yield importlib.import_module("tuning")
    for name in MODULES:
        sys.modules.pop(name, None)


@pytest.fixture
def tuning(tmp_path, monkeypatch):
    (tmp_path / "tuning.py").write_text(TUNING)
    (tmp_path / "tuning_helper.py").write_text("def offset():\n    return 0.0\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    with imported_afresh() as module:
        yield module


@pytest.mark.parametrize(
    ("change", "module", "name"),
    [
        ("ANSWER = 2.0", "tuning", "ANSWER"),
        ("STEPS['first'][1] = 3", "tuning", "STEPS"),
        ("WEIGHTS[0] = 2", "tuning", "WEIGHTS"),
        ("TABLE.loc[0, 'a'] = 5.0", "tuning", "TABLE"),
        ("SETTINGS.damping = 0.5", "tuning", "SETTINGS"),
        ("compiled = numba.njit(lambda x: 3 * x)", "tuning", "compiled"),
        ("shift.__wrapped__.__defaults__ = (1.0,)", "tuning", "shift"),
        ("Fixed.iterate = lambda self, problem, x0: iter([x0])", "tuning", "Fixed"),
        ("tuning_helper.offset = lambda: 1.0", "tuning_helper", "offset"),
        ("edit('0.0', '1.0')", "tuning_helper", "offset"),
        ("edit('def', '# a comment\\ndef')", None, None),
        ("gb.solve(PROBLEM, 'fista'), gb.solve(PROBLEM, Fixed())", None, None),
    ],
)
def test_each_kind_of_change_is_named(tuning, tmp_path, change, module, name):
    def edit(old, new):
        helper = tmp_path / "tuning_helper.py"
        helper.write_text(helper.read_text().replace(old, new))

    tuning.edit = edit
    exec(change, vars(tuning))
    del tuning.edit
    held = held_modules([pickle_with_code(tuning.Fixed(), Sources())], core=())
    with imported_afresh():
        assert changed_in_memory(held, [], None) == ({module: [name]} if module else {})


def test_compare_warns_of_each_changed_module_even_if_it_reuses_runs(tuning, tmp_path, monkeypatch):
    def warned():
        with warnings.catch_warnings(record=True, action="always") as said:
            gb.compare(tuning.PROBLEM, [tuning.Fixed()], out=tmp_path / "out")
        return [str(warning.message) for warning in said]

    gb.solve(tuning.PROBLEM, tuning.Fixed())
    assert warned() == []

    tuning.ANSWER = 2.0
    norm, gradient = np.linalg.norm, gb.LeastSquares.gradient
    monkeypatch.setattr(np.linalg, "norm", lambda *args, **options: norm(*args, **options))
    monkeypatch.setattr(gb.LeastSquares, "gradient", lambda self, x: 2 * gradient(self, x))
    said = " ".join(warned())
    for module in "tuning", "numpy.linalg", gb.LeastSquares.__module__:
        assert f"the module {module} " in said
    assert "another ANSWER" in (tmp_path / "out" / "index.html").read_text("utf-8")
