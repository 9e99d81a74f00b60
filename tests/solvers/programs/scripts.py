"""Programs written in Python, which starts at once without its libraries."""

import sys
import time
from pathlib import Path

import psutil

import gaugebench as gb

PROBLEM = gb.Problem(gb.LeastSquares([[1.0, 0.0], [0.0, 1.0]], [3.0, -0.5]), gb.Linear(1.0))
PRELUDE = """
import array, os, sys, time

def read(name):
    return list(array.array("d", open(name + ".bin", "rb").read()))

def write(name, *values):
    with open(name + ".bin", "wb") as file:
        file.write(array.array("d", values).tobytes())

def answer(*x, seconds=1e-4):
    write("x", *x)
    write("seconds", seconds)

def spawn(code="", orphan=False):
    '''Start a process that lingers, and note its id.'''
    child = os.fork()
    if child == 0:
        if orphan and os.fork():
            os._exit(0)
        with open(os.path.join(sys.argv[1], f"{os.getpid()}.pid"), "w"):
            pass
        exec(code)
        time.sleep(60)
        os._exit(0)

def wait_for_spawned(count):
    while sum(name.endswith(".pid") for name in os.listdir(sys.argv[1])) < count:
        time.sleep(0.005)

print("hello", flush=True)
"""


class Script(gb.Program):
    name = "script"

    def __init__(self, folder, body, stays=False):
        folder.mkdir(exist_ok=True)
        (folder / "fit.py").write_text(PRELUDE + body)
        self.command = sys.executable, "-S", str(folder / "fit.py"), str(folder)
        self.stays = stays

    def unsupported(self, problem):
        return None

    def inputs(self, problem, x0):
        return {}


def survivors(folder):
    """Return the processes that a script spawned, and that still run ten seconds later."""
    spawned = [int(path.stem) for path in Path(folder).glob("*.pid")]
    assert spawned
    for _ in range(1000):
        if not (alive := list(filter(_is_alive, spawned))):
            break
        time.sleep(0.01)
    return alive


def _is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
