import re
import subprocess
import sys
from pathlib import Path

import pytest

import gaugebench as gb
from docs import support
from tests.reports.samples import program

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]}


def examples(name):
    return re.findall(r"^```python\n(.*?)^```", PAGES[name].read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("name", [name for name in PAGES if examples(name)])
def test_examples_run(name, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(examples(name)), "utf-8")
    run = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    targets = re.findall(r"\]\((?!http)([^)#]+)", PAGES[name].read_text("utf-8"))
    assert [target for target in targets if not (PAGES[name].parent / target).exists()] == []


def test_the_support_table_is_current():
    program("Rscript")  # without it, glmnet accepts nothing
    pytest.importorskip("celer")  # it has no wheel for some machines, and the table lists it
    assert support.PAGE.read_text("utf-8") == support.page(), "run python docs/support.py"


def test_every_public_name_loads_and_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES.values())
    assert all(getattr(gb, name).__doc__ for name in gb.__all__)
    assert [name for name in gb.__all__ if not re.search(rf"[`.]{name}\b", manual)] == []


def test_the_tutorials_commands_run_on_its_solver(tmp_path):
    solver = next(block for block in examples("tutorial.md") if "class HeavyBall" in block)
    source = "import gaugebench as gb\n" + solver.partition("assert")[0]
    (tmp_path / "heavy_ball.py").write_text(source, "utf-8")
    commands = re.findall(r"^gaugebench .*", PAGES["tutorial.md"].read_text("utf-8"), re.M)
    assert len(commands) == 2
    for command in commands:
        quick = ["--scale", "smoke", "--jobs", "1"] if "reproduce" in command else []
        words = [sys.executable, "-m", *command.split(), *quick]
        run = subprocess.run(words, cwd=tmp_path, capture_output=True)
        assert run.returncode == 0, (run.stdout + run.stderr).decode()
    assert "heavy-ball" in (tmp_path / "results" / "lasso-gpm" / "table.md").read_text("utf-8")
