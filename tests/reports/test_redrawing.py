"""A report draws again what has changed, only that, and the same on any number of cores."""

import json
import os
import shutil
import sys
from dataclasses import replace
from io import BytesIO
from time import time
from types import ModuleType

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import gaugebench as gb
from gaugebench.experiments import figure_keys
from gaugebench.experiments.figure_keys import FigureKeys
from gaugebench.experiments.publish import undrawn_section
from gaugebench.reports import plots, render_pool
from gaugebench.reports.folder import write_folder
from gaugebench.reports.render_pool import RenderPool
from gaugebench.reports.rendering import render
from gaugebench.reports.style import house_style, panels, solver_style
from gaugebench.runner.sources import Sources
from gaugebench.runner.store.records import Records
from gaugebench.solvers import plugin_files
from tests.reports.samples import Toy, run
from tests.runner.support import wait_for

RUNS = [run("a"), run("b", time=2.0)]
PLUGIN = """
import os
from matplotlib.figure import Figure
import gaugebench as gb
from sketch_helper import WORD

SETTING = os.environ.get("SKETCH")

class Sketch(gb.Experiment):
    name = "sketch"
    cases = run = table = None

    def figures(self, records):
        return {"one": Figure()}
"""


class Drawn(Toy):
    def figures(self, records):
        figure = Figure(figsize=(1, 1))
        figure.text(0, 0, str(records[0].time), color=solver_style("a, refitted")["color"])
        return {"one": figure}


@pytest.fixture(autouse=True)
def _unedited(monkeypatch):
    """Somebody may be editing gaugebench while its tests run."""
    monkeypatch.setattr(figure_keys, "_was_edited", lambda package: False)


def report(out, runs=RUNS, kind=Drawn, before=()):
    """Return whether the figures were drawn."""
    made = undrawn_section(kind(), Records(runs), keys=FigureKeys())
    write_folder(out, [*before, made], {})
    return made.undrawn is None


def contents(out):
    return {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}


def test_nothing_is_drawn_or_written_again_even_in_a_copy(tmp_path):
    assert report(tmp_path / "out")
    first = contents(tmp_path)
    for path in first:
        os.utime(path, (1, 1))
    assert not report(tmp_path / "out")
    assert contents(tmp_path) == first
    assert {path.stat().st_mtime for path in first} == {1}
    assert not report(shutil.copytree(tmp_path / "out", tmp_path / "copy"))


def test_a_deleted_or_edited_file_is_made_again(tmp_path):
    report(tmp_path)
    first = contents(tmp_path)
    assert {path.suffix for path in first} == {
        ".png",
        ".pdf",
        ".json",
        ".csv",
        ".md",
        ".tex",
        ".html",
    }
    for path, content in first.items():
        for damage in path.unlink, lambda: path.write_bytes(content[:-9] + b"0" * 9):  # noqa: B023
            damage()
            report(tmp_path)
            assert contents(tmp_path) == first


@pytest.mark.parametrize("damage", ["[]", "null", "{}", "[" * 10**5, "caption"], ids=len)
def test_a_damaged_entry_is_not_believed(tmp_path, damage):
    report(tmp_path)
    (path,) = tmp_path.glob(".figures/*")
    entry = json.loads(path.read_bytes())
    entry["pictures"][0]["caption"] = "another"
    path.write_text(json.dumps(entry) if damage == "caption" else damage)
    assert report(tmp_path)


def test_a_report_is_written_where_nothing_can_be_kept(tmp_path):
    (tmp_path / ".figures").touch()
    assert report(tmp_path)
    assert (tmp_path / "toy/one.png").is_file()


def test_other_runs_are_drawn_and_so_are_the_first_again(tmp_path):
    report(tmp_path)
    first = contents(tmp_path)
    assert report(tmp_path, [run("a", time=5.0)])
    assert (tmp_path / "toy/one.png").read_bytes() != first[tmp_path / "toy/one.png"]
    assert report(tmp_path)
    assert contents(tmp_path) == first


def test_a_fault_is_told_each_time(tmp_path, monkeypatch):
    monkeypatch.setattr(Drawn, "figures", lambda *_: {"fine": Figure(), "none": None})
    assert report(tmp_path)
    assert report(tmp_path)
    assert "the figure &#39;none&#39; raised" in (tmp_path / "index.html").read_text("utf-8")


def test_another_experiment_matters_only_if_it_takes_a_style(tmp_path):
    def other(*solvers):
        made = undrawn_section(Toy(), Records(map(run, solvers)))
        return [replace(made, name="other")]

    report(tmp_path)
    assert not report(tmp_path, before=other("fista"))
    assert report(tmp_path, before=other("fista", "ista", "cgm", "irbp", "lcpp", "a, refitted"))


