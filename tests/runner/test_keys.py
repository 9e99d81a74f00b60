"""A record is reused exactly while all that it depends on is unchanged."""

import shutil
from importlib import metadata

import numpy as np
import pytest

from gaugebench.runner import sources
from gaugebench.runner.sources import Sources, locate
from gaugebench.runner.store.folder import open_folder
from gaugebench.solvers import registry
from tests.runner.support import planned, run, write_plugin
from tests.runner.toys import Toy


def test_order_labels_and_other_runs_do_not_matter():
    keys = planned([Toy(["[]", "[damping=0.5]"], (8, 9), 2)])
    assert len(keys) == 8
    assert planned([Toy({"a": "[ damping = .5 ]", "b": "[damping=1.0]"}, (9, 8), 2)]) == keys
    assert planned([Toy(["[]"], (8,), 1)]) < keys


@pytest.mark.parametrize(
    ("study", "options"),
    [
        (Toy(sizes=(9,)), {}),
        (Toy(), {"scale": "smoke"}),
        (Toy(), {"seed": 1}),
        (Toy(), {"max_time": 5}),
        (Toy(tol=1e-3), {}),
        (Toy(["[damping=0.5]"]), {}),
    ],
)
def test_the_case_the_seed_and_the_options_matter(study, options):
    assert planned([study], **options).isdisjoint(planned([Toy()]))


def test_a_study_s_own_data_matter():
    class Holder(Toy):
        def __getstate__(self):
            return {"name": self.name, "data": self.data}

    study = Holder()
    study.data = np.zeros(10_000)
    keys = planned([study])
    assert planned([study]) == keys
    study.data[5000] = 1
    assert planned([study]) != keys


def test_library_versions_matter(monkeypatch):
    keys, version = planned([Toy()]), metadata.version
    monkeypatch.setattr(metadata, "version", lambda n: "99" if n == "scipy" else version(n))
    assert planned([Toy()]).isdisjoint(keys)


@pytest.mark.parametrize(
    ("module", "kept"),
    [
        ("gaugebench.solvers.proximal.fista", 1),
        ("gaugebench.solvers.proximal.ista", 1),
        ("gaugebench.solvers.driver", 0),
        ("gaugebench.problems.certificates.duality", 0),
        ("tests.runner.toys", 0),
        ("gaugebench.solvers.nonconvex.lcpp", 2),
        ("gaugebench.reports.style", 2),
    ],
)
def test_an_edit_spoils_only_the_runs_that_use_the_file(monkeypatch, module, kept):
    study, read, edited = Toy(["[]", "fista"]), sources._read, locate(module)
    keys = planned([study])
    monkeypatch.setattr(sources, "_read", lambda path: read(path) + b"\n#" * (path == edited))
    assert len(planned([study]) & keys) == kept


@pytest.mark.parametrize(
    ("source", "dependency"),
    [
        ("def f():\n    import pywt", "library:pywt"),
        ("import importlib\nimportlib.import_module('pandas.io')", "library:pandas"),
        ("import not_installed_anywhere", "library:not_installed_anywhere"),
        ("import gaugebench as gb\ngb.solve(1, 'fista')", "package:gaugebench.solvers"),
        ("from gaugebench import solve", "package:gaugebench.solvers"),
        ("from gaugebench.datasets import real", "module:gaugebench.datasets.catalogue"),
    ],
)
def test_every_way_of_importing_is_followed(tmp_path, monkeypatch, source, dependency):
    (tmp_path / "toy_importer.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    assert dependency in Sources().fingerprint(["toy_importer"], "")[0]


def test_a_moved_plugin_keeps_its_keys(tmp_path, monkeypatch):
    name, plugin = write_plugin(tmp_path / "here", 1)
    registry.load_plugins([plugin])
    keys = planned([Toy([name])])
    monkeypatch.setattr(registry.SOLVERS, "_added", {})
    registry.load_plugins([shutil.copytree(plugin.parent, tmp_path / "there") / plugin.name])
    assert planned([Toy([name])]) == keys


def test_an_edited_helper_reruns_only_its_own_plugin(tmp_path, caplog):
    (one, first), (two, second) = (write_plugin(tmp_path / str(v), v) for v in (1, 2))
    folder, options = tmp_path / "out", {"plugins": [first, second], "solvers": [one, two]}
    records, _ = run([Toy(trials=2), Toy(name="second")], folder, **options)
    assert [record.arrays["x"][0] for record in records if record.added] == [1, 2] * 3
    (first.parent / "toy_package" / "deep.py").write_text("VALUE = 3")
    _, fresh = run([Toy(trials=2)], folder, **options)
    assert [(record.solver, record.arrays["x"][0]) for record in fresh] == [(one, 3)] * 2
    remaining = open_folder(folder).records.where(experiment="second")
    assert [record.solver for record in remaining] == ["[]", two]
    assert f"{one} leaves the report of second" in caplog.text


def test_a_study_whose_own_solver_changed_leaves_the_report(tmp_path, caplog):
    name, plugin = write_plugin(tmp_path / "plugin", 1)
    run([Toy(["[]", name])], tmp_path, skip={"toy": "no data"}, plugins=[plugin])
    (plugin.parent / "toy_package" / "deep.py").write_text("VALUE = 3")
    run([], tmp_path)
    assert len(open_folder(tmp_path).records) == 0
    assert "toy leaves the report" in caplog.text


def test_a_worker_with_other_code_gives_no_numbers(tmp_path, monkeypatch):
    read, edited = sources._read, locate("gaugebench.solvers.proximal.fista")
    monkeypatch.setattr(sources, "_read", lambda path: read(path) + b"\n#" * (path == edited))
    (sound, refused), _ = run([Toy(["[]", "fista"])], tmp_path)
    assert (sound.status, refused.status) == ("converged", "failed")
    assert (
        "differs from the command's in module:gaugebench.solvers.proximal.fista" in refused.reason
    )
