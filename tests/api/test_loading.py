import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import gaugebench as gb
from gaugebench._cli import main
from gaugebench.solvers import registry
from gaugebench.solvers.plugins import BrokenPlugin, Registry

EXAMPLES = Path(__file__).parents[2] / "examples"


def solver(name, decorator="", body="yield x0"):
    return (
        f"import gaugebench as gb\n{decorator}\nclass {name.title()}(gb.Solver):\n"
        f"    name = {name!r}\n    def iterate(self, problem, x0):\n        {body}\n"
    )


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.mark.parametrize("decorator", ["", "@gb.register"])
def test_a_clash_is_named_and_stops_nothing_else(tmp_path, decorator):
    built_in = registry.find("fista")
    first = write(tmp_path / "first.py", solver("fista", decorator) + solver("mine", decorator))
    second = write(tmp_path / "second.py", solver("mine", decorator) + solver("other"))
    faults = registry.load_plugins([first, second, first])
    assert len(faults) == 2
    assert "'fista' is taken by a built-in" in faults[0]
    assert f"'mine' is taken by Mine in {first}" in faults[1]
    assert registry.find("fista") is built_in
    assert {"mine", "other"} <= set(registry.names())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def f(:", "SyntaxError"),
        ("\nimport not_installed", ".py, line 2"),
        (solver("half", "@gb.register") + "raise SystemExit(3)", "SystemExit"),
        (solver("half").replace("iterate", "iterat"), "Half does not define iterate"),
        (solver("half").replace("name =", "title ="), "Half needs a name"),
    ],
)
def test_a_broken_file_is_named_and_stops_nothing_else(tmp_path, text, message):
    files = write(tmp_path / "broken.py", text), write(tmp_path / "sound.py", solver("sound"))
    (fault,) = registry.load_plugins(files)
    assert "broken.py" in fault
    assert message in fault
    assert {"half", "sound"} & set(registry.names()) == {"sound"}


def test_register_refuses_a_taken_name():
    impostor = type("Impostor", (gb.Solver,), {"name": "fista", "iterate": None})
    with pytest.raises(ValueError, match="'fista' is taken"):
        gb.register(impostor)


def test_entry_points_of_other_packages_cannot_displace_or_stop(tmp_path, monkeypatch):
    write(tmp_path / "aaa.py", solver("fine", "@gb.register"))
    write(tmp_path / "aaa-1.dist-info" / "METADATA", "Name: aaa\nVersion: 1\n")
    entries = "[gaugebench.solvers]\nfista = aaa:Fine\nbroken = aaa:Absent\nfine = aaa:Fine\n"
    write(tmp_path / "aaa-1.dist-info" / "entry_points.txt", entries)
    monkeypatch.syspath_prepend(tmp_path)
    solvers = Registry("gaugebench.solvers", gb.Solver)
    monkeypatch.setattr(registry, "SOLVERS", solvers)
    clash, broken = solvers.installed_faults()
    assert "'fista' of the package aaa is ignored" in clash
    assert "'broken' of the package aaa failed to load" in broken
    assert (solvers.find("fista").__name__, solvers.find("fine").__name__) == ("Fista", "Fine")
    with pytest.raises(BrokenPlugin, match="'broken'"):
        solvers.find("broken")


def test_workers_give_each_plugin_its_own_neighbour(tmp_path):
    for name, value in ("one", 1.0), ("two", 2.0):
        write(tmp_path / name / "constants.py", f"VALUE = {value}")
        text = "import constants\n" + solver(name, body="yield x0 + constants.VALUE")
        assert registry.load_plugins([write(tmp_path / name / "plugin.py", text)]) == []
    runs = gb.compare(gb.Problem(gb.SquaredDistance([5.0]), gb.Linear(1)), ["one", "two"])
    assert runs["objective"].tolist() == [4**2 / 2 + 1, 3**2 / 2 + 2]


def test_what_a_plugin_prints_stays_out_of_the_json(tmp_path, capsys):
    text = "print('loading')\n" + solver("loud", body="print('step'); yield x0")
    plugin, data = write(tmp_path / "loud.py", text), write(tmp_path / "data.csv", "1,2\n3,5\n")
    words = f"solve {data} --problem lasso --json --solver loud --plugin {plugin} --plugin gone.py"
    assert main(words.split()) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["status"] == "stalled"
    assert "gone.py failed to load" in printed.err


def test_the_example_package_is_found_once_installed(tmp_path):
    source, site = (
        shutil.copytree(EXAMPLES / "plugin-package", tmp_path / "source"),
        tmp_path / "site",
    )
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"
    install = [sys.executable, "-m", "pip", "install", "-q", *offline, "--target", site, source]
    subprocess.run(install, check=True)
    script = "from gaugebench._cli import main; raise SystemExit(main())"
    words = ["reproduce", "l1-ball-fit", "--scale", "smoke", "--jobs", "1", "--solver", "half-step"]
    subprocess.run(
        [sys.executable, "-c", script, *words, "--plugin", EXAMPLES / "half_step.py"],
        check=True,
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(site)},
    )
    runs = pd.read_csv(tmp_path / "results" / "runs.csv", index_col="solver")
    assert runs.loc["open-loop-fw", "error"] < 0.1
    assert "needs a convex problem with a linear penalty" in runs.loc["half-step", "reason"]