def test_the_key_covers_each_field_of_a_record():
    keys, record = FigureKeys(), RUNS[0]
    changes = [
        {},
        {"time": np.nextafter(1.0, 2)},
        {"near_best": False},
        {"added": True},
        {"machine": "other"},
        {"status": gb.Status.STALLED},
        {"measurements": {"error": 1}},
        {"parameters": {"error": 1}},
        {"arrays": {"x": np.zeros((2, 3))}},
        {"arrays": {"x": np.zeros((3, 2))}},
        {"trace": {**record.trace, "time": record.trace["time"] * 2}},
    ]
    found = {keys.key(Records([replace(record, **change)]), None) for change in changes}
    assert len(found - {None}) == len(changes)


@pytest.mark.parametrize(
    "dependency",
    ["library:matplotlib", "package:gaugebench.reports", "module:gaugebench.experiments.publish"],
)
def test_the_key_covers_our_code_and_the_libraries(monkeypatch, dependency):
    first, state = FigureKeys().key(Records(RUNS), None), Sources._state
    assert state(Sources(), dependency) != "absent"
    monkeypatch.setattr(Sources, "_state", lambda s, name: name == dependency or state(s, name))
    assert FigureKeys().key(Records(RUNS), None) != first


def test_the_key_covers_a_plugin_as_it_is_on_disk_and_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    plugin, helper = tmp_path / "sketch.py", tmp_path / "sketch_helper.py"
    plugin.write_text(PLUGIN)
    helper.write_text("WORD = 'one'")

    def key(afresh=True):
        if afresh:
            monkeypatch.setattr(plugin_files, "_files", {})
            monkeypatch.delitem(sys.modules, "sketch_helper", raising=False)
        return FigureKeys().key(Records(RUNS), plugin_files.load(plugin).module.Sketch())

    keys = [key()]
    assert key() == keys[0]
    helper.write_text("WORD = 'two'")
    keys += [key(afresh=False), key()]
    plugin.write_text(PLUGIN.replace('"one"', '"two"'))
    keys += [key(afresh=False), key()]
    monkeypatch.setenv("SKETCH", "set")
    keys.append(key())
    assert len(set(keys) - {None}) == len(keys)


def test_a_notebook_s_class_is_drawn_again_once_it_is_redefined(tmp_path):
    def defined(width):
        cell = {"__name__": "__main__", "Toy": Toy, "Figure": Figure, "WIDTH": width}
        exec("class Mine(Toy):\n def figures(*_): return {'one': Figure((WIDTH, 1))}", cell)
        return cell["Mine"]

    for width in 1, 2:
        assert report(tmp_path, kind=defined(width))
        assert int.from_bytes((tmp_path / "toy/one.png").read_bytes()[16:20]) == 150 * width


def test_code_that_was_edited_under_a_running_command_has_no_key(tmp_path, monkeypatch):
    monkeypatch.undo()
    module = ModuleType("gaugebench.edited")
    module.__file__ = str(tmp_path / "edited.py")
    (tmp_path / "edited.py").touch()
    os.utime(module.__file__, (time() - 0.1,) * 2)
    monkeypatch.setitem(sys.modules, module.__name__, module)
    assert FigureKeys().key(Records(RUNS), None) is None


def curves():
    figure = plots.convergence(Records(RUNS))
    figure.axes[0].minorticks_on()
    figure.axes[0].secondary_yaxis("right", functions=(np.sqrt, np.square)).set_ylabel("λ")
    return figure


def test_the_shortcuts_change_no_pixel_and_leave_nothing_behind():
    def private():
        figure = Figure()
        return type(figure.text(0, 0, ""))._get_layout, figure.gca().xaxis._update_ticks.__func__

    plainly, before = BytesIO(), private()
    with house_style():
        curves().savefig(plainly, format="png", dpi=150)
        quickly = BytesIO(render("curves", curves()).png)
    assert np.array_equal(Image.open(quickly), Image.open(plainly))
    assert private() == before


def test_a_worker_renders_the_same_and_what_it_cannot_is_taken_over(monkeypatch):
    def own_code():
        figure, ((axes,),) = panels()
        axes.xaxis.set_major_formatter(lambda x, _: f"{x:g} kg")
        return figure

    monkeypatch.setattr(render_pool, "_PANELS_A_WORKER", 1)
    with house_style(), RenderPool(2) as pool:
        expected = render("curves", curves())
        refused, delivered = pool.submit("own", own_code()), pool.submit("curves", curves())
        wait_for(lambda: delivered.rendered, seconds=120)
        assert refused.rendered is None
        (worker,) = pool._workers
        worker._process.kill()
        lost = pool.submit("curves", curves())
        wait_for(lambda: not pool._waiting, seconds=120)
        pool.finish()
        assert lost.rendered is None
        assert delivered.result() == lost.result() == expected
        assert refused.result().pdf.startswith(b"%PDF")


def test_figures_are_rendered_where_no_worker_can_start(monkeypatch):
    monkeypatch.setattr(render_pool, "_PANELS_A_WORKER", 1)
    monkeypatch.setattr(sys, "executable", "/no/such/python")
    with house_style(), RenderPool(4) as pool:
        job = pool.submit("empty", panels()[0])
        pool.finish()
        assert job.result().png.startswith(b"\x89PNG")
