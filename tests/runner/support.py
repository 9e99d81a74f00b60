"""Ways to run studies and look at what they leave."""

import os
import subprocess
import sys
import time
from pathlib import Path
from uuid import uuid4

import psutil

from gaugebench.runner.options import Options
from gaugebench.runner.suite import run_studies
from gaugebench.runner.tasks import Planner

ROOT = Path(__file__).parents[2]


PLUGIN = """
import gaugebench as gb

class Constant(gb.Solver):
    name = "{name}"

    def iterate(self, problem, x0):
        from toy_helper import value

        yield x0 + value()
"""


def write_plugin(folder, value):
    """A solver whose iterate comes from its helper's helper. Returns its name and its file."""
    name = f"constant-{uuid4().hex}"
    (folder / "toy_package").mkdir(parents=True)
    (folder / "plugin.py").write_text(PLUGIN.format(name=name))
    (folder / "toy_helper.py").write_text("from toy_package.inner import value")
    (folder / "toy_package" / "__init__.py").touch()
    (folder / "toy_package" / "inner.py").write_text(
        "from .deep import VALUE\nvalue = lambda: VALUE"
    )
    (folder / "toy_package" / "deep.py").write_text(f"VALUE = {value}")
    return name, folder / "plugin.py"


def run(studies, folder, skip=None, **options):
    """Return the records, and those among them that were not reused."""
    events = []
    options = Options(**{"jobs": 1, **options})
    records = run_studies(studies, folder, options, skip=skip, progress=events.append)
    return records, [event.record for event in events if event.record]


def planned(studies, **options):
    """Return the keys that a command would look for, without running anything."""
    planner = Planner(Options(**options))
    for study in studies:
        planner.add(study)
    return set(planner.tasks)


def start(study, folder, prelude="", **environment):
    """Run a study, given as source text, in a process of its own."""
    script = (
        "import sys\n"
        "from tests.runner.support import run\n"
        "from tests.runner.toys import Toy\n"
        f"{prelude}\n"
        f"print(len(run([{study}], sys.argv[1])[1]))"
    )
    return subprocess.Popen(
        [sys.executable, "-c", script, str(folder)],
        env={**os.environ, **environment},
        cwd=ROOT,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )


def stored(folder):
    return sorted(Path(folder).glob("store/runs/*/*.gz"))


def numbers(records):
    return records.frame.drop(columns=["time", "wall_time"])


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
