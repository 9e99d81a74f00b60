"""The files that a study declares are part of its runs' keys."""

import shutil
import sys

import pytest

from gaugebench.runner.pickling import Unpickler, pickle_with_code
from gaugebench.runner.sources import Sources
from tests.runner.support import planned
from tests.runner.toys import Toy


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "here" / "more").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "here")
    for name in "a", "b", "more/c":
        (tmp_path / "here" / name).write_text(name)
    monkeypatch.setattr(Toy, "data_files", ["a", "b", "more"])
    return tmp_path / "here"


@pytest.mark.parametrize(
    "edits", [{"a": "x"}, {"a": "b", "b": "a"}, {"more/c": ""}, {"more/d": ""}]
)
def test_an_edit_changes_the_keys(folder, edits):
    keys = planned([Toy()])
    for name, content in edits.items():
        (folder / name).write_text(content)
    assert keys.isdisjoint(planned([Toy()]))


def test_the_files_may_be_moved(folder, monkeypatch):
    keys = planned([Toy()])
    monkeypatch.chdir(shutil.copytree(folder, folder.with_name("there")))
    assert planned([Toy()]) == keys


def test_a_missing_file_is_named(folder):
    (folder / "b").unlink()
    with pytest.raises(ValueError, match="declares the data file b, which does not exist"):
        planned([Toy()])


def test_a_worker_refuses_other_contents(folder, monkeypatch):
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    pickled = pickle_with_code(Toy(), Sources())
    (folder / "a").write_text("edited")
    with pytest.raises(RuntimeError, match="differs from the command's in data:"):
        Unpickler(folder).load(pickled)
